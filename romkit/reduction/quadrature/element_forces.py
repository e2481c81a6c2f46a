"""The element forces along trajectories, from which their EQ matrices are made."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import FullModel, Snapshot
from romkit.kernels.inputs import State
from romkit.kernels.subsets import Term
from romkit.linalg.inner import InnerProduct
from romkit.linalg.pod import pod
from romkit.reduction.quadrature.rules import add_rows

# What the compression may leave out, as a share of δ.
_LEFT_OUT = 1e-3


class ElementForces:
    """Each trajectory's, compressed in time to well below `delta`."""

    def __init__(self, model: FullModel, delta: float, sizes: np.ndarray) -> None:
        """`sizes` is an owned vector with the size of each equation."""
        self.model, self.delta, self._inner = model, delta, InnerProduct(comm=model.comm)
        # Undoing an orientation mixes the unknowns of one field only, so this is each local entry's size.
        probe = np.random.default_rng(model.comm.rank).uniform(1, 2, len(sizes))
        self._scales = model.layout.local(probe * sizes) / model.layout.local(probe)
        self._forces: list[list[tuple[Term, np.ndarray]]] = []

    def __len__(self) -> int:
        return len(self._forces)

    def extend(self, snapshots: Sequence[Snapshot]) -> None:
        """Take in those of all snapshots so far that are new."""
        self._forces += [self._compressed(each) for each in snapshots[len(self) :]]

    def tested(self, index: int, test: np.ndarray) -> np.ndarray:
        """(E, combinations, m): each entity's share of ΨᵀR along one trajectory, for local test vectors.

        The squares add up over the combinations as their mean over the steps would.
        """
        forces, entities, by_unknown = self._forces[index], self.model.entities, (test * self._scales).T
        shares = np.zeros((len(entities.codes), forces[0][1].shape[1], len(test)))
        for term, each in forces:
            add_rows(shares, entities.columns(term), each @ by_unknown[term.dofs])
        return shares

    def _compressed(self, snapshot: Snapshot) -> list[tuple[Term, np.ndarray]]:
        """Each term's element forces, for a few combinations of the steps: (E, combinations, width)."""
        terms, forces = zip(*self.model.element_residuals(self.model.state(snapshot)), strict=True)
        forces = tuple(each / self._scales[term.dofs] for term, each in zip(terms, forces, strict=True))
        flat = np.hstack([each.reshape(len(each), -1) for each in forces]) / np.sqrt(len(snapshot.times))
        modes = pod(flat, self._inner, tol=_LEFT_OUT * self.delta * np.linalg.norm(self._inner.norms(flat)))
        parts = np.split(
            modes.values[:, None] * modes.vectors, np.cumsum([each[0].size for each in forces])[:-1], 1
        )
        return [
            (term, np.ascontiguousarray(part.reshape(len(part), *each.shape[1:]).swapaxes(0, 1)))
            for term, part, each in zip(terms, parts, forces, strict=True)
        ]


def jacobian_rows(model: FullModel, snapshot: Snapshot, moves: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Each entity's share of the tested Jacobian along small `moves`, at a trajectory's first step.

    The result is (E, moves × local test vectors), and its columns' sums have the norm one.
    """
    state = model.state(snapshot)
    assert state.past is not None
    past = state.past[:1]

    def shares(u: np.ndarray) -> np.ndarray:
        out = np.zeros((len(model.entities.codes), len(test)))
        at = State(state.constants[:1], u[None], past=past, pasts=state.pasts)
        for term, (forces,) in model.element_residuals(at):
            add_rows(out, model.entities.columns(term), np.einsum("ew,mew->em", forces, test[:, term.dofs]))
        return out

    base = shares(state.u[0])
    blocks = [np.nan_to_num(shares(state.u[0] + move) - base) for move in moves]
    sizes = [np.linalg.norm(model.total(each.sum(0))) or 1.0 for each in blocks]
    return np.hstack([each / size for each, size in zip(blocks, sizes, strict=True)]) / np.sqrt(len(moves))
