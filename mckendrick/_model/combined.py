"""One model from the rates of several, each at some ages or in some states. Functions keep the fits that they have."""

from collections.abc import Hashable
from typing import Literal, NamedTuple, get_args

import numpy as np

from .._errors import InputError
from .._numerics import Array, Indices
from .._numerics.curves import Fit, Piecewise, mesh, padded
from .._storable import Storable
from .layout import Layout, Part
from .model import Model
from .schedule import Schedule
from .sources import FunctionSource, Source, TableSource
from .states import States

Kind = Literal["mortality", "fertility", "transitions"]


class Share(NamedTuple):
    """What one model gives to the whole."""

    model: Model
    start: float  # of the ages at which it holds
    stop: float
    states: Indices  # the place in the whole of each of its states
    newborn: list[tuple[Indices, float]]  # the places that its newborn take, and how many to each birth
    weight: float = 1.0  # of all its rates, where several models hold at one age


def check_by_age(name: str, model: Model) -> None:
    if model._birth_states is not None and len(model._birth_states) < model._covered.n:
        raise InputError(f"{name} has birth_states, so its clock is the time in a state; give a model by age")


def _sources(schedule: Schedule, kind: Kind) -> list[Source]:
    if kind == "transitions" and schedule.layout.from_matrices:
        return schedule.mortality if schedule.n > 1 else []
    sources: list[Source] = getattr(schedule, kind)
    return sources


def _birth_codes(share: Share, n: int) -> list[Indices]:
    """For each kind of newborn, the entries of the whole M as row × n + column."""
    M = share.model._covered.M
    return [places[M.rows] * n + share.states[M.columns] for places, _ in share.newborn]


class CombinedRate(Storable):
    """The whole's mortality by state, its matrix of transitions, or its entries of M, as a function of age."""

    def __init__(self, shares: list[Share], kind: Kind, n: int) -> None:
        self.shares, self.kind, self.n = shares, kind, n
        codes = [x for share in shares for x in _birth_codes(share, n)] if kind == "fertility" else []
        self.entries: Indices = np.unique(np.concatenate([np.empty(0, np.int64), *codes]))
        self.shape = {"mortality": (n,), "transitions": (n, n), "fertility": self.entries.shape}[kind]

    def _givers(self) -> list[tuple[Share, list[Source]]]:
        found = [(share, _sources(share.model._covered, self.kind)) for share in self.shares]
        return [(share, sources) for share, sources in found if sources and (self.kind != "fertility" or share.newborn)]

    def _placed(self, share: Share, values: list[Array], lead: tuple[int, ...]) -> Array:
        """The values of a share's sources, or their coefficients, in their places in the whole."""
        schedule, out = share.model._covered, np.zeros(lead + self.shape)
        layout = schedule.layout
        if self.kind == "fertility":
            births = layout.M(values, lead) * schedule.fertility_factors
            for codes, (_, factor) in zip(_birth_codes(share, self.n), share.newborn, strict=True):
                out[..., np.searchsorted(self.entries, codes)] = factor * births
        elif self.kind == "mortality":
            signed = layout.from_matrices and lead[1:] > (1,)  # a polynomial's terms may be negative
            out[..., share.states] = -layout.Q(values, [], lead).sum(-2) if signed else layout.mortality(values, lead)
        else:
            deaths = values if layout.from_matrices else [np.zeros(lead)] * len(schedule.mortality)
            out[..., share.states[:, None], share.states] = layout.Q(deaths, values, lead) * (1 - np.eye(schedule.n))
        return share.weight * out

    def __call__(self, a: Array | float) -> Array:
        ages = np.asarray(a, float)
        out = np.zeros(ages.shape + self.shape)
        for share, sources in self._givers():
            inside = (ages >= share.start) & (ages < share.stop)
            if inside.any():
                out[inside] += self._placed(share, [x.exact(ages[inside]) for x in sources], ages[inside].shape)
        return out

    def source(self, first_age: float, max_age: float) -> Source | None:
        """None if no share has such a rate."""
        givers = self._givers()
        if not givers or not all(self.shape):
            return None
        meshes = [mesh([x.curve.edges for x in sources], share.start, share.stop) for share, sources in givers]
        edges = mesh(meshes, first_age, max_age)
        terms = max(x.curve.coef.shape[1] for _, sources in givers for x in sources)
        coef, doubts, is_table = np.zeros((len(edges) - 1, terms, *self.shape)), np.zeros((len(edges) - 1, 2)), True
        for share, sources in givers:
            first, last = np.searchsorted(edges, [share.start, share.stop])
            own = edges[first : last + 1]
            if len(own) < 2:
                continue
            coefs = [padded(x.curve.on(own).coef, terms) for x in sources]
            coef[first:last] += self._placed(share, coefs, (len(own) - 1, terms))
            for fit in filter(None, (x.fitted for x in sources)):
                doubts[first:last] += Piecewise(fit.curve.edges, np.stack([fit.error, fit.size], 1)[:, None])(own[:-1])
                is_table = False
        if is_table:
            return TableSource(self.kind, edges, np.ascontiguousarray(coef[:, 0]), False)
        cells = len(coef) - (max_age == np.inf)
        breaks = [mesh([x.breaks for x in sources], share.start, share.stop) for share, sources in givers]
        finite = mesh(breaks, first_age, edges[cells])
        rate = FunctionSource(self.kind, np.union1d(finite, [max_age]), self, False)
        rate.curve, rate.reach = Piecewise(edges, coef), float(finite[-1])
        rate.fitted = Fit(Piecewise(edges[: cells + 1], coef[:cells]), finite, *doubts[:cells].T.copy())
        rate.function.age_axis, rate.function._shape = 0, self.shape
        return rate

    def __repr__(self) -> str:
        return f"<{self.kind} of {len(self.shares)} models>"


def combined(shares: list[Share], names: tuple[Hashable, ...], max_age: float) -> Model:
    """The weights of each state's shares must sum to 1 at each age."""
    states, firsts = States(names), [x.model._covered.first_age for x in shares]
    first_age = max((min(age, x.stop) for age, x in zip(firsts, shares, strict=True) if age > x.start), default=0.0)
    if first_age >= max_age:
        raise InputError(f"no mortality is known for the ages 0 to {max_age:g}, since its tables start later")
    rates = {kind: CombinedRate(shares, kind, states.count) for kind in get_args(Kind)}
    sources = {}
    for kind, rate in rates.items():
        source = rate.source(first_age if kind == "mortality" else 0.0, max_age)
        sources[kind] = [] if source is None else [source]
        if source is not None:
            source.names = names
    deaths, moves = (
        [Part((), kind, rates[kind].shape) for _ in sources[kind]] for kind in ("mortality", "transitions")
    )
    layout = Layout(states, deaths, [], moves, None, False)
    layout.rows, layout.columns = np.divmod(rates["fertility"].entries, states.count)
    model = Model.__new__(Model)
    model._covered = Schedule(layout, sources["mortality"], sources["fertility"], sources["transitions"], max_age)
    model._covered.hints = np.unique(np.concatenate([x.model._covered.hints for x in shares]))
    model._birth_states = None
    return model


def mean_model(weighted: list[tuple[Model, float]]) -> Model:
    """The mean of the rates of models with the same states, up to the least `max_age`."""
    max_age, states = min(model.max_age for model, _ in weighted), np.arange(weighted[0][0]._covered.n)
    shares = [Share(model, 0.0, max_age, states, [(states, 1.0)], weight) for model, weight in weighted]
    return combined(shares, weighted[0][0].states, max_age)
