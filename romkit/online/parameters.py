"""The parameter box, and the vector of constants that carries parameters into kernels."""

import functools
import itertools
import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.kernels.inputs import PARAMETERS, STEP, TIME

# A bound that went through a logarithm or a file still counts as inside.
_SLACK = 1e-12


@dataclass(frozen=True)
class Range:
    """One parameter's interval, on a linear or a logarithmic scale."""

    name: str
    low: float
    high: float
    log: bool

    def check(self, value: object, extrapolate: bool) -> float:
        """`value` as a number, if it is allowed."""
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            shown = repr(value) if isinstance(value, str) else value
            raise InputError(f"{self.name} = {shown} is not a finite number")
        inside = self.low - _SLACK * abs(self.low) <= number <= self.high + _SLACK * abs(self.high)
        if not (inside or extrapolate):
            raise InputError(
                f"{self.name} = {number:.12g} is outside the trained range [{self.low:g}, {self.high:g}]; "
                "pass --extrapolate (Python: extrapolate=True) to evaluate anyway"
            )
        return number


@dataclass(frozen=True)
class Box:
    """The parameters of a problem. A point μ is a vector in their order; arrays of points are (..., P)."""

    ranges: list[Range]

    @functools.cached_property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [each.name for each in self.ranges]

    @functools.cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log = np.array([each.log for each in self.ranges], dtype=bool)
        return np.array([e.low for e in self.ranges]), np.array([e.high for e in self.ranges]), log

    def vector(self, values: Mapping[str, object], extrapolate: bool = False) -> np.ndarray:
        """The point that `values` name."""
        known = ", ".join(self.names) or "none"
        for name in values:
            if name not in self.names:
                raise InputError(f"unknown parameter {name!r}; the parameters are: {known}")
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"missing parameter {', '.join(missing)}; the parameters are: {known}")
        return np.array([each.check(values[each.name], extrapolate) for each in self.ranges])

    def named(self, mu: np.ndarray) -> dict[str, float]:
        """A point as a dictionary."""
        return dict(zip(self.names, mu.tolist(), strict=True))

    def describe(self, mu: np.ndarray) -> str:
        """A point as users type it."""
        return " ".join(f"{name}={value:.6g}" for name, value in self.named(mu).items())

    def to_unit(self, mu: np.ndarray) -> np.ndarray:
        """Map the box to the unit cube. A point outside goes to the nearest one inside."""
        low, high, _ = self._axes
        first = self._straighten(low)
        return (self._straighten(np.clip(mu, low, high)) - first) / (self._straighten(high) - first)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map the unit cube to the box."""
        low, high, log = self._axes
        straight = (1 - unit) * self._straighten(low) + unit * self._straighten(high)
        mu = np.exp(straight, out=straight, where=log)
        return np.where(unit == 0, low, np.where(unit == 1, high, mu))

    def stretch(self, mu: np.ndarray) -> np.ndarray:
        """The derivative of each parameter by its unit coordinate."""
        low, high, log = self._axes
        return (self._straighten(high) - self._straighten(low)) * np.where(log, mu, 1.0)

    def _straighten(self, mu: np.ndarray) -> np.ndarray:
        return np.log(mu, out=np.array(mu, dtype=float), where=self._axes[2])


def constants_at(
    template: np.ndarray,
    mu: np.ndarray,
    time: float | np.ndarray = 0.0,
    step: float | np.ndarray = 0.0,
    direction: np.ndarray | None = None,
) -> np.ndarray:
    """The constants of a problem at μ. An argument with an axis of cases gives one row for each."""
    count = mu.shape[-1]
    cases = max(mu.shape[:-1], np.shape(time), () if direction is None else direction.shape[:-1])
    constants = np.empty((*cases, len(template)))
    constants[...] = template
    constants[..., TIME], constants[..., STEP] = time, step
    constants[..., PARAMETERS : PARAMETERS + count] = mu
    if direction is not None:
        constants[..., PARAMETERS + count : PARAMETERS + 2 * count] = direction
    return constants


def as_rows(table: Any, limit: int, what: str) -> list[Mapping[str, object]]:
    """Parameter values as rows. `table` holds rows, or columns; a lone number fills its column."""
    columns = {name: table[name] for name in table.keys()} if hasattr(table, "keys") else None  # noqa: SIM118
    lists = {k: v for k, v in (columns or {}).items() if isinstance(v, Sized) and not isinstance(v, str)}
    if columns is None and not isinstance(table, Sized):
        table = list(itertools.islice(table, limit + 1))
    lengths = {len(table)} if columns is None else {len(each) for each in lists.values()} or {1}
    if len(lengths) > 1:
        raise InputError(f"the columns of {what} differ in length: { {k: len(v) for k, v in lists.items()} }")
    if max(lengths) > limit:
        raise InputError(f"{what} has more rows than the limit of {limit:,}")
    if columns is None:
        if not all(isinstance(row, Mapping) for row in table):
            raise InputError(f"each row of {what} must be a dictionary from parameter names to values")
        return list(table)
    rows = zip(*lists.values(), strict=True) if lists else [()]
    return [columns | dict(zip(lists, row, strict=True)) for row in rows]
