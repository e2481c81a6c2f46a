"""Anderson acceleration: iterations with one factorisation."""

import math

import numpy as np

from romkit.full.stepping.system import System

DEPTH = 20
# Keeps the least-squares problem of nearly parallel changes regular.
_REGULARISATION = 1e-13


class Anderson:
    """Iterates and their steps, from which it extrapolates to where the step is zero.

    Attributes:
        weights: Of the norm in which steps are measured.
        last: The newest iterate and its step; `best` has the smallest step.
        sizes: The norm of each step so far.
    """

    def __init__(self, system: System, u: np.ndarray, step: np.ndarray, weights: np.ndarray) -> None:
        self.system, self.weights = system, weights
        self.last = self.best = (u, step)
        self.sizes = [self.size(step)]
        self._moves, self._changes = np.empty((2, DEPTH, len(u)))
        self._gram = np.zeros((DEPTH, DEPTH))

    def size(self, step: np.ndarray) -> float:
        """The norm of a step."""
        weighted = self.weights * step
        return math.sqrt(self.system.total(np.asarray(weighted @ weighted)))

    def extrapolate(self) -> np.ndarray:
        """The next iterate."""
        u, step = self.last
        count = min(len(self.sizes) - 1, DEPTH)
        if not count:
            return u + step
        gram, changes = self._gram[:count, :count], self._changes[:count]
        scale = 1 / np.sqrt(np.diag(gram) + 1e-300)
        right = scale * self.system.total(changes @ (self.weights * step))
        matrix = scale[:, None] * gram * scale + _REGULARISATION * np.eye(count)
        return u + step - (scale * np.linalg.solve(matrix, right)) @ self._moves[:count]

    def record(self, u: np.ndarray, step: np.ndarray) -> None:
        """Add an iterate with its step."""
        slot, count = (len(self.sizes) - 1) % DEPTH, min(len(self.sizes), DEPTH)
        change = step - self.last[1]
        self._moves[slot], self._changes[slot] = u - self.last[0] + change, self.weights * change
        products = self.system.total(self._changes[:count] @ self._changes[slot])
        self._gram[slot, :count] = self._gram[:count, slot] = products
        self.last, size = (u, step), self.size(step)
        if size < min(self.sizes):
            self.best = self.last
        self.sizes.append(size)

    def is_slow(self, tol: float) -> bool:
        """Whether a new factorisation would reach `tol` sooner."""
        if not math.isfinite(self.sizes[-1]):
            return True
        if len(self.sizes) < 4:
            return self.sizes[-1] > 10 * self.sizes[0]
        window = min(len(self.sizes) - 1, 5)
        best, before = min(self.sizes), min(self.sizes[:-window])
        return best >= before or best * (best / before) ** (self.system.patience / window) > tol
