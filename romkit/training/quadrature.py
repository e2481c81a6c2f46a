"""Empirical quadrature: the matrix G, and its sparse non-negative weights.

G is stored transposed, with a row for each of this rank's entities. Its accuracy rows are scaled so that
‖Gρ − b‖ estimates the relative error that the rule causes; one δ then suits any problem and any units.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from romkit.fem.entities import KINDS, Entities
from romkit.fem.model import FullModel
from romkit.kernels.inputs import State
from romkit.kernels.subsets import chunks, take
from romkit.linalg.inner import total
from romkit.linalg.nnls import nnls

# The relative error allowed in rows that only keep the reduced Jacobian from degenerating.
LOOSE = 0.01
_ENTITIES = 512


@dataclass(frozen=True)
class Rule:
    """The `weights` of this rank's entities, how many are positive on all ranks, and what NNLS spent."""

    weights: np.ndarray
    nnz: int
    solves: int
    seconds: float


def allocate(entities: Entities, rows: int, comm: MPI.Comm) -> np.ndarray:
    """Gᵀ with `rows` zero accuracy rows, then one row for each kind of entity that integrates a constant."""
    totals = total(comm, np.bincount(entities.kinds, entities.measures, len(KINDS)).astype(float))
    kinds = np.flatnonzero(totals)
    matrix = np.zeros((len(entities.codes), rows + len(kinds)))
    shares = entities.measures / totals[entities.kinds] / np.sqrt(max(len(kinds), 1))
    matrix[:, rows:] = (entities.kinds[:, None] == kinds) * shares[:, None]
    return matrix


def fit(matrix: np.ndarray, delta: float, comm: MPI.Comm, warm: Rule | None = None) -> Rule:
    """Weights with ‖Gρ − G1‖ ≤ δ."""
    start, target = time.perf_counter(), total(comm, matrix.sum(0))
    active = np.flatnonzero(warm.weights) if warm else ()
    result = nnls(matrix.T, target, delta / max(float(np.linalg.norm(target)), 1.0), active, comm)
    nnz = comm.allreduce(int(np.count_nonzero(result.weights)))
    return Rule(result.weights, nnz, result.solves, time.perf_counter() - start)


@dataclass(frozen=True)
class Block:
    """Accuracy rows: the sum of the kernels `roles` at a state of owned vectors, scaled case by case."""

    state: State
    roles: tuple[str, ...]
    scales: np.ndarray


def lspg_matrix(model: FullModel, test: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    """Gᵀ for LSPG: each entity's share of Ψᵀ R, for local test vectors `test` (m, L)."""
    cases, size = sum(len(each.scales) for each in blocks), len(test)
    matrix = allocate(model.entities, cases * size, model.comm)
    states = [each.state.expand(model.layout.local) for each in blocks]
    scales = np.concatenate([each.scales for each in blocks])[:, None, None] / np.sqrt(cases)
    by_unknown = np.ascontiguousarray(test.T)
    for whole in model.forms:
        for part in chunks(len(whole.entities), _ENTITIES):
            term = take(whole, part)
            parts = [
                sum(term.elements(s, role) for role in b.roles) for s, b in zip(states, blocks, strict=True)
            ]
            shares = (scales * np.concatenate(parts)).transpose(1, 0, 2) @ by_unknown[term.dofs].astype(float)
            matrix[model.entities.columns(term), : cases * size] += shares.reshape(len(shares), -1)
    return matrix
