"""Newton's method that keeps a factorisation for as long as Anderson acceleration converges with it.

A small correction proves little by itself. Factors that are old or rounded may be far stiffer than the
Jacobian at the root, and then understate the error as much. So each root is put to a test: see push.py.
"""

import math

import numpy as np

from romkit.full.stepping.anderson import Anderson
from romkit.full.stepping.push import LARGEST_EXCESS, understatement
from romkit.full.stepping.system import TINY, System

FACTORISATIONS = 30
SMALLEST_DAMPING = 1 / 256
# A Newton step this small that a new factorisation cannot shrink is round-off.
ROUND_OFF = 1e-9
# The relative size of a few rounding errors.
NOISE = 1e-14
# A field has woken if one correction makes it this many times larger. So many may wake each other in turn.
_WOKEN, _CHAIN = 10.0, 3
# Undamped steps have found the root once they are this small, if that takes no more than so many.
_NEAR, _UNDAMPED = 1e-4, 20


def newton(
    system: System, u: np.ndarray, tol: float, persist: bool = True, round_off: float = ROUND_OFF
) -> np.ndarray | None:
    """The root near u, to the relative error `tol`, or None. The last correction is always taken.

    Args:
        system: The equations.
        u: The first guess.
        tol: The relative error to reach.
        persist: If False, give up once a step needs heavy damping, or a few need any.
        round_off: The relative error that will do where round-off keeps the steps above `tol`.
    """
    guess, damped, doubted = u, 0, 0.0
    with np.errstate(all="ignore"):
        for _ in range(FACTORISATIONS):
            fresh, residual = not system.factorised, system.residual(u)
            if fresh and not system.renew():
                return None
            system.iterations += 1
            iteration = _Iteration(system, u, -system.solve(residual), guess, tol)
            first, damping = iteration.sizes[0], 1.0
            small = fresh and first <= max(tol, round_off)
            # Exact steps that stay small and do not grow need no other proof, as at a kink.
            if small and not system.rounded() and first <= max(2 * doubted, NOISE):
                return u + iteration.last[1]
            if fresh and first > tol:
                damping = iteration.damp(1.0 if small else SMALLEST_DAMPING if persist else 0.25)
                if damping < 1 and not small and _is_round_off(system, iteration.best[1]):
                    continue
                if not (damping or small):
                    return None
            stuck = not damping
            settled = stuck or (damping == 1 and iteration.accelerate())
            if settled and not system.strict:
                system.excess = understatement(system, *iteration.best)
                if system.excess <= LARGEST_EXCESS and (stuck or iteration.accelerate()):
                    return np.add(*iteration.best)
                if small and system.excess > LARGEST_EXCESS:
                    system.distrust()
            u = np.add(*iteration.best) if settled else iteration.best[0]
            doubted = min(iteration.sizes) if settled else 0.0
            system.factorised, damped = False, damped + (0 < damping < 1)
            if damped > 2 and not persist:
                break
    return None


def undamped(system: System, u: np.ndarray, tol: float) -> np.ndarray | None:
    """A point near the root, by whole steps with new factors, or None.

    These may get there by way of worse points, which damping forbids: a slender body that turns is stretched
    by one step, and restored by the next.
    """
    with np.errstate(all="ignore"):
        for _ in range(_UNDAMPED):
            residual = system.residual(u)
            if not system.renew():
                return None
            system.iterations += 1
            step = system.solve(residual)
            u = u - step
            relative = step / (system.magnitude(u, tol) + TINY)
            size = math.sqrt(system.total(np.asarray(relative @ relative)))
            if not size > _NEAR:
                return u if math.isfinite(size) else None
    return None


def refine(system: System, u: np.ndarray, tol: float) -> np.ndarray | None:
    """The root of a linear system whose Jacobian is the one at a root that `newton` has just tested."""
    guess = u
    with np.errstate(all="ignore"):
        for last in (False, True):
            iteration = _Iteration(system, u, system.correction(u), guess, tol)
            if iteration.accelerate():
                return np.add(*iteration.best)
            u = iteration.best[0]
            if last or not system.renew():
                break
    return None


def _is_round_off(system: System, step: np.ndarray) -> bool:
    """Whether a step that new factors cannot shrink is nothing beside the earlier solutions; if so, take
    note. The round-off of 1 + ∇u does not shrink with u, so it is large beside a u that returns to zero."""
    if not system.has_past:
        return False
    relative = step / (system.magnitude(system.peak, math.inf) + TINY)
    share = float(np.sqrt(system.total(np.asarray(relative @ relative))))
    if not system.noise < share <= ROUND_OFF:
        return False
    system.noise = max(10 * share, NOISE)
    return True


class _Iteration(Anderson):
    """Steps towards the root, measured against the size of each field."""

    def __init__(
        self, system: System, u: np.ndarray, step: np.ndarray, guess: np.ndarray, tol: float
    ) -> None:
        self.tol = tol
        # A field whose root is zero gets no nearer than the round-off of its first guess.
        self.floor = np.finfo(float).eps / tol * system.magnitude(guess, math.inf) + TINY
        if system.noise:
            self.floor = np.fmax(self.floor, system.noise / tol * system.magnitude(system.peak, math.inf))
        sizes = np.fmax(system.magnitude(u, tol), system.magnitude(u + step, tol))
        super().__init__(system, u, step, 1 / np.fmax(sizes, self.floor))

    def damp(self, smallest: float) -> float:
        """Take the share of a Newton step that shrinks the next one (Deuflhard's monotonicity test).

        Return that share, or zero if there is none.
        """
        damping, (u, step) = 1.0, self.last
        while damping >= smallest and math.isfinite(self.sizes[0]):
            trial = u + damping * step
            following = self.system.correction(trial)
            if self.size(following) <= (1 - damping / 4) * self.sizes[0]:
                self.record(trial, following)
                return damping
            if self._wakes_a_field(trial, following, damping):
                return damping
            damping /= 2
        return 0.0

    def _wakes_a_field(self, u: np.ndarray, step: np.ndarray, damping: float) -> bool:
        """A field that the others drive to second order is at rest in the first step, and has no size by
        which to judge its next one. If the iteration settles once it has moved, go on from there."""
        weights = self.weights
        for _ in range(_CHAIN):
            sizes = self.system.magnitude(u + step, self.tol)
            woken = np.broadcast_to(sizes * weights > _WOKEN, u.shape)
            counts = self.system.total(np.array([np.sum(woken), np.sum(~woken & (self.last[1] != 0))]))
            if not counts.all():
                return False
            u, weights = u + step, np.fmin(weights, 1 / sizes)
            step = self.system.correction(u)
            size = np.sqrt(self.system.total(np.sum((weights * step) ** 2)))
            if size <= (1 - damping / 4) * min(self.sizes[0], 1.0):
                super().__init__(self.system, u, step, weights)
                return True
        return False

    def accelerate(self) -> bool:
        """Iterate until the error is below the tolerance (True), or until a new factorisation is cheaper."""
        tol = self.tol / self.system.excess
        while not (min(self.sizes) <= tol and self._is_still_within(tol)):
            if self.is_slow(tol):
                return False
            trial = self.extrapolate()
            self.record(trial, self.system.correction(trial))
        return True

    def _is_still_within(self, tol: float) -> bool:
        """The weights date from the first step, which may have overshot by far."""
        if len(self.sizes) == 1:
            return True
        u, step = self.best
        relative = step / np.fmax(self.system.magnitude(u, self.tol), self.floor)
        return bool(self.system.total(np.asarray(relative @ relative)) <= 4 * tol**2)
