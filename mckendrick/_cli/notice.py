"""Tell someone at a terminal why the first run is slow."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

MESSAGE = "mckendrick: compiling for this machine; later runs start at once"


class _Notice:
    said = False

    def notify(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print(MESSAGE, file=sys.stderr, flush=True)


event.Listener.register(_Notice)


@contextmanager
def compile_notice() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    with event.install_listener("numba:compile", _Notice()):
        yield
