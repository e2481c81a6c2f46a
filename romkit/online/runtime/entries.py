"""The functions of steady.c and unsteady.c, and the arrays that they fill."""

import ctypes
import enum
import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from romkit.kernels.compiler import function
from romkit.kernels.structs import mirror_checks
from romkit.online.runtime.records import record_checks

Points = np.ndarray | Sequence[Sequence[float]] | Sequence[np.ndarray]

_SHARED = {"read_out": "ppidipip", "inspect": "ppidip"}
_STEADY = {"solve": "piipid", "answer": "piip", **_SHARED}
_UNSTEADY = {
    "solve": "ppippdpp",
    "check": "pipp",
    "release": "p",
    "state_size": "p",
    "start": "ppp",
    "step": "ppdpppp",
    **_SHARED,
}


class Status(enum.IntEnum):
    """As in status.h."""

    SOLVED, NOT_CONVERGED, NO_ROOT, NO_MEMORY, NOT_FORWARD, PAST_HORIZON, OTHER_STEP, NOT_FINITE = range(8)


@functools.cache
def entry(name: str, steady: bool) -> Callable[..., int]:
    """A function for a steady model, or for another."""
    source = Path(__file__).with_name("steady.c" if steady else "unsteady.c")
    checks = record_checks(source) + ("" if steady else mirror_checks("outcome", Outcome))
    return function(source, name, (_STEADY if steady else _UNSTEADY)[name], checked=False, further=checks)


def status_of(result: int) -> Status:
    """What a function has returned, unless that is a lack of memory."""
    if result == Status.NO_MEMORY:
        raise MemoryError
    return Status(result)


class Outcome(ctypes.Structure):
    """Mirrors `outcome` in unsteady.c."""

    count: int
    rows: int | None
    _fields_ = (
        ("count", ctypes.c_int64),
        ("rows", ctypes.c_void_p),
        ("spent", ctypes.c_int64),
        ("time", ctypes.c_double),
    )

    def take_path(self, length: int) -> np.ndarray:
        """Its rows, which have this `length`. They can be taken once."""
        try:
            path = np.empty((self.count, length))
            if self.rows and self.count:
                ctypes.memmove(path.ctypes.data, self.rows, path.nbytes)
            return path
        finally:
            entry("release", False)(self.rows)
            self.count, self.rows = 0, None


class Rows:
    """Where the parts of a steady answer are in its row, as `row_at` finds them.

    Attributes:
        spent: The column of the work spent, in residuals.
        left: That of ‖r‖.
        readings: The field's error, then those of the outputs' columns, then their values.
    """

    def __init__(self, parameters: int, width: int, columns: int = 0) -> None:
        self.mu, self.coordinates = slice(0, parameters), slice(parameters, parameters + width)
        self.status, self.spent, self.left = range(parameters + width, parameters + width + 3)
        self.length = self.left + 2 + 2 * columns
        self.readings = slice(self.left + 1, self.length)

    def new(self, points: Points) -> np.ndarray:
        """Rows that hold only their parameters."""
        rows = np.full((len(points), self.length), np.nan)
        rows[:, self.mu] = points
        return rows
