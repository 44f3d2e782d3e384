"""What the mortality forecasts share: central and simulated futures, as arrays, tables and timelines."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, check_memory, finite_number, whole_number
from .._model import Model, Steps, Tabular, Timeline
from .._numerics import Array, Values, floats, read_only
from ._bilinear import Bilinear
from ._intentions import CompletedFertility
from ._life_table import life_expectancy
from ._surface import Surface
from ._walk import RandomWalk, interval

if TYPE_CHECKING:
    import pandas as pd

Seed = int | np.random.Generator | None

BLOCK_VALUES = 250_000  # rates that are computed at once, which bounds the temporaries
LOG_LIMIT = 300.0  # a walk fitted to three or four years has tails that would overflow


def checked_start(start: str) -> bool:
    """Whether the forecast starts from the observed rates."""
    if not isinstance(start, str) or start not in ("fitted", "observed"):
        raise InputError(f"start is {start!r:.80}; give 'fitted' or 'observed'")
    return start == "observed"


def log_ratio(observed: Array, fitted: Array) -> Array:
    """ln(observed / fitted), and 0 where nothing was observed."""
    return np.log(np.where((observed > 0) & (observed < np.inf), observed, fitted) / fitted)


def bounded_exp(x: Array) -> Array:
    return np.exp(np.clip(x, -LOG_LIMIT, LOG_LIMIT))


def _fertility_by_year(fertility: Any, years: Array) -> list[Any]:
    if isinstance(fertility, CompletedFertility):
        return [fertility.schedule(year) for year in years.tolist()]
    if not isinstance(fertility, Mapping):
        return [fertility] * len(years)
    dated = {finite_number("a year in fertility", year): rate for year, rate in fertility.items()}
    if not dated or min(dated) > years[0]:
        raise InputError(f"fertility has no schedule for {years[0]:g}, the timeline's first year; add one")
    return [dated[max(time for time in dated if time <= year)] for year in years]


class MortalityForecast(Tabular):
    """A surface a + b k, and a random walk that carries k, and any other series, into the future."""

    def __init__(self, surface: Surface, fit: Bilinear, walk: RandomWalk) -> None:
        self._ages, self._years = surface.ages, surface.years
        self._fit, self._walk = fit, walk
        self._method = "SVD" if surface.counts is None else "Poisson likelihood"

    def _rates(self, series: Array, ahead: Array) -> Array:
        """Rates `[..., year, age]` from `series[..., year, :]`. `ahead[year, 0]` is 1 from the last fitted year on."""
        raise NotImplementedError

    @property
    def ages(self) -> Values:
        """The lower bounds of the age groups that are forecast."""
        return read_only(self._ages)

    @property
    def years(self) -> Values:
        """The years that were fitted."""
        return read_only(self._years)

    @property
    def a(self) -> Values:
        """The mean log rate, at each fitted age."""
        return read_only(self._fit.a)

    @property
    def b(self) -> Values:
        """Each fitted age's share in the change of k. The shares sum to 1."""
        return read_only(self._fit.b)

    @property
    def k(self) -> Values:
        """The level of mortality in each fitted year. The levels sum to 0."""
        return read_only(self._fit.k)

    @property
    def drift(self) -> float:
        """The mean change of k in a year."""
        return float(self._walk.drift[0])

    @property
    def volatility(self) -> float:
        """The standard deviation of a year's change of k."""
        return float(np.linalg.norm(self._walk.shocks[:, 0]))

    def _checked_years(self, years: ArrayLike) -> Array:
        t = floats("years", years)
        if t.ndim > 1 or not t.size:
            raise InputError(f"years has shape {t.shape}; give one year or a flat list of them")
        if (bad := ~((t >= self._years[0]) & (t < np.inf))).any():
            raise InputError(
                f"years holds {t[bad][0]:g}; give calendar years from {self._years[0]:g} on, not a number of years"
            )
        return t

    def _surfaces(self, years: Array, series: Array) -> Array:
        """Rates `[path, age, year]` from `series[path, year, :]`."""
        rates = np.empty((len(series), len(self._ages), years.size))
        ahead = (years.reshape(-1, 1) >= self._years[-1]).astype(float)
        block = max(BLOCK_VALUES // rates[0].size, 1)
        for i in range(0, len(series), block):
            rates[i : i + block] = self._rates(series[i : i + block], ahead).transpose(0, 2, 1)
        return rates.reshape(*rates.shape[:2], *years.shape)

    def _sample(self, years: Array, count: int, seed: Seed) -> Array:
        count = whole_number("count", count)
        check_memory("these paths", count * years.size * (len(self._ages) + 12), "ask for fewer paths or years")
        try:
            random = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"seed is {seed!r:.80}; give a whole number, 0 or more, or a NumPy generator") from None
        return self._walk.sample(years.ravel(), count, random)

    def predict(self, years: ArrayLike) -> Values:
        """The central forecast, `[age, year]`. Years within the fitted span give the fitted rates."""
        t = self._checked_years(years)
        check_memory("this forecast", 8 * t.size * len(self._ages), "ask for fewer years")
        return read_only(self._surfaces(t, self._walk.expected(t.ravel())[None])[0])

    def simulate(self, years: ArrayLike, count: int, seed: Seed = None) -> Values:
        """Random futures, `[path, age, year]`, with yearly shocks and the uncertainty of the drift."""
        t = self._checked_years(years)
        return read_only(self._surfaces(t, self._sample(t, count, seed)))

    def years_until(self, until: float, first_year: float | None = None) -> Values:
        """The years up to `until`, as far apart as the fitted ones, and by default beginning after them."""
        step, end = np.diff(self._years).min(), finite_number("until", until)
        first = self._years[-1] + step if first_year is None else finite_number("first_year", first_year)
        if end < first:
            raise InputError(f"until is {end:g}, before the forecast's first year, {first:g}; give a later year")
        check_memory("this forecast", 8 * (end - first) / step * len(self._ages), "give an earlier year for until")
        return read_only(self._checked_years(first + step * np.arange((end - first) / step + 1e-9)))

    def _timeline(self, years: Array, rates: Array, fertility: list[Any], max_age: float) -> Timeline:
        edges = np.append(self._ages, np.inf)
        return Timeline(
            {
                year: Model(Steps(edges, mortality), schedule, max_age=max_age)
                for year, mortality, schedule in zip(years.tolist(), rates.T, fertility, strict=True)
            }
        )

    def timeline(
        self, until: float, fertility: Any = 0, *, first_year: float | None = None, max_age: float = np.inf
    ) -> Timeline:
        """The central forecast as one model for each of `years_until(until, first_year)`.

        `fertility` is a rate, a dict from years to rates, of which each holds until the next, or the
        result of `completed_fertility`. The last age group is open unless `max_age` ends it.
        """
        years = self.years_until(until, first_year)
        return self._timeline(years, self.predict(years), _fertility_by_year(fertility, years), max_age)

    def timelines(
        self,
        until: float,
        count: int,
        seed: Seed = None,
        fertility: Any = 0,
        *,
        first_year: float | None = None,
        max_age: float = np.inf,
    ) -> Iterator[Timeline]:
        """A timeline for each path of `simulate`, built only when it is reached."""
        years = self.years_until(until, first_year)
        paths, schedules = self._sample(years, count, seed), _fertility_by_year(fertility, years)
        return (self._timeline(years, self._surfaces(years, path[None])[0], schedules, max_age) for path in paths)

    def to_frame(
        self, years: ArrayLike | None = None, *, level: float = 0.9, count: int = 1000, seed: Seed = 0
    ) -> "pd.DataFrame":
        """Life expectancy at the first age, with the columns year, life_expectancy, lower and upper.

        The interval holds the share `level` of `count` paths. By default, every tenth year for fifty years.
        """
        import pandas as pd

        share = finite_number("level", level)
        if not 0 < share < 1:
            raise InputError(f"level is {share:g}; give a share between 0 and 1, such as 0.9")
        t = self._checked_years(self._years[-1] + np.arange(0, 51, 10) if years is None else years).ravel()
        paths = life_expectancy(self._ages, self.simulate(t, count, seed))
        lower, upper = interval(paths, share)
        central = life_expectancy(self._ages, self.predict(t))
        return pd.DataFrame({"year": t, "life_expectancy": central, "lower": lower, "upper": upper})

    def __repr__(self) -> str:
        ages, years = (f"{x[0]:g} to {x[-1]:g}" for x in (self._ages, self._years))
        return f"{type(self).__name__}(ages {ages}, years {years}, by {self._method}, drift={self.drift:.4g})"
