"""The signals on which a model is trained and tested.

To training, a signal is one more axis of the box. The ends of that axis stand for the two constant signals.
Any other point stands for a signal that is drawn at random, with the whole point as its seed. So the search,
the checkpoints and the tests treat signals as they treat parameters, and another point has other signals.
"""

import random
from collections.abc import Callable

import numpy as np

# A seed keeps so many digits of a point, so that it does not depend on how a logarithm is rounded.
_DIGITS = 9
# The longest mean time between two changes, as a share of all steps.
_SLOWEST = 1 / 3

# Unlike NumPy's, this stream stays the same from one version to the next.
Draw = Callable[[], float]


def waveform(unit: np.ndarray, axis: int, steps: int) -> np.ndarray:
    """The value from 0 to 1 in each step, of the signal on an axis at a point of the unit cube."""
    if (level := round(float(unit[axis]), _DIGITS)) in (0, 1):
        return np.full(steps, level)
    draw = random.Random(repr([axis, *np.round(unit, _DIGITS).tolist()])).random
    return _KINDS[int(len(_KINDS) * draw())](draw, steps)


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
