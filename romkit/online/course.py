"""What an unsteady solve follows: its times, and its signals in each step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.online.parameters import Box, Range, constants_at
from romkit.online.waveforms import waveform

# So many of the largest changes are jumps, if they are above this share of the range. The parts of their
# steps end at these shares.
_JUMPS, _JUMP, _PARTS = 4, 0.25, (1 / 8, 1 / 4, 1 / 2)


@dataclass(frozen=True)
class Course:
    """The `times` (K + 1,) start with the initial one. The `signals` (K, S) hold for a whole step each. Steps
    also end at any `further` times, which are not reported."""

    times: np.ndarray
    signals: np.ndarray
    further: tuple[float, ...] = ()

    @classmethod
    def made(cls, box: Box, mu: np.ndarray, times: np.ndarray, any_step: bool) -> "Course":
        """The one that a point of the whole box stands for in training.

        A shorter step after a jump shows a part of the response that a trained one has already damped. So if
        the equations hold for `any_step`, the steps of a few jumps are taken in parts.
        """
        steps, signals = len(times) - 1, box.of_signals
        if not box.signals:
            return cls(times, np.empty((steps, 0)))
        unit, first = box.to_unit(mu), len(mu) - box.signals
        shapes = np.column_stack([waveform(unit, axis, steps) for axis in range(first, len(mu))])
        jumps = np.abs(np.diff(shapes, axis=0, prepend=0.0)).max(1)
        chosen = [k for k in np.argsort(-jumps, kind="stable")[:_JUMPS] if any_step and jumps[k] > _JUMP]
        further = [float(times[k] + share * (times[k + 1] - times[k])) for k in chosen for share in _PARTS]
        return cls(times, signals.from_unit(shapes), tuple(further))

    @classmethod
    def given(cls, box: Box, values: Mapping[str, Any], times: np.ndarray, extrapolate: bool) -> "Course":
        """From a number, one for each step, or a function of time, for each signal of a box."""
        signals, ends = box.of_signals, times[1:]
        sampled = {name: _sampled(each, ends) for name, each in values.items()}
        series = signals.complete(sampled, axes=1)
        table = np.empty((len(ends), box.signals))
        for column, each in enumerate(signals.ranges):
            table[:, column] = _checked(each, series[each.name], ends, extrapolate)
        return cls(times, table)

    def through(self, ends: np.ndarray) -> "Course":
        """The same signals in steps that have these ends."""
        return Course(np.concatenate([self.times[:1], ends]), self.at(ends))

    def in_parts(self) -> "Course":
        """With a step for each of the `further` times too."""
        return self.through(np.union1d(self.times[1:], self.further)) if self.further else self

    def at(self, ends: np.ndarray) -> np.ndarray:
        """The signals in the steps, or parts of steps, that have these ends."""
        return self.signals[np.searchsorted(self.times[1:-1], ends)]

    def constants(self, template: np.ndarray, mu: np.ndarray, ends: np.ndarray, start: float) -> np.ndarray:
        """Those of such steps, of which the first begins at `start`."""
        inputs = np.tile(mu, (len(ends), 1))
        inputs[:, len(mu) - self.signals.shape[1] :] = self.at(ends)
        return constants_at(template, inputs, ends, np.diff(ends, prepend=start))


def increasing(times: Any, what: str) -> np.ndarray:
    """`times` as an array, if they are two or more and increase."""
    try:
        times = np.array(times, dtype=float)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim != 1 or len(times) < 2 or not (np.isfinite(times).all() and np.all(np.diff(times) > 0)):
        raise InputError(f"{what} must be two or more finite numbers that increase")
    return times


def _sampled(value: Any, ends: np.ndarray) -> Any:
    """A vector may have a function for some of its components."""
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return [[each(end) if callable(each) else each for each in value] for end in ends.tolist()]
    return list(map(value, ends.tolist())) if callable(value) else value


def _checked(limits: Range, value: Any, ends: np.ndarray, extrapolate: bool) -> np.ndarray | float:
    try:
        series = np.asarray(value)
    except ValueError:
        series = np.empty((0, 0))
    if not series.ndim:
        return limits.check(value, extrapolate)
    if series.shape != ends.shape:
        found = len(series) if series.ndim == 1 else "a nested list"
        raise InputError(
            f"the signal {limits.name} needs a number, a function of time, or one value for each of the "
            f"{len(ends)} steps, not {found}"
        )
    is_plain = series.dtype.kind in "fiub" and not np.ma.is_masked(value)
    if is_plain and np.all((limits.low <= series) & (series <= limits.high)):
        return series
    numbers = np.empty(len(ends))
    for step, each in enumerate(value if np.ma.is_masked(value) else series):
        try:
            numbers[step] = limits.check(np.nan if each is np.ma.masked else each, extrapolate)
        except InputError as error:
            raise InputError(f"in the step to time {ends[step]:.9g}: {error}") from None
    return numbers
