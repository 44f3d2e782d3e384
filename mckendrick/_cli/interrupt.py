"""Ctrl-C, which must end the command wherever it arrives."""

import os
import signal
import sys
import traceback
from types import FrameType

STATUS = 130
_COMPILER = ("numba", "llvmlite")


def _compiling() -> bool:
    """Whether any thread is in the compiler. A kernel that is running has no frames there."""
    for innermost in sys._current_frames().values():
        for frame, _ in traceback.walk_stack(innermost):
            if str(frame.f_globals.get("__name__")).partition(".")[0] in _COMPILER:
                return True
    return False


class Interrupt:
    """The handler of SIGINT. It remembers, since a library may swallow the exception or raise another for it."""

    def __init__(self) -> None:
        self.arrived = False
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
            signal.signal(signal.SIGINT, self._handle)

    def _handle(self, _signal: int, _frame: FrameType | None) -> None:
        self.arrived = True
        if _compiling():
            # LLVM's callbacks drop exceptions and carry on with half their work. No output is open at this time.
            os._exit(STATUS)
        raise KeyboardInterrupt
