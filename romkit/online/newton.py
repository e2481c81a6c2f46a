"""Newton's method that keeps a factorisation for as long as Anderson acceleration converges with it."""

import math
from abc import ABC, abstractmethod

import numpy as np

FACTORISATIONS = 30
DEPTH = 20
SMALLEST_DAMPING = 1 / 256
# A Newton step this small that a new factorisation cannot shrink is round-off.
ROUND_OFF = 1e-9


class System(ABC):
    """Equations R(u) = 0, with an approximate inverse of their Jacobian.

    Attributes:
        patience: How many iterations cost as much as one factorisation.
        factorised: Whether `solve` has a factorisation worth trying.
        excess: How much too stiff that factorisation may be. Its corrections understate the error as much.
        iterations: Back-substitutions so far.
        factorisations: Factorisations so far.
        error: The relative size of the last correction.
    """

    patience = 25.0
    factorised, excess = False, 1.0
    iterations = factorisations = 0
    error = math.inf

    @abstractmethod
    def residual(self, u: np.ndarray) -> np.ndarray:
        """R(u). It may hold NaN."""

    @abstractmethod
    def factorise(self) -> bool:
        """Factorise the Jacobian at the last residual's u. Return False if it is singular or not finite."""

    @abstractmethod
    def solve(self, residual: np.ndarray) -> np.ndarray:
        """Apply the factorisation."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the ranks that share u."""
        return values

    def magnitude(self, u: np.ndarray) -> np.ndarray:
        """What a correction is measured against: one size, or one for each unknown."""
        return np.sqrt(self.total(np.asarray(u @ u)))

    def renew(self) -> bool:
        """Factorise, and count it."""
        self.factorisations += 1
        self.factorised, self.excess = self.factorise(), 1.0
        return self.factorised

    def correction(self, u: np.ndarray) -> np.ndarray:
        """The step from u, with the factorisation at hand."""
        self.iterations += 1
        return -self.solve(self.residual(u))


def newton(system: System, u: np.ndarray, tol: float, persist: bool = True) -> np.ndarray | None:
    """The root near u, to the relative error `tol`, or None. The last residual is evaluated at the root.

    Without `persist` it gives up once a step needs heavy damping, or a few need any.
    """
    floor, damped = 1e-6 * system.magnitude(u) + 1e-150, 0
    with np.errstate(all="ignore"):
        for _ in range(FACTORISATIONS):
            fresh, residual = not system.factorised, system.residual(u)
            if fresh and not system.renew():
                return None
            system.iterations += 1
            iteration = _Iteration(system, u, -system.solve(residual), floor)
            if system.error * system.excess <= tol:
                return u
            if fresh and not iteration.damp(SMALLEST_DAMPING if persist else 0.25):
                system.residual(u)
                return u if system.error <= ROUND_OFF else None
            if iteration.accelerate(tol):
                return iteration.u
            u, system.factorised, damped = iteration.u, False, damped + iteration.damped
            if damped > 2 and not persist:
                break
    return None


class _Iteration:
    """Steps with one factorisation. `u` is the best iterate, and `system.error` the size of its step."""

    def __init__(self, system: System, u: np.ndarray, step: np.ndarray, floor: np.ndarray) -> None:
        self.system, self.u, self.floor = system, u, floor
        self.weights = 1 / np.fmax(np.fmax(system.magnitude(u), system.magnitude(u + step)), floor)
        self.last = (u, step)
        self.sizes = [self._size(step)]
        self.moves, self.changes = np.empty((2, DEPTH, len(u)))
        self.gram = np.zeros((DEPTH, DEPTH))
        self.damped = False
        # The largest ratio of a move to the change in the step that it caused.
        self.stiffness = 1.0
        system.error = self.sizes[0]

    def damp(self, smallest: float) -> bool:
        """Take as much of a Newton step as shrinks the next one (Deuflhard's monotonicity test)."""
        damping, step = 1.0, self.last[1]
        while damping >= smallest and math.isfinite(self.sizes[0]):
            trial = self.u + damping * step
            following = self.system.correction(trial)
            if self._size(following) <= (1 - damping / 4) * self.sizes[0]:
                self._record(trial, following)
                self.damped = damping < 1
                return True
            damping /= 2 if self.sizes[0] > ROUND_OFF else math.inf
        return False

    def accelerate(self, tol: float) -> bool:
        """Iterate until the error is below `tol` (True), or until a new factorisation is cheaper."""
        while math.isfinite(self.sizes[-1]) and not self.damped:
            excess = min(self.system.excess, self.stiffness if len(self.sizes) > 1 else math.inf)
            if self.sizes[-1] * excess <= tol:
                # The weights date from the first step, which may have overshot by far.
                u, step = self.last
                relative = step / np.fmax(self.system.magnitude(u), self.floor)
                if self.system.total(np.asarray(relative @ relative)) <= 4 * tol**2:
                    self.u = u
                    return True
            if self._is_slow(tol):
                break
            trial = self._extrapolate()
            self._record(trial, self.system.correction(trial))
        return False

    def _is_slow(self, tol: float) -> bool:
        if len(self.sizes) < 4:
            return self.sizes[-1] > 10 * self.sizes[0]
        window = min(len(self.sizes) - 1, 5)
        best, before = min(self.sizes), min(self.sizes[:-window])
        patience = self.system.patience
        return best >= before or best * (best / before) ** (patience / window) > tol

    def _extrapolate(self) -> np.ndarray:
        u, step = self.last
        count = min(len(self.sizes) - 1, DEPTH)
        if not count:
            return u + step
        gram, changes = self.gram[:count, :count], self.changes[:count]
        scale = 1 / np.sqrt(np.diag(gram) + 1e-300)
        right = scale * self.system.total(changes @ (self.weights * step))
        mixing = scale * np.linalg.solve(scale[:, None] * gram * scale + 1e-13 * np.eye(count), right)
        return u + step - mixing @ self.moves[:count]

    def _record(self, u: np.ndarray, step: np.ndarray) -> None:
        slot, count = (len(self.sizes) - 1) % DEPTH, min(len(self.sizes), DEPTH)
        change = step - self.last[1]
        self.moves[slot], self.changes[slot] = u - self.last[0] + change, self.weights * change
        products = self.system.total(self.changes[:count] @ self.changes[slot])
        self.gram[slot, :count] = self.gram[:count, slot] = products
        if self.system.excess > 1:
            self.stiffness = max(
                self.stiffness, self._size(u - self.last[0]) / math.sqrt(products[slot] + 1e-300)
            )
        self.last = (u, step)
        self.sizes.append(self._size(step))
        if self.sizes[-1] < self.system.error:
            self.u, self.system.error = u, self.sizes[-1]

    def _size(self, step: np.ndarray) -> float:
        weighted = self.weights * step
        return float(np.sqrt(self.system.total(np.asarray(weighted @ weighted))))
