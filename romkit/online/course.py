"""What an unsteady solve follows: its times, and its signals in each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.online.parameters import Box, Range, constants_at
from romkit.online.values import as_array, as_numbers, flat
from romkit.online.waveforms import varied_times, waveform

# So many of the largest changes are jumps, if they are above this share of the range. The parts of their
# steps end at these shares.
_JUMPS, _JUMP, _PARTS = 4, 0.25, (1 / 8, 1 / 4, 1 / 2)
# Two steps are alike if they differ by this share.
_SAME_STEP = 1e-6


@dataclass(frozen=True)
class Course:
    """The `times` (K + 1,) start with the initial one. The `signals` (K, S) hold for a whole step each. Steps
    also end at any `further` times, which are not reported."""

    times: np.ndarray
    signals: np.ndarray
    further: tuple[float, ...] = ()

    @classmethod
    def made(
        cls, box: Box, mu: np.ndarray, times: np.ndarray, any_step: bool, step_range: Sequence[float] | None
    ) -> "Course":
        """The one that a point of the whole box stands for in training.

        With a `step_range`, each point has steps of its own. Without one, the quick part of the response to a
        jump still gets into the basis: if the equations hold for `any_step`, a few steps are taken in parts.
        """
        if not box.signals and step_range is None:
            return cls(times, np.empty((len(times) - 1, 0)))
        unit, steps = box.to_unit(mu), len(times) - 1
        shapes = [waveform(unit, axis, steps) for axis in range(len(mu) - box.signals, len(mu))]
        table = np.reshape(shapes, (box.signals, steps)).T
        if step_range is not None:
            times, further = varied_times(unit, times, *step_range)
        else:
            jumps = np.abs(np.diff(table, axis=0, prepend=0.0)).max(1)
            chosen = [k for k in np.argsort(-jumps, kind="stable")[:_JUMPS] if any_step and jumps[k] > _JUMP]
            further = [float(times[k] + part * (times[k + 1] - times[k])) for k in chosen for part in _PARTS]
        return cls(times, box.of_signals.from_unit(np.ascontiguousarray(table)), tuple(further))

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


def slack(times: np.ndarray) -> np.ndarray:
    """By how much each step between some times may differ from another, and still be alike. The runtime's
    schedule.h has the same."""
    return _SAME_STEP * np.diff(times) + 2 * np.finfo(float).eps * np.abs(times[1:])


def are_even(times: np.ndarray) -> bool:
    """Whether all steps are alike."""
    return bool(np.ptp(np.diff(times)) <= slack(times).max())


def increasing(times: Any, what: str) -> np.ndarray:
    """`times` as an array, if they are two or more and increase."""
    times = flat(as_numbers(times, what))
    if times.ndim != 1 or len(times) < 2 or not (np.isfinite(times).all() and np.all(np.diff(times) > 0)):
        raise InputError(f"{what} must be two or more finite numbers that increase")
    return times


def _sampled(value: Any, ends: np.ndarray) -> Any:
    """A vector may have a function for some of its components."""
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return [[each(end) if callable(each) else each for each in value] for end in ends.tolist()]
    return as_array(list(map(value, ends.tolist())), "a signal") if callable(value) else value


def _checked(limits: Range, value: Any, ends: np.ndarray, extrapolate: bool) -> np.ndarray | float:
    series = flat(as_array(value, f"the signal {limits.name}"))
    if series.size == 1:
        return limits.check(series, extrapolate)
    if series.shape != ends.shape:
        found = len(series) if series.ndim == 1 else "a nested list"
        raise InputError(
            f"the signal {limits.name} needs a number, a function of time, or one value for each of the "
            f"{len(ends)} steps, not {found}"
        )
    if series.dtype.kind in "fiub" and np.all((limits.low <= series) & (series <= limits.high)):
        return series
    numbers = np.empty(len(ends))
    for step, each in enumerate(series):
        try:
            numbers[step] = limits.check(each, extrapolate)
        except InputError as error:
            raise InputError(f"in the step to time {ends[step]:.9g}: {error}") from None
    return numbers
