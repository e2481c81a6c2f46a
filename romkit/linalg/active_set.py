"""The least-squares problem on the active columns of NNLS, kept as an updated thin QR factorisation."""

import numpy as np
import scipy.linalg

# A column this close to the span of the active ones would make the triangular factor singular.
DEPENDENT = 1e-12


class ActiveSet:
    """Minimises ‖Σ xⱼ gⱼ − b‖ over a changing set of columns gⱼ.

    Attributes:
        indices: The names of the active columns, in the factor's order.
        weights: Their positive weights.
        solves: The number of least-squares solves so far.
    """

    def __init__(self, target: np.ndarray, indices: np.ndarray, columns: np.ndarray) -> None:
        """Start from `columns` (k, rows), without those that are dependent or get no positive weight."""
        self.target = target
        self.solves = 0
        self.indices, self.weights = indices[:0], np.empty(0)
        self._q, self._r = np.empty((len(target), 0), order="F"), np.empty((0, 0), order="F")
        if not len(indices):
            return
        q, r = scipy.linalg.qr(columns.T, mode="economic", check_finite=False)
        if len(r) < len(indices) or np.any(np.abs(np.diag(r)) <= 1e3 * DEPENDENT):
            q, r, order = scipy.linalg.qr(columns.T, mode="economic", pivoting=True, check_finite=False)
            rank = int(np.sum(np.abs(np.diag(r)) > 1e3 * DEPENDENT))
            q, r, indices = q[:, :rank], r[:rank, :rank], indices[order[:rank]]
        self._q, self._r, self.indices = np.asfortranarray(q), np.asfortranarray(r), indices
        self.weights = self._solve()
        while np.any(self.weights <= 0):
            self._remove(np.flatnonzero(self.weights <= 0))
            self.weights = self._solve()

    def residual(self) -> np.ndarray:
        """b − Σ xⱼ gⱼ."""
        q = self._q[:, : len(self.indices)]
        rest = self.target - q @ (self.target @ q)
        # Without a second pass, a small residual's gradient would be round-off.
        return rest - q @ (rest @ q) if rest @ rest < 1e-10 * (self.target @ self.target) else rest

    def enter(self, index: int, column: np.ndarray) -> bool:
        """Add a unit column and restore feasibility. Return False if it cannot lower the residual."""
        if not self._append(index, column):
            return False
        trial = self._solve()
        if trial[-1] <= 0:
            self.indices = self.indices[:-1]
            return False
        weights = np.append(self.weights, 0.0)
        while np.any(trial <= 0):
            blocking = np.flatnonzero(trial <= 0)
            ratios = weights[blocking] / (weights[blocking] - trial[blocking])
            weights += ratios.min() * (trial - weights)
            weights[blocking[np.argmin(ratios)]] = 0.0
            self._remove(np.flatnonzero(weights <= 0))
            weights = weights[weights > 0]
            trial = self._solve()
        self.weights = trial
        return True

    def _solve(self) -> np.ndarray:
        self.solves += 1
        size = len(self.indices)
        if size == 0:
            return np.empty(0)
        # Whole columns of the buffer are contiguous, so LAPACK reads the factor in place.
        return scipy.linalg.lapack.dtrtrs(self._r[:, :size], self.target @ self._q[:, :size])[0]

    def _append(self, index: int, column: np.ndarray) -> bool:
        size = len(self.indices)
        q = self._q[:, :size]
        coordinates = column @ q
        rest = column - q @ coordinates
        correction = rest @ q
        rest -= q @ correction
        length = np.linalg.norm(rest)
        if length <= DEPENDENT or size == len(column):
            return False
        if size == self._q.shape[1]:
            self._q = np.asfortranarray(np.pad(self._q, [(0, 0), (0, 64 + size // 2)]))
            self._r = np.asfortranarray(np.pad(self._r, (0, 64 + size // 2)))
        self._q[:, size] = rest / length
        self._r[:size, size] = coordinates + correction
        self._r[size, :size] = 0.0
        self._r[size, size] = length
        self.indices = np.append(self.indices, index)
        return True

    def _remove(self, positions: np.ndarray) -> None:
        for position in positions[::-1]:
            size = len(self.indices)
            if position < size - 1:
                q, r = scipy.linalg.qr_delete(
                    self._q[:, :size], self._r[:size, :size], position, 1, "col", True, False
                )
                # SciPy works in place where it can, and then these copy nothing.
                self._q[:, : size - 1], self._r[: size - 1, : size - 1] = q[:, : size - 1], r[: size - 1]
            self.indices = np.delete(self.indices, position)
