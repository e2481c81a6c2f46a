"""The paper's steady test space: the leading modes of the Riesz representatives of J(uₖ) ζᵢ."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.full.steady import SteadyModel
from romkit.kernels.subsets import chunks
from romkit.linalg.inner import InnerProduct
from romkit.linalg.pod import Modes, hapod, pod
from romkit.reduction.projection.base import RATIO, Kind, TestSpace

_BLOCK = 16
# The step of a finite difference, relative to the snapshot.
_DIFFERENCE = 1e-6


class RieszSpace(TestSpace):
    """Algorithm 4: n² Riesz solves and a POD, anew for each basis."""

    kind = Kind.RIESZ
    model: SteadyModel

    @property
    def inner(self) -> InnerProduct:
        """That of the test norm."""
        return self.model.test_norm.inner

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        images = np.empty((len(snapshots) * len(basis), basis.shape[1]))
        for index, snapshot in enumerate(snapshots):
            images[index * len(basis) : (index + 1) * len(basis)] = self.tangents(snapshot, basis)
        return pod(self.represent(images), self.inner, modes=RATIO * len(basis), images=images).vectors

    def tangents(self, snapshot: Snapshot, directions: np.ndarray) -> np.ndarray:
        """J(u) times each direction."""
        return self.model.apply("tangent", snapshot.mu, snapshot.rows[0], directions)

    def represent(self, images: np.ndarray) -> np.ndarray:
        """The Riesz representatives, of norm one. `images` is scaled to match.

        Unscaled, rough modes and stiff parameters would crowd the smooth ones out of the POD.
        """
        self.riesz_solves += len(images)
        vectors = np.empty_like(images)
        for part in chunks(len(images), _BLOCK):
            vectors[part] = self.model.test_norm.riesz(images[part])
        norms = self.inner.norms(vectors, images)
        for each in (vectors, images):
            each /= np.where(norms > 0, norms, 1.0)[:, None]
        return vectors


class IncrementalRieszSpace(RieszSpace):
    """Algorithm 5: only the 2n − 1 new pairs, by finite differences at the old snapshots, and HAPOD."""

    def reset(self) -> None:
        nothing = np.empty((0, self.model.layout.owned))
        self.modes, self.seen = Modes(nothing, np.empty(0)), (0, 0)
        self._bases: list[tuple[np.ndarray, float]] = []

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        old, known = self.seen
        pending: list[np.ndarray] = []
        for index, snapshot in enumerate(snapshots):
            if index < old:
                pending.append(self._differences(index, snapshot, basis[known:]))
            else:
                pending.append(self.tangents(snapshot, basis))
                size = self.model.norm.inner.norms(snapshot.solution)[0]
                self._bases.append(
                    (self.model.apply("value", snapshot.mu, snapshot.rows[0]), _DIFFERENCE * size)
                )
            if sum(map(len, pending)) >= RATIO * len(basis) or index == len(snapshots) - 1:
                self.absorb(np.vstack(pending), len(basis))
                pending = []
        self.seen = (len(snapshots), len(basis))
        return self.modes.vectors

    def absorb(self, images: np.ndarray, modes: int) -> None:
        """One step of HAPOD."""
        self.modes = hapod(self.modes, self.represent(images), self.inner, modes=RATIO * modes, images=images)

    def _differences(self, index: int, snapshot: Snapshot, directions: np.ndarray) -> np.ndarray:
        residual, step = self._bases[index]
        if not step:
            return self.tangents(snapshot, directions)
        return (
            self.model.apply("value", snapshot.mu, snapshot.rows[0] + step * directions) - residual
        ) / step
