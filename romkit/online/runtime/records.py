"""A model as C structs. The runtime gets their addresses, and an export writes them as source."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.kernels.compiler import kernel_address, prepare


@dataclass(frozen=True)
class Code:
    """A kernel, by its statements. An empty one is a null pointer."""

    body: str


@dataclass(frozen=True, eq=False)
class Derived:
    """An array that the runtime can make for itself. An export leaves it out."""

    array: np.ndarray


class Record:
    """A struct of some `kind`, whose fields all have eight bytes here.

    An integer is an int64, and None a null pointer. An array, a record or a kernel gives its address, and a
    list that of an array of such addresses. Nothing is compiled before an address is asked for.
    """

    def __init__(self, kind: str, *fields: "Field") -> None:
        self.kind = kind
        self.fields = [np.ascontiguousarray(e) if isinstance(e, np.ndarray) else e for e in fields]
        self._lists = {i: Record("", *each) for i, each in enumerate(fields) if isinstance(each, list)}

    @property
    def address(self) -> int:
        """Valid for as long as the record lives."""
        if "_memory" not in vars(self):
            prepare(set(self._waiting()))
        return self._placed()

    def _placed(self) -> int:
        if "_memory" not in vars(self):
            content = b"".join(_packed(self._lists.get(i, each)) for i, each in enumerate(self.fields))
            # Of several threads that get here, all must use the same copy.
            vars(self).setdefault("_memory", np.frombuffer(content or bytes(8), np.int64).copy())
        return vars(self)["_memory"].ctypes.data

    def _waiting(self) -> Iterator[str]:
        for each in [] if "_memory" in vars(self) else [*self.fields, *self._lists.values()]:
            if isinstance(each, Record):
                yield from each._waiting()
            elif isinstance(each, Code):
                yield each.body


Field = int | float | np.ndarray | Record | Code | Derived | list[Any] | None


def _packed(field: Any) -> bytes:
    if isinstance(field, float):
        return struct.pack("d", field)
    if isinstance(field, Record):
        field = field._placed()
    elif isinstance(field, Code):
        field = kernel_address(field.body)
    elif isinstance(field, np.ndarray | Derived):
        field = (field.array if isinstance(field, Derived) else field).ctypes.data
    return struct.pack("q", int(field or 0))


def doubles(array: Any) -> np.ndarray:
    """An array in the type that C expects."""
    return np.ascontiguousarray(array, dtype=float)


def integers(values: Any) -> np.ndarray:
    """The same for whole numbers."""
    return np.ascontiguousarray(values, dtype=np.int64)
