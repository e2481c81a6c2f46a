"""The process that runs a command: its rank, its output, its signals and its memory."""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from romkit.kernels.compiler import function

# What `exit_on_signals` was last asked to print.
_farewell: bytes | None = None


def is_first() -> bool:
    """Whether this process is alone, or the first of an MPI job."""
    if (mpi := sys.modules.get("mpi4py.MPI")) is not None:
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))


@contextmanager
def output_as_progress() -> Iterator[None]:
    """Send what a user's code prints, and what libraries such as gmsh do, to standard error."""
    sys.stdout.flush()
    results = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(results, 1)
        os.close(results)


def exit_on_signals(message: str) -> None:
    """On Ctrl-C or SIGTERM, print `message` once and end at once, even inside a factorisation."""
    global _farewell
    _farewell = os.fsencode(f"\nromkit: {message}\n" if is_first() else "")
    _install_handler()


@contextmanager
def keeping_signals() -> Iterator[None]:
    """Keep the handler of `exit_on_signals` through code that resets Ctrl-C, as gmsh.initialize() does."""
    original = signal.signal

    def set_handler(number: Any, handler: Any) -> Any:
        previous = original(number, handler)
        if handler == signal.SIG_DFL:
            _install_handler()
        return previous

    # Meshing can take minutes, so the end of the block would be too late.
    signal.signal = set_handler  # type: ignore[assignment]
    try:
        yield
    finally:
        signal.signal = original
        _install_handler()


def _install_handler() -> None:
    if _farewell is not None:
        function(Path(__file__).with_name("signals.c"), "install", "p")(_farewell)


def keep_freed_memory() -> None:
    """Ask glibc to reuse large blocks. Fresh pages for each factorisation would cost a sixth of its time."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_max = -1, -4
        mallopt(mmap_max, 0)
        mallopt(trim_threshold, -1)
