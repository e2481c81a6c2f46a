"""Gives each field and each equation a scale of its own, so that no unit changes a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from romkit.full.factors import on_array
from romkit.full.linearisation import Linearisation
from romkit.full.model import FullModel, Snapshot
from romkit.full.stepping.newton import NOISE

# A derivative counts as the change that it predicts over this distance in the unit cube.
REACH = 0.1
# Scales are measured again once one group has grown this many times more than another.
_OUTGROWN = 4.0
# A component's equation is in a unit of its own if its forces are this far below its field's.
_WEAK_EQUATION = 1e-3
# A field that is only round-off gets the size at which that is this share of the tolerance.
_UNNOTICED = 1e-3
# A field may pass through zero while others do not. Below the first share of its largest size its error
# is measured against that share; below the second it counts as zero, and against the largest size itself.
_FADING, _VANISHED = 1e-3, 1e-8
# No group's equations weigh less than this share of another's, in a Galerkin projection.
_LEAST_WEIGHT = 1e-2


@dataclass(frozen=True)
class _Peak:
    """The `row` of a snapshot in which some field is at its largest, its `index`, and its `step`."""

    snapshot: Snapshot
    step: int
    index: int
    row: np.ndarray


class Balance:
    """Sorts the components into *groups* that share a unit: the fields, and any component that stands
    apart from its field. It sets the scales of the model's default norms.

    Attributes:
        groups: The group of each component.
        sizes: The largest norm of each group so far, or that of its round-off. Zero if it has had neither.
        forces: The dual norm of the forces in each group's equations.
        weights: What each group's equations are multiplied by in a Galerkin projection.
    """

    def __init__(self, model: FullModel, accuracy: float) -> None:
        self.model, self.components, self.accuracy = model, model.components, accuracy
        self.groups = np.zeros(len(self.components), dtype=np.intp)
        self.sizes, self.floors, self.forces, self.weights = np.zeros(1), np.zeros(1), np.ones(1), np.ones(1)
        self._peaks: dict[int, _Peak] = {}
        self._largest = np.zeros(len(self.components))
        self._signs = np.random.default_rng(model.comm.rank).choice([-1.0, 1.0], model.layout.owned)
        model.norm.scales = model.test_norm.scales = None

    @property
    def several(self) -> bool:
        """Whether there is more than one group."""
        return len(self.sizes) > 1

    @property
    def has_idle_group(self) -> bool:
        """Whether one of several has been zero so far."""
        return self.several and not self.sizes.all()

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each group, as an owned vector."""
        return values[self.groups][self.components.owned]

    def update(self, snapshots: Sequence[Snapshot]) -> bool:
        """Take in new solves. Return whether the scales have changed, so that bases must be made anew."""
        were_small, were_several, was_zero = (
            self.components.small(self._largest),
            self.several,
            not self._peaks,
        )
        for snapshot in snapshots:
            self._find_peaks(snapshot)
        if not self._peaks:
            return False
        grown = np.maximum(self._by_group(self._largest), self.floors)
        seen = self.sizes > 0
        growth = grown[seen] / self.sizes[seen]
        outgrown = grown[~seen].any() or growth.max() > _OUTGROWN * growth.min()
        if not outgrown and np.array_equal(were_small, self.components.small(self._largest)):
            return False
        self._measure()
        return was_zero or were_several or self.several

    def norms(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The unscaled norm of each group, over rows with the given weights."""
        return self._by_group(np.sqrt(weights @ self._norms(rows) ** 2))

    def references(self, norms: np.ndarray) -> np.ndarray:
        """What each group's error is measured against, in a solution whose groups have these norms."""
        largest = np.maximum(self.sizes, norms)
        shares = np.divide(norms, largest, out=np.zeros(len(norms)), where=largest > 0)
        expected = shares.max() * largest
        own = np.maximum(norms, np.maximum(_FADING * expected, shares.max() * self.floors))
        return np.where(norms < _VANISHED * expected, expected, own)

    def unevenness(self, rows: np.ndarray, weights: np.ndarray) -> float:
        """The ratio of the largest to the smallest of a solution's `references`, each in its own scale."""
        seen = self.sizes > 0
        shares = self.references(self.norms(rows, weights))[seen] / self.sizes[seen]
        return float(shares.max() / shares.min()) if shares.any() else 1.0

    def stirs(self, residuals: np.ndarray) -> np.ndarray:
        """For each row, whether it drives a group that has been zero so far. No scale could weigh that."""
        if not self.has_idle_group:
            return np.zeros(len(residuals), dtype=bool)
        return self.model.total(np.abs(residuals) @ self.spread(self.sizes == 0)) > 0

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        """(rows, components). A user's norm need not split into components, so it is not asked."""
        images = self.model.norm.multiply(rows) if self.model.problem.norm is None else rows
        return np.sqrt(
            np.abs([self.components.sums(row * image) for row, image in zip(rows, images, strict=True)])
        )

    def _by_group(self, norms: np.ndarray) -> np.ndarray:
        return np.sqrt(np.bincount(self.groups, norms**2))

    def _find_peaks(self, snapshot: Snapshot) -> None:
        steps = len(snapshot.times)
        factors = np.where(np.arange(len(snapshot.rows)) < steps, 1.0, REACH)
        norms = factors[:, None] * self._norms(snapshot.rows)
        for component in np.flatnonzero(norms.max(0) > self._largest).tolist():
            row = int(norms[:, component].argmax())
            self._peaks[component] = _Peak(
                snapshot, min(row, steps - 1), row, factors[row] * snapshot.rows[row]
            )
        self._largest = np.maximum(self._largest, norms.max(0))

    def _measure(self) -> None:
        """Find the groups and their scales, from the Jacobian where each field is at its largest."""
        model, parts = self.model, self.components
        if len(parts) == 1:
            self.sizes = self._largest
            return
        model.norm.scales = model.test_norm.scales = None
        # The norm of a component whose values are of size one.
        units = self._norms(self._signs[None])[0]
        values, peaks = self._largest / units, self._chosen_peaks()
        induced, gross = np.zeros((2, len(parts)))
        for peak in peaks:
            matrix = self._jacobian(peak)
            if (parts.mixed or parts.small(values).any()) and model.direct.factorise(matrix):
                induced = np.maximum(induced, model.direct.influence @ parts.sizes(peak.row))
            else:
                model.direct.measure(matrix)
            apart = parts.apart(values, induced)
            gross = np.fmax(gross, model.direct.blocks @ np.where(apart, values, parts.of_fields(values)))
        apart |= gross < _WEAK_EQUATION * parts.of_fields(gross)
        names = np.where(apart, len(parts) + np.arange(len(parts)), parts.fields)
        self.groups = np.unique(names, return_inverse=True)[1]
        noise = NOISE / (_UNNOTICED * self.accuracy) * induced
        self.floors = self._by_group(noise * units)
        self.sizes = np.maximum(self._by_group(self._largest), self.floors)
        self.forces = self.weights = np.ones(len(self.sizes))
        if self.several:
            self._scale(peaks, noise[parts.owned] * self._signs)
        model.release()

    def _chosen_peaks(self) -> list[_Peak]:
        """Those of each field's largest component, and of each that is small beside its field."""
        parts, largest = self.components, self._largest
        leading = [
            max(np.flatnonzero(parts.fields == each).tolist(), key=lambda c: largest[c])
            for each in set(parts.fields)
        ]
        peaks = [
            self._peaks[c]
            for c in sorted({*leading, *np.flatnonzero(parts.small(largest)).tolist()})
            if largest[c]
        ]
        return [peak for index, peak in enumerate(peaks) if not any(_same(peak, e) for e in peaks[:index])]

    def _jacobian(self, peak: _Peak) -> scipy.sparse.csr_array:
        """With laws, the first step stands in, which needs no replay of their internal variables."""
        return Linearisation(self.model, peak.snapshot, 0 if self.model.laws else peak.step).matrix()

    def _scale(self, peaks: list[_Peak], noise: np.ndarray) -> None:
        model, layout, free = self.model, self.model.layout, ~self.model.conditions.fixed
        masks = self.spread(np.arange(len(self.sizes))) == np.arange(len(self.sizes))[:, None]
        forces = np.zeros(len(self.sizes))
        for peak in peaks:
            matrix, squares = self._jacobian(peak), np.zeros(len(self.sizes))
            # Components count one by one, since their sum may cancel, as it does in div u = 0.
            for component in range(len(self.components)):
                direction = (peak.row + noise) * (self.components.owned == component)
                response = layout.collect(matrix @ layout.local(direction)) * free
                squares += model.test_norm.dual_norms(response * masks) ** 2
            forces = np.fmax(forces, np.sqrt(squares))
        sizes, self.forces = _positive(self.sizes), _positive(forces)
        ghosted = layout.with_ghosts(1.0 * masks * free)
        couplings = model.total(ghosted @ (abs(on_array(layout, matrix)) @ ghosted.T))
        self.weights = galerkin_weights(couplings, sizes * self.forces)
        if model.problem.norm is None:
            model.norm.scales = self.spread(1 / sizes)
        if model.problem.test_norm is None:
            # Test vectors are kept in single precision, whose range is narrow.
            model.test_norm.scales = self.spread(self.forces / np.exp(np.log(self.forces).mean()))


def galerkin_weights(couplings: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Weights for the equations of each group, whose products with their units do not depend on those.

    Where two groups act on each other, the weights make both actions equally strong. That keeps a symmetric
    or a conservative form as it is. Otherwise every group counts the same.

    Args:
        couplings: The sum of |J| over each pair of groups.
        energies: Each group's size times its force.
    """
    count, faint = len(energies), 1e-4
    row, column = np.nonzero(np.triu((couplings > 0) & (couplings.T > 0), 1))
    matrix = np.vstack([np.eye(count)[row] - np.eye(count)[column], faint * np.eye(count)])
    balances = np.log(couplings[column, row] * energies[row] / (couplings[row, column] * energies[column]))
    shares = np.exp(np.linalg.lstsq(matrix, np.concatenate([balances, np.zeros(count)]))[0])
    weights = np.maximum(shares / shares.max(), _LEAST_WEIGHT) / energies
    return weights / np.exp(np.log(weights).mean())


def _same(one: _Peak, other: _Peak) -> bool:
    return one.snapshot is other.snapshot and one.index == other.index


def _positive(sizes: np.ndarray) -> np.ndarray:
    """A group of size zero is zero in every vector, so any scale will do for it."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
