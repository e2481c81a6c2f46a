"""The signals and the time steps on which a model is trained and tested.

To training, a signal is one more axis of the box. The ends of that axis stand for the two constant signals.
Any other point stands for a signal that is drawn at random, with the whole point as its seed. So the search,
the checkpoints and the tests treat signals as they treat parameters, and another point has other signals.
In the same way, a point is the seed of its steps if a problem has a range of those.
"""

import math
import random
from collections.abc import Callable

import numpy as np

# A seed keeps so many digits of a point, so that it does not depend on how a logarithm is rounded.
_DIGITS = 9
# The longest mean time between two changes, as a share of all steps.
_SLOWEST = 1 / 3
# With a range of steps, this share of the runs has the trained ones, and as many have one other length.
_PLAIN = 1 / 4

# Unlike NumPy's, this stream stays the same from one version to the next.
Draw = Callable[[], float]


def waveform(unit: np.ndarray, axis: int, steps: int) -> np.ndarray:
    """The value from 0 to 1 in each step, of the signal on an axis at a point of the unit cube."""
    if (level := round(float(unit[axis]), _DIGITS)) in (0, 1):
        return np.full(steps, level)
    draw = _stream(axis, unit)
    return _KINDS[int(len(_KINDS) * draw())](draw, steps)


def varied_times(
    unit: np.ndarray, times: np.ndarray, shortest: float, longest: float
) -> tuple[np.ndarray, list[float]]:
    """As many `times` as the trained ones and within those, for a point of the unit cube; and further times.

    Runs of equally long steps follow each other. Short ones alone would never reach the later states, so
    the time that is left over passes before one of the runs, in steps that end at the further times.
    """
    draw, steps, span = _stream("steps", unit), len(times) - 1, times[-1] - times[0]
    if (kind := draw()) < _PLAIN:
        return times, []
    runs = np.zeros(steps, dtype=int) if kind < 2 * _PLAIN else _changes(draw, steps)
    # Half of the lengths are at an end of the range. Their digits do not depend on how a power is rounded.
    shares = np.clip([2 * draw() - 0.5 for _ in range(steps + 1)], 0, 1)
    lengths = np.array([float(f"{shortest * (longest / shortest) ** each:.9e}") for each in shares])[runs]
    # Long steps leave room for the rest.
    latest = span - min(shortest, span / steps / 2) * np.arange(steps)[::-1]
    ends, further = np.minimum(np.cumsum(lengths), latest), []
    if runs.any() and (spare := span - ends[-1]) > span / steps:
        first = int(np.searchsorted(runs, int(draw() * (runs[-1] + 1))))
        start, count = ends[first - 1] if first else 0.0, math.ceil(spare / span * steps)
        further = (times[0] + start + spare * np.arange(1, count + 1) / count).tolist()
        ends[first:] += spare
    return np.concatenate([times[:1], np.minimum(times[0] + ends, times[-1])]), further


def _stream(name: object, unit: np.ndarray) -> Draw:
    return random.Random(repr([name, *np.round(unit, _DIGITS).tolist()])).random


def _changes(draw: Draw, steps: int) -> np.ndarray:
    """For each step, how many changes there have been. Their pace is even on a logarithmic scale."""
    dwell = max(_SLOWEST * steps, 2.0) ** draw()
    return np.cumsum([draw() * dwell < 1 for _ in range(steps)])


def _on_and_off(draw: Draw, steps: int) -> np.ndarray:
    return (_changes(draw, steps) + (draw() < 0.5)) % 2.0


def _stairs(draw: Draw, steps: int) -> np.ndarray:
    return np.array([draw() for _ in range(steps + 1)])[_changes(draw, steps)]


def _ramps(draw: Draw, steps: int) -> np.ndarray:
    """Half of the corners are at an end of the range."""
    corners = np.unique([0, *np.flatnonzero(np.diff(_changes(draw, steps))), steps - 1])
    return np.interp(np.arange(steps), corners, np.clip([2 * draw() - 0.5 for _ in corners], 0, 1))


def _noise(draw: Draw, steps: int) -> np.ndarray:
    share = draw()
    return share * np.array([draw() for _ in range(steps)]) + (1 - share) * _ramps(draw, steps)


_KINDS = (_on_and_off, _stairs, _ramps, _noise)
