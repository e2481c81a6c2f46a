"""An active set of NNLS that takes many columns at a time, by matrix products."""

import numpy as np
import scipy.linalg

# It works on the Gram matrix, which resolves a unit column's squared distance from the others down to this.
_RESOLVED = 1e-11
# A round ends once a column gains less than this share of what its first one did.
_FADED = 0.02


class BlockSet:
    """Minimises ‖Σ xⱼ gⱼ − b‖ over a changing set of unit columns gⱼ, with x > 0. Unlike Lawson and Hanson's
    steps, a round need not lower the residual.

    Attributes:
        indices: The names of the active columns; `columns` (k, rows) and `weights` are theirs.
        solves: The number of least-squares solves so far.
    """

    def __init__(self, target: np.ndarray, indices: np.ndarray, columns: np.ndarray) -> None:
        self.target, self.indices, self.columns, self.solves = target, indices, columns, 0
        self._gram = columns @ columns.T
        self._settle()

    def residual(self) -> np.ndarray:
        """b − Σ xⱼ gⱼ."""
        return self.target - self.weights @ self.columns

    def extend(self, indices: np.ndarray, candidates: np.ndarray, delta: float) -> None:
        """Take those candidates that lower the residual most, until it would be `delta`."""
        across, own, residual = self.columns @ candidates.T, candidates @ candidates.T, self.residual()
        inside = scipy.linalg.solve_triangular(self._factor, across, lower=True, check_finite=False)
        new = _forward_selection(
            own - inside.T @ inside, candidates @ residual, residual @ residual - delta**2
        )
        self._gram = np.block([[self._gram, across[:, new]], [across[:, new].T, own[np.ix_(new, new)]]])
        self.indices = np.append(self.indices, indices[new])
        self.columns = np.vstack([self.columns, candidates[new]])
        self._settle()

    def _settle(self) -> None:
        """Drop columns until all have positive weights."""
        kept, gram, right = np.arange(len(self.indices)), self._gram, self.columns @ self.target
        factor, weights = np.empty((0, 0)), np.empty(0)
        while len(kept):
            self.solves += 1
            factor, failed = scipy.linalg.lapack.dpotrf(
                gram[np.ix_(kept, kept)].T, lower=True, overwrite_a=True
            )
            if failed or (np.diag(factor) ** 2 < _RESOLVED / 10).any():
                _, order, rank, _ = scipy.linalg.lapack.dpstrf(gram[np.ix_(kept, kept)], tol=_RESOLVED)
                kept = kept[order[: min(rank, len(kept) - 1)] - 1]
                continue
            weights = scipy.linalg.cho_solve((factor, True), right[kept], check_finite=False)
            if (weights > 0).all():
                break
            kept = kept[weights > 0]
        self.indices, self.columns, self._gram = (
            self.indices[kept],
            self.columns[kept],
            gram[np.ix_(kept, kept)],
        )
        self._factor, self.weights = factor[: len(kept), : len(kept)], weights[: len(kept)]
        if len(kept):
            # One refinement makes up for the round-off of the normal equations.
            change = scipy.linalg.cho_solve(
                (factor, True), self.columns @ self.residual(), check_finite=False
            )
            self.weights = np.maximum(self.weights + change, 0.0)


def _forward_selection(gram: np.ndarray, gradient: np.ndarray, excess: float) -> list[int]:
    """Columns in the order of a Cholesky factorisation whose pivots lower the squared residual most, until
    that has fallen by `excess`."""
    lengths, rows = np.diag(gram).copy(), np.empty(gram.shape)
    chosen, first = list[int](), 0.0
    while excess > 0:
        gains = np.where(
            (gradient > 0) & (lengths > _RESOLVED), gradient**2 / np.maximum(lengths, _RESOLVED), 0
        )
        best, count = int(np.argmax(gains)), len(chosen)
        first = first or gains[best]
        if gains[best] <= _FADED * first:
            break
        rows[count] = (gram[best] - rows[:count, best] @ rows[:count]) / np.sqrt(lengths[best])
        gradient = gradient - np.sqrt(gains[best]) * rows[count]
        lengths -= rows[count] ** 2
        lengths[best], excess = 0.0, excess - gains[best]
        chosen.append(best)
    return chosen
