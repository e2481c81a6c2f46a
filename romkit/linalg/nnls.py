"""Non-negative least squares with an early stop and a warm start (Algorithm 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from romkit.errors import InputError
from romkit.linalg.active_set import ActiveSet
from romkit.linalg.block_set import BlockSet
from romkit.linalg.inner import total
from romkit.messages import gather
from romkit.progress import report

# A pass over the whole matrix costs far more than a step, so it yields this many candidates, and the
# steps go on among them until their best gradient has fallen to REPRICE of what the pass found.
CANDIDATES = 400
REPRICE = 0.25
ROUND_OFF = 1e-14
# Blocks of columns are taken for as long as each leaves no more than this share of the residual.
_PROGRESS = 0.99


@dataclass(frozen=True)
class NnlsResult:
    """The weights of this rank's columns, ‖Gρ − b‖, whether it met δ‖b‖, and the least-squares solves."""

    weights: np.ndarray
    residual: float
    converged: bool
    solves: int


def nnls(
    matrix: np.ndarray,
    target: np.ndarray,
    delta: float = 0.0,
    warm: Sequence[int] | np.ndarray = (),
    comm: MPI.Comm = MPI.COMM_SELF,
    in_blocks: bool = False,
) -> NnlsResult:
    """Algorithm 3: find a sparse ρ ≥ 0 with ‖Gρ − b‖ ≤ δ‖b‖, or else the ρ ≥ 0 that comes closest.

    Args:
        matrix: This rank's columns of G. Fortran order is fastest.
        target: b, the same on every rank.
        delta: δ.
        warm: Those of this rank's columns that start in the active set.
        comm: The ranks that share the columns. Each prices its own; the first keeps the factorisation.
        in_blocks: Whether to take many columns at a time first, which is quicker for hundreds of them.
    """
    columns = _Columns(np.asarray(matrix, dtype=float).T, comm)
    target = np.asarray(target, dtype=float)
    if not np.isfinite(target).all():
        raise InputError(f"the NNLS target is not finite in row {np.argmin(np.isfinite(target))}")
    size = float(np.linalg.norm(target))
    if size == 0:
        return NnlsResult(np.zeros(len(columns.norms)), 0.0, True, 0)

    start, delta = np.unique(np.asarray(warm, dtype=int)), max(delta, ROUND_OFF)
    active: ActiveSet | BlockSet
    if not in_blocks:
        active = _one_by_one(columns, ActiveSet(target / size, *columns.gather(start)), delta)
    else:
        active = _in_blocks(columns, BlockSet(target / size, *columns.gather(start)), delta)
        if comm.bcast(np.linalg.norm(active.residual()) > delta):
            active = _one_by_one(columns, ActiveSet(target / size, active.indices, active.columns), delta)
    indices, values, solves = comm.bcast((active.indices, active.weights, active.solves))
    weights = columns.spread(indices, size * values)
    sampled = np.flatnonzero(weights)
    error = float(np.linalg.norm(total(comm, weights[sampled] @ columns.values[sampled]) - target))
    return NnlsResult(weights, error, error <= max(delta, 100 * ROUND_OFF) * size, solves)


def _one_by_one(columns: "_Columns", active: ActiveSet, delta: float) -> ActiveSet:
    comm, useless = columns.comm, set[int]()
    while True:
        residual, excluded = comm.bcast((active.residual(), [*active.indices, *useless]))
        if _excess(residual, delta) <= 1:
            return active
        indices, candidates = columns.gather(columns.steepest(residual, excluded))
        if not comm.bcast(len(indices)):
            return active
        if comm.rank == 0:
            _descend(active, indices, candidates, delta, useless)


def _in_blocks(columns: "_Columns", active: BlockSet, delta: float) -> BlockSet:
    comm, before = columns.comm, np.inf
    while True:
        residual, excluded = comm.bcast((active.residual(), active.indices))
        if not 1 < (size := _excess(residual, delta)) < _PROGRESS * before:
            return active
        indices, candidates = columns.gather(columns.steepest(residual, excluded))
        if len(indices):
            active.extend(indices, candidates, _PROGRESS * delta)
        before = size


def _excess(residual: np.ndarray, delta: float) -> float:
    excess = float(np.linalg.norm(residual)) / delta
    report(f"fitting a quadrature rule: its residual is {excess:.3g} times the tolerance")
    return excess


def _descend(
    active: ActiveSet, indices: np.ndarray, candidates: np.ndarray, delta: float, useless: set[int]
) -> None:
    """Lawson and Hanson's steps among the candidates. A column that fails to enter is not offered again
    until the residual has fallen, so the iteration cannot cycle."""
    residual = active.residual()
    gradient = candidates @ residual
    threshold = REPRICE * gradient.max()
    waiting = np.ones(len(indices), dtype=bool)
    while True:
        best = int(np.argmax(np.where(waiting, gradient, -np.inf)))
        waiting[best] = False
        before = np.linalg.norm(residual)
        if active.enter(indices[best], candidates[best]):
            residual = active.residual()
            gradient = candidates @ residual
        if np.linalg.norm(residual) < before * (1 - ROUND_OFF):
            useless.clear()
        else:
            useless.add(indices[best])
        if np.linalg.norm(residual) <= delta or not np.any(gradient[waiting] > max(threshold, 0)):
            return


class _Columns:
    """The columns of G, spread over ranks, numbered across them and seen as unit vectors."""

    def __init__(self, values: np.ndarray, comm: MPI.Comm) -> None:
        self.values, self.comm = values, comm
        self.first = sum(comm.allgather(len(values))[: comm.rank])
        self.norms = np.sqrt(np.einsum("ij,ij->i", values, values))
        broken = [
            f"row {np.argmin(np.isfinite(values[column]))}, column {self.first + column}"
            for column in np.flatnonzero(~np.isfinite(self.norms))[:1]
        ]
        if broken := comm.allreduce(broken):
            raise InputError(f"the NNLS matrix is not finite in {broken[0]}")
        self.norms[self.norms == 0] = np.inf

    def steepest(self, residual: np.ndarray, excluded: list[int]) -> np.ndarray:
        """This rank's columns with the largest positive gradient."""
        gradient = self.values @ residual / self.norms
        gradient[self.spread(np.array(excluded, dtype=int), np.ones(len(excluded))) > 0] = 0.0
        rising = np.flatnonzero(gradient > 100 * ROUND_OFF * np.linalg.norm(residual))
        count = max(CANDIDATES // self.comm.size, 16)
        if len(rising) > count:
            rising = np.sort(rising[np.argpartition(gradient[rising], -count)[-count:]])
        return rising

    def gather(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and unit vectors of the chosen columns, on the first rank. Others get none."""
        part = (self.first + chosen, self.values[chosen])
        np.divide(part[1], self.norms[chosen, None], out=part[1])
        if self.comm.size == 1:
            return part
        parts = gather(self.comm, part) or [(chosen[:0], part[1][:0])]
        return np.concatenate([each[0] for each in parts]), np.concatenate([each[1] for each in parts])

    def spread(self, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Turn weights of numbered unit vectors into weights of this rank's columns."""
        weights = np.zeros(len(self.norms))
        mine = (indices >= self.first) & (indices < self.first + len(weights))
        weights[indices[mine] - self.first] = values[mine]
        return weights / self.norms
