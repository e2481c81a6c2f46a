"""Numbers as spreadsheets write them, in any locale."""

import re
from collections.abc import Iterable

_SIMPLE = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?", re.ASCII)
# 1,234 and 1.234 are each either a fraction or a thousand.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some of `cells` can only be using for decimals."""
    marks = set()
    for cell in map(_plain, cells):
        if _SIMPLE.fullmatch(cell) and not _AMBIGUOUS.fullmatch(cell):
            marks |= {mark for mark in ".," if mark in cell}
        elif (match := _GROUPED.fullmatch(cell)) and match[3]:
            marks.add(match[3])
    return marks


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some locale."""
    return bool(_SIMPLE.fullmatch(_plain(cell)) or _GROUPED.fullmatch(_plain(cell)))


def number(cell: str, marks: set[str]) -> float:
    """The value of a cell, in a table that uses `marks` for decimals. Raises ValueError with the reason."""
    text = _plain(cell)
    if (match := _AMBIGUOUS.fullmatch(text)) and marks != {match[1]}:
        fraction, thousands = text.replace(",", "."), text.replace(match[1], "")
        raise ValueError(
            f"{cell!r} is ambiguous: it may mean {fraction} or {thousands}; "
            f"write it as {text}0 or {thousands}"
        )
    if _SIMPLE.fullmatch(text):
        return float(text.replace(",", ".").lower().replace("d", "e"))
    if match := _GROUPED.fullmatch(text):
        return float(f"{match[1].replace(match[2], '')}.{match[4] or 0}")
    raise ValueError(f"{cell[:40]!r} is not a finite number" if text else "the cell is empty")


def _plain(cell: str) -> str:
    return cell.translate(_PLAIN).strip()
