"""Reads the structs of romkit's C, and has the compiler confirm how Python lays them out."""

import ctypes
import re
from collections.abc import Iterable
from typing import NamedTuple

_STRUCT = re.compile(r"typedef struct(?: \w+)? \{([^{}]*)\} (\w+);")
_QUALIFIERS = re.compile(r"\b(?:const|struct)\b")


class Member(NamedTuple):
    """A member of a struct. Its type is `base`, behind so many `pointers`."""

    name: str
    base: str
    pointers: int


def structs_in(source: str) -> dict[str, list[Member]]:
    """The members of each struct that has a `typedef`."""
    bare = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
    return {
        name: [member for each in body.split(";")[:-1] for member in _declared(each)]
        for body, name in _STRUCT.findall(bare)
    }


def layout_checks(struct: str, sizes: Iterable[tuple[str, int]]) -> str:
    """C that compiles only if a struct is exactly these members of these sizes, one after the other."""
    conditions, offset = [], 0
    for name, size in sizes:
        conditions += [
            f"offsetof({struct}, {name}) == {offset}",
            f"sizeof((({struct} *)0)->{name}) == {size}",
        ]
        offset += size
    condition = " && ".join([*conditions, f"sizeof({struct}) == {offset}"])
    complaint = f"Python lays out the struct {struct} otherwise"
    return f'#include <stddef.h>\n_Static_assert({condition}, "{complaint}");\n'


def mirror_checks(struct: str, mirror: type[ctypes.Structure]) -> str:
    """The same for a struct that a class of ctypes mirrors."""
    return layout_checks(struct, [(name, ctypes.sizeof(kind)) for name, kind, *_ in mirror._fields_])


def _declared(declaration: str) -> list[Member]:
    base, names = _QUALIFIERS.sub("", declaration).split(maxsplit=1)
    return [Member(each.replace("*", "").strip(), base, each.count("*")) for each in names.split(",")]
