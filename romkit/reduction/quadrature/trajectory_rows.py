"""The EQ matrix of the paper's unsteady model, grown by its new rows only."""

import math

import numpy as np

from romkit.fem.mesh.entities import KINDS
from romkit.kernels.subsets import chunks
from romkit.linalg.inner import InnerProduct
from romkit.linalg.pod import Modes, hapod
from romkit.reduction.quadrature.element_forces import ElementForces
from romkit.reduction.quadrature.rules import LOOSE, allocate

_ROWS = 600


class TrajectoryRows:
    """G has a row for each mode, trajectory and step: far more than it has independent ones. So each
    trajectory's element forces are compressed in time, and the rows by HAPOD, both well below δ.

    Those rows add up to zero, which one idle entity would match. So one more row for each mode holds the
    gross force on it.
    """

    def __init__(self, forces: ElementForces) -> None:
        self.forces, self.model, self.delta = forces, forces.model, forces.delta
        model, entities = forces.model, forces.model.entities
        self.inner, self.gross = InnerProduct(comm=model.comm), np.empty((0, len(entities.codes)))
        self.rows, self.modes, self.trajectories = Modes(self.gross, np.empty(0)), 0, 0
        # Small entities get large weights, so their columns must be as exact as the large ones'.
        means = [
            model.total(np.bincount(entities.kinds, w, len(KINDS)).astype(float))
            for w in (entities.measures, None)
        ]
        self.sizes = entities.measures * means[1][entities.kinds] / means[0][entities.kinds]

    def matrix(self, test: np.ndarray) -> np.ndarray:
        """Gᵀ for the trajectories and the local test vectors so far, which must extend the last ones."""
        old, self.trajectories = self.trajectories, len(self.forces)
        pending: list[np.ndarray] = []
        self.gross = np.pad(self.gross, [(0, len(test) - self.modes), (0, 0)])
        for index in range(len(self.forces)):
            first = self.modes if index < old else 0
            shares = self._relative(self.forces.tested(index, test[first:]))
            self.gross[first:] += np.linalg.norm(shares, axis=1).T
            pending.append(shares.reshape(len(shares), math.prod(shares.shape[1:])).T)
            if sum(map(len, pending)) >= _ROWS or index == len(self.forces) - 1:
                rows, pending = np.vstack(pending) / self.sizes, []
                for part in chunks(len(rows), 2 * _ROWS):
                    tol = self.delta / 100 * np.sqrt(len(test) * len(self.forces))
                    self.rows = hapod(self.rows, rows[part], self.inner, tol=tol)
        self.modes, count = len(test), len(self.rows.values)
        matrix = allocate(self.model.entities, count + len(test), self.model.comm)
        scale = 1 / np.sqrt(max(len(test), 1) * len(self.forces))
        matrix[:, :count] = self.sizes[:, None] * self.rows.vectors.T * (scale * self.rows.values)
        matrix[:, count : count + len(test)] = self.gross.T * (
            scale / np.sqrt(len(self.forces)) * self.delta / LOOSE / 3
        )
        return matrix

    def _relative(self, shares: np.ndarray) -> np.ndarray:
        """Relative to the gross force on each mode."""
        gross = self.model.total(np.linalg.norm(shares, axis=1).sum(0))
        return shares / np.where(gross > 0, gross, 1.0)
