"""The test of a root: pushed off it, does the iteration come back, and how well does it see the way?"""

import math

import numpy as np

from romkit.full.stepping.anderson import Anderson
from romkit.full.stepping.system import TINY, System, Verdict

# The relative size of the push: far above round-off, and small enough to act linearly.
PUSH = 1e-5
# How much of the push may be left in any one unknown.
LEFT = 0.1
# Factors that understate the error by more than this are made anew.
LARGEST_EXCESS = 30.0
# A push is at least this many times the round-off that the equations have shown.
_CLEAR = 1e3


def understatement(system: System, root: np.ndarray, step: np.ndarray) -> float:
    """How many times the error near a root may exceed the correction. `step` is the correction there.

    It pushes both ways, since a one-sided penalty is stiff on one side only.
    """
    unit = PUSH * system.typical(root) + TINY
    if system.noise:
        unit = np.maximum(unit, _CLEAR * system.noise * system.typical(system.peak))
    forward = _push(system, root, step, unit)
    return max(forward, _push(system, root, step, -unit)) if forward <= LARGEST_EXCESS else forward


def _push(system: System, root: np.ndarray, step: np.ndarray, unit: np.ndarray) -> float:
    """The same, from one push.

    After the push the error is known. Where the factors are too stiff, the corrections are smaller than
    that error; or some unknown does not come back at all, and the result is infinite. If the first
    correction is what it was in the last whole test of these factors, that test's verdict stands.
    """
    last = system.verdict
    pattern = system.pattern(root) if last is None else last.pattern
    u = root + unit * pattern
    first = system.correction(u) - step

    def anywhere(gap: np.ndarray, limit: float) -> bool:
        return bool(system.total(np.asarray(np.count_nonzero(~(np.abs(gap) <= limit)))))

    if last is not None and not anywhere(first / unit - last.response, 2 * LEFT / last.excess):
        return last.excess
    iteration, excess = Anderson(system, u, first, 1 / unit), 1.0
    while math.isfinite(iteration.sizes[-1]):
        excess = max(excess, iteration.size(u - root) / (iteration.sizes[-1] + TINY))
        u = iteration.extrapolate()
        if not anywhere((u - root) / unit, LEFT):
            system.verdict = Verdict(pattern, first / unit, excess)
            return excess
        if excess > LARGEST_EXCESS or len(iteration.sizes) > system.patience / 2:
            break
        iteration.record(u, system.correction(u) - step)
    return math.inf
