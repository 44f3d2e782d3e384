"""Compile every kernel now, so that no later run has to wait."""

import argparse
import multiprocessing
import signal
import tempfile
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from ..._errors import InputError
from ..._numerics.compiling import cache, cores
from ..exercises import EXERCISES
from ..output import remark, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, default=cores(), help="processes to use (default: one for each core)")


def _writable_folder() -> Path:
    for folder in cache.folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
        except OSError as error:
            cause = f"cannot write to {folder}: {error.strerror or error}"
    raise InputError(f"{cause}; set NUMBA_CACHE_DIR to a folder that you may write to")


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _exercise(name: str) -> int:
    """Returns how many kernels this process has failed to save."""
    EXERCISES[name]()
    return len(cache.unsaved)


def run(arguments: argparse.Namespace) -> int:
    if arguments.workers < 1:
        raise InputError(f"--workers is {arguments.workers}; give 1 or more")
    folder, workers = _writable_folder(), min(arguments.workers, len(EXERCISES))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _ignore_interrupts) as pool:
        try:
            jobs = {pool.submit(_exercise, name): name for name in EXERCISES}
            for job in as_completed(jobs):
                if job.result():
                    raise InputError(f"cannot save the kernels in {folder}; the disk may be full")
                remark(f"compiled: {jobs[job]}")
        except BaseException as error:
            for child in multiprocessing.active_children():
                child.terminate()
            if isinstance(error, BrokenProcessPool):
                raise InputError("a worker was killed, perhaps for lack of memory; try fewer --workers") from None
            raise
    show(f"The kernels are in {folder}")
    return 0
