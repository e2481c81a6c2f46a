"""The parameter box, and the vector of constants that carries parameters into kernels."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.kernels.inputs import PARAMETERS, STEP, TIME
from romkit.online.rows import as_columns, as_keyword, as_row, as_rows, check_labels
from romkit.online.values import as_array, as_number

# A bound that went through a logarithm or a file still counts as inside.
_SLACK = 1e-12
ORDINARY = {float, int, np.float64}


def _is_ordinary(value: object) -> bool:
    return type(value) is float and math.isfinite(value)


def component_name(name: str, index: tuple[int, ...]) -> str:
    """As tables and commands have it."""
    return name + "".join(f"[{each}]" for each in index)


@dataclass(frozen=True)
class Range:
    """One parameter's interval, on a linear or a logarithmic scale."""

    name: str
    low: float
    high: float
    log: bool

    def check(self, value: Any, extrapolate: bool) -> float:
        """`value` as a number, if it is allowed."""
        number, round_off = (value, 0.0) if _is_ordinary(value) else as_number(value, self.name)
        # A bound that was rounded to single precision is inside too.
        slack = max(_SLACK, round_off)
        inside = self.low - slack * abs(self.low) <= number <= self.high + slack * abs(self.high)
        if not (inside or extrapolate):
            raise InputError(
                f"{self.name} = {number:.12g} is outside the trained range [{self.low:.12g}, "
                f"{self.high:.12g}]; pass --extrapolate (Python: extrapolate=True) to evaluate anyway"
            )
        return number

    def as_typed(self, value: float) -> str:
        """name=value, with six digits of its place in the range, however far that is from zero."""
        size, width = max(abs(self.low), abs(self.high)), self.high - self.low
        shared = int(math.log10(size / width)) if size > width > 0 else 0
        return f"{self.name}={value:.{min(6 + shared, 17)}g}"


@dataclass(frozen=True)
class Box:
    """The parameters of a problem. A point μ is a vector in their order; arrays of points are (..., P).

    Attributes:
        ranges: One for each scalar, and one for each component of the others.
        shapes: Those of the vectors and tensors among them.
        signals: So many of the last ranges are those of signals. waveforms.py says what a point is to them.
    """

    ranges: list[Range]
    shapes: dict[str, list[int]] = field(default_factory=dict)
    signals: int = 0

    @functools.cached_property
    def of_parameters(self) -> "Box":
        """The box without its signals."""
        return self._part(self.ranges[: len(self.ranges) - self.signals]) if self.signals else self

    @functools.cached_property
    def of_signals(self) -> "Box":
        """That of its signals alone."""
        ranges = self.ranges[len(self.ranges) - self.signals :]
        return replace(self._part(ranges), signals=self.signals)

    def of_parameters_in(self, points: np.ndarray) -> np.ndarray:
        """Points without the axes of the signals."""
        return points[..., : len(self.ranges) - self.signals]

    @functools.cached_property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [each.name for each in self.ranges]

    @functools.cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log = np.array([each.log for each in self.ranges], dtype=bool)
        return np.array([e.low for e in self.ranges]), np.array([e.high for e in self.ranges]), log

    @functools.cached_property
    def _bounds(self) -> list[tuple[str, float, float]]:
        return [(each.name, each.low, each.high) for each in self.ranges]

    def merged(self, values: Any, keywords: Mapping[str, object]) -> dict[str, object]:
        """The arguments of a `solve`: a row of `values` or None, and `keywords` that override it."""
        row = {} if values is None else as_row(values, "the values")
        return self._by_name(row) | self._by_name(keywords)

    def vector(self, values: Mapping[str, object], extrapolate: bool = False) -> np.ndarray:
        """The point that `values` name."""
        values = self.complete(values)
        return np.array([each.check(values[each.name], extrapolate) for each in self.ranges])

    def complete(self, values: Mapping[str, object], axes: int = 0) -> dict[str, object]:
        """`values` under the names of the ranges, if none is missing. They may have further `axes`."""
        values = self._by_name(values, axes)
        if missing := [name for name in self.names if name not in values]:
            kind = "signal" if self.signals == len(self.ranges) else "parameter"
            raise InputError(f"missing {kind} {', '.join(missing)}; {self._listing}")
        return values

    def separated(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The values of the parameters, and those of the signals."""
        signals = {*self.of_signals.names, *self.of_signals.shapes}
        parts: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
        for given, value in values.items():
            parts[(given if given in self.names else self._respelled(given)) in signals][given] = value
        return parts

    def has(self, name: str) -> bool:
        """Whether a parameter or a signal has this name."""
        return name in self.names or name in self.shapes

    def shape_of_signal(self, name: object) -> tuple[int, ...] | None:
        """That of one value of the signal with this name, in any spelling; None if there is none."""
        shapes = dict.fromkeys(self.of_signals.names, ()) | {
            k: tuple(v) for k, v in self.of_signals.shapes.items()
        }
        return next((shape for each, shape in shapes.items() if as_keyword(each) == as_keyword(name)), None)

    def plain(self, values: dict[str, Any]) -> list[float] | None:
        """`vector`, quickly, if `values` are ordinary numbers inside the box, under exactly its names."""
        if len(values) != len(self._bounds):
            return None
        numbers = []
        for name, low, high in self._bounds:
            value: Any = values.get(name)
            if type(value) not in ORDINARY or not low <= value <= high:
                return None
            numbers.append(float(value))
        return numbers

    def matrix(self, table: Any, limit: int, extrapolate: bool = False) -> np.ndarray:
        """The points in a table of any kind: see `as_rows`."""
        table = self.by_component(table)
        points = as_columns(table, limit, self.names)
        if points is not None:
            (low, high, _), is_finite = self._axes, np.isfinite(points).all()
            if is_finite and (extrapolate or ((low <= points) & (points <= high)).all()):
                return points
        rows = as_rows(table, limit, "the table", self.names)
        points = np.empty((len(rows), len(self.names)))
        for index, row in enumerate(rows):
            try:
                points[index] = self.plain(row) or self.vector(row, extrapolate)
            except InputError as error:
                raise InputError(f"row {index}: {error}") from None
        return points

    def named(self, mu: np.ndarray) -> dict[str, float]:
        """A point as a dictionary."""
        return dict(zip(self.names, mu.tolist(), strict=True))

    def grouped(self, values: Sequence[Any]) -> dict[str, Any]:
        """A value for each of `names`, by parameter. A vector's or a tensor's are one array, with its axes
        last."""
        named = dict(zip(self.names, values, strict=True))
        for name, shape in self.shapes.items():
            parts = [component_name(name, index) for index in np.ndindex(*shape)]
            whole = np.stack([named[each] for each in parts], -1)
            named[parts[0]] = whole.reshape(*whole.shape[:-1], *shape)
            named = {name if key == parts[0] else key: e for key, e in named.items() if key not in parts[1:]}
        return named

    def by_component(self, table: Any) -> Any:
        """A dictionary of columns, in which each vector or tensor has given way to its components."""
        check_labels(table)
        if not isinstance(table, Mapping) or self.shapes.keys().isdisjoint(table):
            return table
        columns: dict[str, Any] = {}
        for name, column in table.items():
            is_whole = name in self.shapes and not isinstance(column, Mapping)
            columns |= self._components(name, column, 1) if is_whole else {name: column}
        return columns

    def describe(self, mu: np.ndarray) -> str:
        """A point as users type it. A signal that training has made goes by its number."""
        words = [each.as_typed(value) for each, value in zip(self.ranges, mu, strict=True)]
        for axis in range(len(mu) - self.signals, len(mu)):
            if self.ranges[axis].low < mu[axis] < self.ranges[axis].high:
                words[axis] = f"{self.names[axis]}=(signal {self.to_unit(mu)[axis]:.4f})"
        return " ".join(words)

    def to_unit(self, mu: np.ndarray) -> np.ndarray:
        """Map the box to the unit cube. A point outside goes to the nearest one inside."""
        low, high, _ = self._axes
        first = self._straighten(low)
        return (self._straighten(np.clip(mu, low, high)) - first) / (self._straighten(high) - first)

    def beyond(self, mu: np.ndarray) -> np.ndarray:
        """How far each parameter is outside its range, in units of that. It may be infinite."""
        low, high, log = self._axes
        if ((low <= mu) & (mu <= high)).all():
            return np.zeros(mu.shape)
        with np.errstate(divide="ignore"):
            straight = self._straighten(np.where(log, np.maximum(mu, 0.0), mu))
        first, last = self._straighten(low), self._straighten(high)
        return np.maximum(np.maximum(first - straight, straight - last), 0.0) / (last - first)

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

    def _part(self, ranges: list[Range]) -> "Box":
        names = {each.name for each in ranges}
        shapes = {k: v for k, v in self.shapes.items() if component_name(k, (0,) * len(v)) in names}
        return Box(ranges, shapes)

    def _by_name(self, values: Mapping[str, object], axes: int = 0) -> dict[str, object]:
        """`values` under the parameters' own spelling of their names."""
        found: dict[str, object] = {}
        for given, value in values.items():
            name = given if given in self.names else self._respelled(given)
            parts = self._components(name, value, axes) if name in self.shapes else {name: value}
            if twice := parts.keys() & found.keys():
                raise InputError(f"{min(twice)} is given twice, in two spellings")
            found |= parts
        return found

    def _components(self, name: str, value: Any, axes: int) -> dict[str, Any]:
        """Those of an array that may have so many further `axes` in front."""
        shape = tuple(self.shapes[name])
        array = as_array(value, name, [component_name(name, index) for index in np.ndindex(shape)])
        if array.shape[-len(shape) :] != shape or array.ndim > len(shape) + axes:
            first = component_name(name, (0,) * len(shape))
            if axes and self.signals == len(self.ranges):
                raise InputError(
                    f"the signal {name} needs an array of the shape {shape}, one for each step, or a "
                    f"function of time that gives one. Or give each component its own name, as in {first}"
                )
            raise InputError(
                f"{name} needs an array of the shape {shape}{' in each row' * axes}. In a command or a "
                f"table, give each component under its own name, as in {first}"
            )
        return {component_name(name, index): array[..., *index][()] for index in np.ndindex(shape)}

    def _respelled(self, given: str) -> str:
        spellings = {as_keyword(given), as_keyword(re.sub(r"(?<=\d), ?(?=\d)", "][", str(given)))}
        alike = [name for name in [*self.names, *self.shapes] if as_keyword(name) in spellings]
        if len(alike) > 1:
            raise InputError(f"{given!r} could be {' or '.join(alike)}; give those in a dictionary")
        if not alike:
            kind = "signal" if 0 < self.signals == len(self.ranges) else "parameter"
            raise InputError(f"unknown {kind} {given!r}; {self._listing}")
        return alike[0]

    @property
    def _listing(self) -> str:
        parameters, signals = (", ".join(each.names) for each in (self.of_parameters, self.of_signals))
        if signals and not parameters:
            return f"the signals are: {signals}"
        return f"the parameters are: {parameters or 'none'}" + f"; the signals are: {signals}" * bool(signals)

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
