"""How many solves an iteration takes, from what a solve costs beside the rest of an iteration.

Costs are counted in assemblies of the residual, and not timed, so that a run can be repeated.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from romkit.reduction.reducer import Reducer
from romkit.training.journal import Round

# A factorisation, and a back-substitution with its residual.
_FACTORISATION, _ITERATION = 50.0, 3.0
# A reduced solve, in assemblies of its own rule; and the modes whose products cost as much as a kernel.
_REDUCED_SOLVE, _MODES_PER_KERNEL = 20.0, 16.0


def steady_batch(reducer: Reducer, searched: int, rounds: Sequence[Round], tol: float | None) -> int:
    """As many solves as cost what the rest of an iteration does, if that looks at so many parameters. They at
    most double the solves so far, and are no more than the trend of the errors says are left."""
    ratio = _iteration_cost(reducer, searched) / _solve_cost(reducer)
    # Counts differ a little from one partition to the next, and should not change the choice.
    worthwhile = 2 ** math.floor(math.log2(max(ratio, 1.0)))
    return int(min(worthwhile, len(reducer.snapshots), _solves_left(rounds, tol)))


def _solve_cost(reducer: Reducer) -> float:
    costs = [(each.cost, len(each.rows)) for each in reducer.snapshots]
    return float(
        np.median(
            [_FACTORISATION * c.factorisations + _ITERATION * (c.iterations + rows) for c, rows in costs]
        )
    )


def _iteration_cost(reducer: Reducer, searched: int) -> float:
    """The products with the anchors; and where a quadrature is needed, its matrix and the search."""
    model, modes = reducer.model, len(reducer.basis)
    cost, each = len(reducer.anchors.jacobians) * modes, 1 + modes / _MODES_PER_KERNEL
    if reducer.split.rest.terms:
        share = reducer.rule.nnz / model.comm.allreduce(len(model.entities.codes))
        cases = sum(len(snapshot.rows) for snapshot in reducer.snapshots)
        return cost + cases * each + searched * (1 + _REDUCED_SOLVE * share * each)
    return cost


def _solves_left(rounds: Sequence[Round], tol: float | None) -> float:
    """If the errors go on falling exponentially. Each was measured before its round's solves had joined."""
    if tol is None:
        return math.inf
    known = [
        (a.solves or 0, b.error) for a, b in itertools.pairwise(rounds) if b.error and b.error < math.inf
    ]
    if len(known) < 2:
        return 0.0
    (first, largest), (last, error) = known[0], known[-1]
    if error >= largest or last <= first:
        return 0.0
    needed = last + (last - first) * math.log(error / tol) / math.log(largest / error)
    return needed - (rounds[-1].solves or 0)
