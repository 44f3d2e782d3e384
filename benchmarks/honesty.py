"""Whether `.error` can be trusted, on the generated models of tests/generated.py.

Run: python benchmarks/honesty.py [[FIRST] STOP], for the seeds from FIRST up to STOP; by default a thousand.
Every fourth seed also gives a coupled model.
"""

import signal
import sys
import time
import warnings
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import mckendrick as mk

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from generated import FAMILIES, Case, case  # noqa: E402
from generated_coupled import Coupled  # noqa: E402

SEEDS = 1000
PATIENCE = 120  # seconds for one model, compiling included


class Outcome(NamedTuple):
    drawn: Case | Coupled
    seconds: float
    refusal: str = ""
    warned: bool = False
    claimed: float = 0.0
    true: float = 0.0
    where: str = ""  # the quantity with the largest error

    @property
    def ratio(self) -> float:
        return self.true / max(self.claimed, self.drawn.rtol)

    def __str__(self) -> str:
        errors = f"{self.true:.1e} in {self.where}, .error {self.claimed:.1e}{', warned' * self.warned}"
        return f"{self.drawn}\n    {self.refusal or errors}, {self.seconds:.1f} s"


def give_up(*_: object) -> None:
    sys.exit(f"no answer in {PATIENCE} s")  # not an Exception, which would pass for a fault in a rate


def alarm(seconds: int) -> None:
    with suppress(AttributeError):  # Windows has no alarms
        signal.signal(signal.SIGALRM, give_up)
        signal.alarm(seconds)


def outcome(drawn: Case | Coupled) -> Outcome:
    """The time is that of building the model, projecting it and asking for the results."""
    begun = time.process_time()
    alarm(PATIENCE)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            future = drawn.run()
            errors = drawn.errors(future)
    except (Exception, SystemExit) as failure:
        return Outcome(drawn, time.process_time() - begun, f"{type(failure).__name__}: {failure}"[:200])
    finally:
        alarm(0)
    warned, where = any(issubclass(w.category, mk.AccuracyWarning) for w in caught), max(errors, key=errors.get)
    return Outcome(drawn, time.process_time() - begun, "", warned, future.error, errors[where], where)


def main(arguments: list[str]) -> bool:
    seeds = range(*map(int, arguments or [SEEDS]))
    for seed in seeds[: 2 * len(FAMILIES)]:  # so that compiling is not timed
        outcome(case(seed))
    outcomes = []
    for drawn in chain(map(case, seeds), (Coupled(seed // 4) for seed in seeds if seed % 4 == 0)):
        outcomes.append(found := outcome(drawn))
        if found.refusal or found.warned or found.ratio > 10:
            print(found, flush=True)
    print("\nThe ratio is the true error over max(.error, rtol).")
    headings = ("models", "refused", "warned", "over rtol", "ratio > 10", "worst ratio", "slowest")
    print(f"{'family':14}" + "".join(f"{heading:>13}" for heading in headings))
    for family in (*FAMILIES, Coupled.family, "all"):
        if group := [x for x in outcomes if family in (x.drawn.family, "all")]:
            flags = [(True, bool(x.refusal), x.warned, x.true > x.drawn.rtol, x.ratio > 10) for x in group]
            counts = "".join(f"{sum(column):13}" for column in zip(*flags, strict=True))
            worst, slowest = max(group, key=lambda x: x.ratio), max(group, key=lambda x: x.seconds)
            where = f"   seeds {worst.drawn.seed} and {slowest.drawn.seed}"
            print(f"{family:14}{counts}{worst.ratio:13.2g}{slowest.seconds:11.2f} s{where}")
    return any(x.refusal or x.ratio > 10 for x in outcomes)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
