"""Structs and rows as answer.c reads them."""

import functools
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from romkit.kernels.compiler import function

_SOURCE = Path(__file__).with_name("answer.c")
_SIGNATURES = {"solve": "piipid", "read_out": "piip", "answer": "piip"}


@functools.cache
def entry(name: str) -> Callable[..., int]:
    """A function of answer.c."""
    return function(_SOURCE, name, _SIGNATURES[name])


class Record:
    """A C struct whose fields all have eight bytes. It keeps alive what they point to, and `owner`.

    An integer is an int64 or an address, and None a null pointer. An array or a record gives its address, and
    a list that of an array of such fields.
    """

    def __init__(self, *fields: "Field", owner: object = None) -> None:
        self._kept = [owner]
        self._memory = np.frombuffer(b"".join(map(self._packed, fields)) or bytes(8), np.int64).copy()
        self.address: int = self._memory.ctypes.data

    def _packed(self, field: "Field") -> bytes:
        if isinstance(field, float):
            return struct.pack("d", field)
        if isinstance(field, list):
            field = Record(*field)
        if isinstance(field, np.ndarray):
            field = np.ascontiguousarray(field)
        self._kept.append(field)
        if isinstance(field, np.ndarray):
            return struct.pack("P", field.ctypes.data)
        return struct.pack("q", field.address if isinstance(field, Record) else field or 0)


Field = int | float | np.ndarray | Record | list[Any] | None
Points = np.ndarray | Sequence[Sequence[float]] | Sequence[np.ndarray]


class Rows:
    """Where the parts of an answer are in its row, as `row_at` finds them.

    Attributes:
        spent: The column of the work spent, in residuals. It is not positive for a row that may have failed.
        left: That of ‖r‖.
        readings: The field's error, then those of the outputs' columns, then their values.
    """

    def __init__(self, parameters: int, width: int, columns: int = 0) -> None:
        self.mu, self.coordinates = slice(0, parameters), slice(parameters, parameters + width)
        self.spent, self.left = parameters + width, parameters + width + 1
        self.length = self.left + 2 + 2 * columns
        self.readings = slice(self.left + 1, self.length)

    def new(self, points: Points) -> np.ndarray:
        """Rows that hold only their parameters."""
        rows = np.empty((len(points), self.length))
        rows[:, self.mu] = points
        return rows
