"""A progress bar for runs that turn out to be long."""

import sys
import time
from typing import Any, Self

DELAY = 2.0  # seconds


class Progress:
    """Shows on a terminal once `DELAY` has passed. Until then it costs one clock reading per step."""

    def __init__(self, total: float) -> None:
        self._total, self._begun = total, time.monotonic()
        self._bar: Any = None

    def reach(self, done: float) -> None:
        if self._bar is not None:
            self._bar.update(min(done, self._total) - self._bar.n)
        elif time.monotonic() - self._begun > DELAY and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "solving {percentage:3.0f}%|{bar}| {remaining} left"
            self._bar = tqdm(total=self._total, initial=min(done, self._total), leave=False, bar_format=layout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
