"""A model as C structs. The runtime gets their addresses, and an export writes them as source."""

import functools
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from romkit.kernels.compiler import kernel_address, prepare, with_headers
from romkit.kernels.structs import Member, layout_checks, structs_in

ARRAY_TYPES = {"float64": "double", "float32": "float", "int64": "int64_t", "int32": "int32_t"}


@dataclass(frozen=True)
class Code:
    """A kernel, by its statements. An empty one is a null pointer."""

    body: str


@dataclass(frozen=True, eq=False)
class Derived:
    """An array that the runtime can make for itself. An export leaves it out."""

    array: np.ndarray


class Record:
    """A struct of some `kind`, whose members are given by name, and must be those that the C declares.

    An array, a record or a kernel gives its address, a list that of an array of such addresses, and None a
    null pointer. Nothing is compiled before an address is asked for.
    """

    def __init__(self, kind: str, /, **fields: "Field") -> None:
        members = _structs()[kind]
        if odd := fields.keys() ^ {each.name for each in members}:
            raise TypeError(f"Python and C differ on the members {sorted(odd)} of the struct {kind}")
        self.kind, self.fields = kind, {e.name: _as_member(fields[e.name], e, kind) for e in members}

    @property
    def address(self) -> int:
        """Valid for as long as the record lives."""
        if "_memory" not in vars(self):
            prepare(set(self._waiting()))
        return self._placed()

    def _placed(self) -> int:
        if "_memory" not in vars(self):
            lists = {k: _memory(each) for k, each in self.fields.items() if isinstance(each, list)}
            # Of several threads that get here, all must use the same copy.
            vars(self).setdefault("_memory", (_memory((self.fields | lists).values()), lists))
        return vars(self)["_memory"][0].ctypes.data

    def _waiting(self) -> Iterator[str]:
        for field in () if "_memory" in vars(self) else self.fields.values():
            for each in field if isinstance(field, list) else [field]:
                if isinstance(each, Record):
                    yield from each._waiting()
                elif isinstance(each, Code):
                    yield each.body


Field = int | float | np.ndarray | Record | Code | Derived | list[Any] | None


def record_checks(source: Path) -> str:
    """C that compiles only if each struct of a model in a source has eight bytes for each member, in turn."""
    structs, kinds = _declared(source), ["rom"]
    for kind in kinds:
        kinds += sorted({each.base for each in structs[kind]}.intersection(structs).difference(kinds))
    return "".join(layout_checks(kind, [(each.name, 8) for each in structs[kind]]) for kind in kinds)


@functools.cache
def _declared(source: Path) -> dict[str, list[Member]]:
    return structs_in(with_headers(source))


@functools.cache
def _structs() -> dict[str, list[Member]]:
    # A steady model's source has every struct of a model.
    return _declared(Path(__file__).with_name("steady.c"))


def _as_member(field: Any, member: Member, kind: str) -> Any:
    if not _fits(field, member.base, member.pointers):
        raise TypeError(f"{kind}.{member.name} is a {member.base}{'*' * member.pointers} in C, not {field!r}")
    if not member.pointers:
        return float(field) if member.base == "double" else int(field)
    return np.ascontiguousarray(field) if isinstance(field, np.ndarray) else field


def _fits(field: Any, base: str, pointers: int) -> bool:
    if not pointers:
        return isinstance(field, int | np.integer | np.bool_) or (
            base == "double" and isinstance(field, float)
        )
    if isinstance(field, list):
        return pointers == 2 and all(_fits(each, base, 1) for each in field)
    return field is None or (pointers == 1 and _c_type(field) == base)


def _c_type(field: Any) -> str | None:
    """That of what a field points to."""
    if isinstance(field, Record | Code):
        return field.kind if isinstance(field, Record) else "kernel"
    array = field.array if isinstance(field, Derived) else field
    return ARRAY_TYPES.get(array.dtype.name) if isinstance(array, np.ndarray) else None


def _memory(fields: Iterable[Any]) -> np.ndarray:
    return np.frombuffer(b"".join(map(_packed, fields)) or bytes(8), np.int64).copy()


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
