"""The EQ matrix of an unsteady model, grown by its new rows only."""

import math
from collections.abc import Sequence

import numpy as np

from romkit.fem.mesh.entities import KINDS
from romkit.full.model import FullModel, Snapshot
from romkit.kernels.inputs import State
from romkit.kernels.subsets import Term, chunks
from romkit.linalg.inner import InnerProduct
from romkit.linalg.pod import Modes, hapod, pod
from romkit.reduction.quadrature.rules import LOOSE, add_rows, allocate

_ROWS = 600


class TrajectoryRows:
    """G has a row for each mode, trajectory and step: far more than it has independent ones. So each
    trajectory's element forces are compressed in time, and the rows by HAPOD, both well below δ.

    Those rows add up to zero, which one idle entity would match. So one more row for each mode holds the
    gross force on it.
    """

    def __init__(self, model: FullModel, delta: float, forces: np.ndarray) -> None:
        """`forces` is an owned vector with the size of each equation."""
        self.model, self.delta, self.inner = model, delta, InnerProduct(comm=model.comm)
        # Undoing an orientation mixes the unknowns of one field only, so this is each local entry's size.
        probe = np.random.default_rng(model.comm.rank).uniform(1, 2, len(forces))
        self.scales = model.layout.local(probe * forces) / model.layout.local(probe)
        entities = model.entities
        self.forget_test_vectors()
        self.forces: list[list[tuple[Term, np.ndarray]]] = []
        # Small entities get large weights, so their columns must be as exact as the large ones'.
        means = [
            model.total(np.bincount(entities.kinds, w, len(KINDS)).astype(float))
            for w in (entities.measures, None)
        ]
        self.sizes = entities.measures * means[1][entities.kinds] / means[0][entities.kinds]

    def forget_test_vectors(self) -> None:
        """Keep only the element forces, so that the next test vectors need not extend the last."""
        nothing = np.empty((0, len(self.model.entities.codes)))
        self.rows, self.modes, self.gross = Modes(nothing, np.empty(0)), 0, nothing

    def matrix(self, snapshots: Sequence[Snapshot], test: np.ndarray) -> np.ndarray:
        """Gᵀ for the trajectories and the local test vectors so far, which must extend the last ones."""
        local, old = test * self.scales, len(self.forces)
        self.forces += [self._compressed(each) for each in snapshots[old:]]
        pending: list[np.ndarray] = []
        self.gross = np.pad(self.gross, [(0, len(test) - self.modes), (0, 0)])
        for index, forces in enumerate(self.forces):
            first = self.modes if index < old else 0
            shares = self._tested(forces, local[first:])
            self.gross[first:] += np.linalg.norm(shares, axis=1).T
            pending.append(shares.reshape(len(shares), math.prod(shares.shape[1:])).T)
            if sum(map(len, pending)) >= _ROWS or index == len(self.forces) - 1:
                rows, pending = np.vstack(pending) / self.sizes, []
                for part in chunks(len(rows), 2 * _ROWS):
                    tol = self.delta / 100 * np.sqrt(len(test) * len(self.forces))
                    self.rows = hapod(self.rows, rows[part], self.inner, tol=tol)
        self.modes, count = len(test), len(self.rows.values)
        matrix = allocate(self.model.entities, count + len(test), self.model.comm)
        scale = 1 / np.sqrt(max(len(test), 1) * len(snapshots))
        matrix[:, :count] = self.sizes[:, None] * self.rows.vectors.T * (scale * self.rows.values)
        matrix[:, count : count + len(test)] = self.gross.T * (
            scale / np.sqrt(len(snapshots)) * self.delta / LOOSE / 3
        )
        return matrix

    def _compressed(self, snapshot: Snapshot) -> list[tuple[Term, np.ndarray]]:
        """Each term's element forces, for a few combinations of the steps: (E, combinations, width)."""
        terms, forces = zip(*self.model.element_residuals(self.model.state(snapshot)), strict=True)
        forces = tuple(each / self.scales[term.dofs] for term, each in zip(terms, forces, strict=True))
        flat = np.hstack([each.reshape(len(each), -1) for each in forces]) / np.sqrt(len(snapshot.times))
        modes = pod(flat, self.inner, tol=self.delta / 1000 * np.linalg.norm(self.inner.norms(flat)))
        parts = np.split(
            modes.values[:, None] * modes.vectors, np.cumsum([each[0].size for each in forces])[:-1], 1
        )
        return [
            (term, np.ascontiguousarray(part.reshape(len(part), *each.shape[1:]).swapaxes(0, 1)))
            for term, part, each in zip(terms, parts, forces, strict=True)
        ]

    def _tested(self, forces: list[tuple[Term, np.ndarray]], modes: np.ndarray) -> np.ndarray:
        """(E, combinations, modes) for one trajectory, relative to the gross force on each mode."""
        shares = np.zeros((len(self.sizes), forces[0][1].shape[1], len(modes)))
        for term, each in forces:
            add_rows(shares, self.model.entities.columns(term), each @ modes.T[term.dofs])
        gross = self.model.total(np.linalg.norm(shares, axis=1).sum(0))
        return shares / np.where(gross > 0, gross, 1.0)


def jacobian_rows(model: FullModel, snapshot: Snapshot, moves: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Each entity's share of the tested Jacobian along small `moves`, at a trajectory's first step.

    The result is (E, moves × local test vectors), and its columns' sums have the norm one.
    """
    state = model.state(snapshot)
    assert state.past is not None
    past = state.past[:1]

    def shares(u: np.ndarray) -> np.ndarray:
        out = np.zeros((len(model.entities.codes), len(test)))
        for term, (forces,) in model.element_residuals(State(state.constants[:1], u[None], past=past)):
            add_rows(out, model.entities.columns(term), np.einsum("ew,mew->em", forces, test[:, term.dofs]))
        return out

    base = shares(state.u[0])
    blocks = [np.nan_to_num(shares(state.u[0] + move) - base) for move in moves]
    sizes = [np.linalg.norm(model.total(each.sum(0))) or 1.0 for each in blocks]
    return np.hstack([each / size for each, size in zip(blocks, sizes, strict=True)]) / np.sqrt(len(moves))
