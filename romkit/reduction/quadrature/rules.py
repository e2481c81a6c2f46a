"""Empirical quadrature: the matrix G, and its sparse non-negative weights.

G is stored transposed, with a row for each of this rank's entities. Its accuracy rows are scaled so that
‖Gρ − b‖ estimates the relative error that the rule causes; one δ then suits any problem and any units.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from romkit.fem.mesh.entities import KINDS, Entities
from romkit.kernels.subsets import Term
from romkit.linalg.inner import total
from romkit.linalg.nnls import nnls

# The relative error allowed in rows that only keep the reduced Jacobian from degenerating.
LOOSE = 0.01
ALL = slice(None)
# A rule with this share of the entities saves little. One with no more than so many is quick to fit.
_CROWDED, _QUICK = 0.5, 500
_FEWEST, _PER_ROW = 2048, 12


@dataclass(frozen=True)
class Rule:
    """The `weights` of this rank's entities, how many are positive on all ranks, what NNLS spent, and
    whether it `reached` δ. `depth` is how many sums of rows it needed for each test vector."""

    weights: np.ndarray
    nnz: int
    solves: int
    seconds: float
    reached: bool = True
    depth: float = 0.0


def is_crowded(rule: Rule, comm: MPI.Comm) -> bool:
    """Whether a rule is slow to fit, and saves too little to be worth that."""
    return rule.nnz > max(_CROWDED * comm.allreduce(len(rule.weights)), _QUICK)


def every_entity(entities: Entities, comm: MPI.Comm) -> Rule:
    """The rule that is no rule."""
    return Rule(np.ones(len(entities.codes)), comm.allreduce(len(entities.codes)), 0, 0.0)


def allocate(entities: Entities, rows: int, comm: MPI.Comm, chosen: np.ndarray | slice = ALL) -> np.ndarray:
    """Gᵀ with `rows` zero accuracy rows, then one row for each kind of entity that integrates a constant."""
    totals = total(comm, np.bincount(entities.kinds, entities.measures, len(KINDS)).astype(float))
    kinds = np.flatnonzero(totals)
    shares = entities.measures / totals[entities.kinds] / np.sqrt(max(len(kinds), 1))
    matrix = np.zeros((len(shares[chosen]), rows + len(kinds)))
    matrix[:, rows:] = (entities.kinds[chosen, None] == kinds) * shares[chosen, None]
    return matrix


def add_rows(matrix: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """Add each of `values` to its row. A term may list an entity twice, as a facet from both its sides."""
    if len(np.unique(rows)) == len(rows):
        matrix[rows] += values
    else:
        np.add.at(matrix, rows, values)


def fit(
    matrix: np.ndarray, delta: float, comm: MPI.Comm, warm: Rule | None = None, in_blocks: bool = False
) -> Rule:
    """Weights with ‖Gρ − G1‖ ≤ δ. For `in_blocks`, see `nnls`."""
    return _fit(
        matrix, total(comm, matrix.sum(0)), delta, comm, warm.weights if warm else np.empty(0), in_blocks
    )


def candidates(entities: Entities, terms: Sequence[Term], rows: int, comm: MPI.Comm) -> np.ndarray | None:
    """Far more entities than a rule for so many rows needs, or None if that is a good part of them all.

    Each term has as many. Their places decide, so that the choice does not depend on the partition.
    """
    counts = total(comm, np.array([len(term.entities) for term in terms], dtype=float))
    wanted = max(_FEWEST, _PER_ROW * rows)
    if counts.max() < 4 * wanted:
        return None
    size = comm.allreduce(np.abs(entities.midpoints).max(initial=0.0), MPI.MAX)
    lots = (entities.midpoints / size @ (1e3 * np.sqrt([2, 3, 5])[: entities.midpoints.shape[1]])) ** 2 % 1
    columns = [entities.columns(term) for term in terms]
    return np.unique(np.concatenate([c[lots[c] * n < wanted] for c, n in zip(columns, counts, strict=True)]))


def fit_among(
    chosen: np.ndarray, matrix: np.ndarray, target: np.ndarray, delta: float, comm: MPI.Comm, warm: np.ndarray
) -> Rule | None:
    """`fit` from the `chosen` columns of G and b = G1, or None if they do not reach δ.

    `warm` has a weight for every entity, and so has the result.
    """
    rule = _fit(matrix, target, delta, comm, warm[chosen], True)
    weights = np.zeros(len(warm))
    weights[chosen] = rule.weights
    return replace(rule, weights=weights) if rule.reached else None


def _fit(
    matrix: np.ndarray, target: np.ndarray, delta: float, comm: MPI.Comm, warm: np.ndarray, in_blocks: bool
) -> Rule:
    start = time.perf_counter()
    result = nnls(
        matrix.T,
        target,
        delta / max(float(np.linalg.norm(target)), 1.0),
        np.flatnonzero(warm),
        comm,
        in_blocks,
    )
    nnz = comm.allreduce(int(np.count_nonzero(result.weights)))
    return Rule(result.weights, nnz, result.solves, time.perf_counter() - start, result.converged)
