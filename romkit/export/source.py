"""Writes records as constant C data, with the kernels that they name."""

import math
from typing import Any

import numpy as np

from romkit.kernels.vectorise import statements
from romkit.online.runtime.records import ARRAY_TYPES, Code, Derived, Record

_PER_LINE = 8
_SPECIAL = {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY", "0.0": "0"}
# All kernels share one signature, and FFCx declares tables and values that some of them never use.
_UNUSED = ("parameter", "variable", "but-set-variable")


class Source:
    """The definitions so far. Equal arrays and equal kernels have one each."""

    def __init__(self) -> None:
        self._kernels: dict[str, str] = {}
        self._arrays: dict[tuple[str, bytes], str] = {}
        self._definitions: list[str] = []

    def define(self, name: str, record: Record) -> None:
        """Add a record under this name, after all that it points to."""
        fields = self._members(record)
        self._definitions.append(f"static const {record.kind} {name} = {{{fields}}};")

    @property
    def needs_bessel(self) -> bool:
        """Whether a kernel calls a function that is POSIX, and not C."""
        return any("jn(" in body or "yn(" in body for body in self._kernels)

    def text(self) -> str:
        """The kernels, and then the data."""
        ignored = [f'#pragma GCC diagnostic ignored "-Wunused-{each}"' for each in _UNUSED]
        kernels = [
            f"static KERNEL({name}) {{\n{statements(body)}\n}}\n" for body, name in self._kernels.items()
        ]
        lines = [
            "/* The kernels, from FFCx. */",
            "#ifdef __GNUC__",
            "#pragma GCC diagnostic push",
            *ignored,
            "#endif",
        ]
        lines += [*kernels, "#ifdef __GNUC__", "#pragma GCC diagnostic pop", "#endif"]
        return "\n".join([*lines, "", "/* The data. */", *self._definitions, ""])

    def _members(self, record: Record) -> str:
        return ", ".join([f".{name} = {self._initialiser(each)}" for name, each in record.fields.items()])

    def _initialiser(self, field: Any) -> str:
        if field is None or isinstance(field, Derived) or (isinstance(field, list) and not field):
            return "NULL"
        if isinstance(field, Code):
            return (
                self._kernels.setdefault(field.body, f"kernel_{len(self._kernels)}") if field.body else "NULL"
            )
        if isinstance(field, np.ndarray):
            return self._array(field)
        if isinstance(field, list):
            entries = ", ".join([self._initialiser(each) for each in field])
            kind = "kernel" if isinstance(field[0], Code) else f"const {field[0].kind}"
            return self._added(f"{kind} *const", "[]", entries)
        if isinstance(field, Record):
            return "&" + self._added(f"const {field.kind}", "", self._members(field))
        return number(field) if isinstance(field, float) else str(int(field))

    def _array(self, array: np.ndarray) -> str:
        """C has no empty arrays."""
        kind = ARRAY_TYPES[array.dtype.name]
        if (key := (kind, array.tobytes())) not in self._arrays:
            self._arrays[key] = self._added(f"const {kind}", "[] ALIGNED", f"\n{numbers(array) or 0}\n")
        return self._arrays[key]

    def _added(self, kind: str, suffix: str, entries: str) -> str:
        name = f"part_{len(self._definitions)}"
        self._definitions.append(f"static {kind} {name}{suffix} = {{{entries}}};")
        return name


def number(value: float) -> str:
    """A literal with all the digits of a double."""
    text = repr(float(value))
    return text if math.isfinite(value) else _SPECIAL[text]


def numbers(array: np.ndarray) -> str:
    """The entries of an initialiser."""
    form = "{:.9g}".format if array.dtype == np.float32 else repr
    texts = [_SPECIAL.get(each, each) for each in map(form, array.ravel().tolist())]
    return ",\n".join(",".join(texts[first : first + _PER_LINE]) for first in range(0, len(texts), _PER_LINE))


def string(text: str) -> str:
    """A literal of any text, in UTF-8. All but plain characters are escaped, since ?? starts a trigraph."""
    content = text.encode("utf-8", "replace")
    return (
        '"' + "".join(chr(e) if 32 <= e < 127 and e not in b'"\\?' else f"\\{e:03o}" for e in content) + '"'
    )
