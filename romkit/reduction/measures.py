"""The sizes of solutions and of their errors, field by field."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import FullModel, Snapshot
from romkit.online.residual import Answer
from romkit.reduction.balance import Balance

# Stands in for the size of a reduced solution that is zero, as a share of the smallest snapshot's.
_ZERO = 1e-6
# A solve from a guess ends near zero, and not on it. This share of the largest snapshot counts as zero.
_ROUND_OFF = 1e-14


class Measures:
    """Norms over the reported steps, which count by their lengths. Every method is collective.

    Attributes:
        sizes: The norm of each snapshot that has been added.
    """

    def __init__(self, model: FullModel, balance: Balance) -> None:
        self.model, self.balance, self.sizes = model, balance, list[float]()
        self._weights = model.reported()[1]

    @property
    def smallest(self) -> float:
        """The least size of a snapshot that is not zero. It stands in for the size of one that is."""
        return min((each for each in self.sizes if each), default=1.0)

    def steps(self, solution: Snapshot | Answer) -> np.ndarray:
        """Which of a solution's steps are reported."""
        return np.searchsorted(solution.times, self.model.reported_times(solution.mu))

    def reported(self, snapshot: Snapshot) -> np.ndarray:
        """A solution at those."""
        return snapshot.rows[self.steps(snapshot)]

    def size(self, snapshot: Snapshot) -> float:
        """The norm of a solution."""
        return self._size(self.reported(snapshot))

    def or_zero(self, sizes: np.ndarray) -> np.ndarray:
        """The sizes of reduced solutions, to divide by."""
        return np.maximum(sizes, _ZERO * self.smallest)

    def relative(self, gap: np.ndarray, exact: np.ndarray) -> float:
        """The relative error of the worst field, from owned rows at the reported steps or the first few."""
        size, balance, weights = self._size(exact), self.balance, self._first(len(exact))
        if not size or self.model.norm.scales is None:
            return self._norm(gap) / (size or self.smallest)
        gaps, references = balance.norms(gap, weights), balance.references(balance.norms(exact, weights))
        return float(np.max(gaps[references > 0] / references[references > 0]))

    def variation(self, snapshots: Sequence[Snapshot]) -> float:
        """The share of a typical solution that is not a constant, in the field where that is least."""
        parts, shares = self.model.components, []
        for rows in map(self.reported, snapshots):
            means = parts.sums(self._weights @ rows) / parts.counts
            varying, whole = (
                parts.sums(self._weights @ each**2) for each in (rows - means[parts.owned], rows)
            )
            varying, whole = np.bincount(parts.fields, varying), np.bincount(parts.fields, whole)
            shares.append(np.min(varying[whole > 0] / whole[whole > 0], initial=1.0))
        return float(np.sqrt(np.median(shares)))

    def _size(self, rows: np.ndarray) -> float:
        size = self._norm(rows)
        return size if size > _ROUND_OFF * max(self.sizes, default=0.0) else 0.0

    def _norm(self, rows: np.ndarray) -> float:
        return float(np.sqrt(self._first(len(rows)) @ self.model.norm.inner.norms(rows) ** 2))

    def _first(self, count: int) -> np.ndarray:
        """The weights of a run that stops after so many steps."""
        weights = self._weights[:count]
        return weights if count == len(self._weights) else weights * (self._weights.sum() / weights.sum())
