"""Numbers as spreadsheets write them, in any locale."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from typing import Any

from romkit.online.parameters import Box

_SIMPLE = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?", re.ASCII)
# 1,234 and 1.234 are each either a fraction or a thousand.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


@dataclass
class Marks:
    """Which of the point and the comma some cells can only be using for `decimals`, and for `thousands`."""

    decimals: set[str] = field(default_factory=set)
    thousands: set[str] = field(default_factory=set)

    def note(self, cell: str) -> None:
        """Add what a cell shows."""
        text = _plain(cell)
        if _AMBIGUOUS.fullmatch(text):
            return
        if _SIMPLE.fullmatch(text):
            self.decimals |= {mark for mark in ".," if mark in text}
        elif match := _GROUPED.fullmatch(text):
            if match[2] in _OTHER:
                self.thousands.add(match[2])
                self.decimals.add(_OTHER[match[2]])
            elif match[3]:
                self.decimals.add(match[3])


def settled(columns: Sequence[Marks], usual: str) -> list[Marks]:
    """Each column's marks: its own, else those of the other columns, else the `usual` decimal mark."""
    decimals = {mark for column in columns for mark in column.decimals}
    thousands = {mark for column in columns for mark in column.thousands} - decimals
    return [Marks(each.decimals or decimals or {usual}, each.thousands or thousands) for each in columns]


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some locale."""
    return bool(_SIMPLE.fullmatch(_plain(cell)) or _GROUPED.fullmatch(_plain(cell)))


def number(cell: str, decimals: Set[str], thousands: Set[str] = frozenset()) -> float:
    """The value of a cell, in a column with these `Marks`. Raises ValueError with the reason."""
    text = _plain(cell)
    if (match := _AMBIGUOUS.fullmatch(text)) and decimals != {match[1]}:
        fraction, whole = text.replace(",", "."), text.replace(match[1], "")
        if match[1] in thousands - decimals:
            return float(whole)
        raise ValueError(
            f"{cell!r} is ambiguous: it may mean {fraction} or {whole}; write it as {text}0 or {whole}"
        )
    if _SIMPLE.fullmatch(text):
        return float(text.replace(",", ".").lower().replace("d", "e"))
    if match := _GROUPED.fullmatch(text):
        return float(f"{match[1].replace(match[2], '')}.{match[4] or 0}")
    raise ValueError(f"{cell[:40]!r} is not a finite number" if text else "the cell is empty")


def _plain(cell: str) -> str:
    return cell.translate(_PLAIN).strip()


def with_lists(values: dict[str, str], box: Box) -> dict[str, Any]:
    """The arguments of a command, in which a signal and the `times` may be numbers between commas."""
    lists = set(box.of_signals.names) | (set() if box.has("times") else {"times"})
    return {name: text.split(",") if name in lists and "," in text else text for name, text in values.items()}
