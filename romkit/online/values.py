"""Turns what users give for a number, or for an array of numbers, into NumPy's. Every entry point uses it."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from romkit.errors import InputError

_TIME_TYPES = (datetime.timedelta, datetime.date, datetime.time, np.timedelta64, np.datetime64)
_PLAIN, _COMPONENT = {float, int, list}, re.compile(r"(.+?)(\[\d+\])+")


def as_array(value: Any, what: str, labels: Sequence[str] = ()) -> np.ndarray:
    """The entries of any container, in their own type. A masked one is NaN, and a ragged list has objects.

    The columns of a pandas frame, or the entries of a series, go in the order of `labels` if they have just
    those. It refuses what has a unit of its own, since romkit does not know the problem's.
    """
    if hasattr(value, "to_numpy") and hasattr(value, "keys"):
        order = list(labels) or _as_components(list(value.keys()))
        value = value[order] if order and set(value.keys()) == set(order) else value
        value = value.to_numpy()
        # A series may hold an array in each entry.
        value = list(value) if value.dtype == object else value
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        value = [as_array(each, what, labels) if hasattr(each, "mask") else each for each in value]
    if np.ma.is_masked(value):
        value = np.ma.where(value.mask, np.nan, value).data
    _refuse_units(value, what)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.fromiter(value, object)
    for each in array.flat if array.dtype == object else array.flat[:1]:
        _refuse_units(each, what)
    return array


def as_number(value: Any, what: str) -> tuple[float, float]:
    """A finite number, which may be the only entry of an array; and the relative round-off of its type."""
    array = as_array(value, what)
    if array.size != 1:
        raise InputError(f"{what} must be one number, not a list; solve_many takes a table")
    entry = array.item()
    try:
        number = float(entry)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{what} = {repr(entry) if isinstance(entry, str) else entry} is not a finite number"
        )
    return number, float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else 0.0


def as_numbers(value: Any, what: str) -> np.ndarray:
    """A new array of real numbers. It is one NaN if any entry is something else."""
    array = as_array(value, what)
    try:
        # NumPy's complex numbers would only warn, and drop their imaginary part.
        return np.array(math.nan if array.dtype.kind == "c" else array, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.array(math.nan)


def flat(array: np.ndarray) -> np.ndarray:
    """A single column, as a frame has it, as a list. Any other array stays."""
    return array[:, 0] if array.shape[1:] == (1,) else array


def _as_components(labels: list[Any]) -> list[str]:
    """Labels such as b[1] and b[0], in the order of their indices. Any others give none."""
    matches = [_COMPONENT.fullmatch(each) if isinstance(each, str) else None for each in labels]
    if not all(matches) or len({match[1] for match in matches if match}) != 1:
        return []
    return sorted(labels, key=lambda label: [int(each) for each in re.findall(r"\[(\d+)\]", label)])


def _refuse_units(value: Any, what: str) -> None:
    if isinstance(value, _TIME_TYPES):
        raise InputError(
            f"{what} holds dates or time spans, and romkit does not know the problem's unit of time. Give "
            'numbers: for seconds, divide the spans by np.timedelta64(1, "s")'
        )
    # Those of pint, and of Astropy.
    if hasattr(value, "magnitude") or hasattr(value, "to_value"):
        raise InputError(
            f"{what} has a unit, and romkit converts none; give the number in the problem's unit"
        )
