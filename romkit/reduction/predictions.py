"""Where full-order solves start, once there are snapshots or a coarse model."""

import functools
from collections.abc import Callable

import numpy as np

from romkit.online.residual import Answer
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import nearest
from romkit.snapshots.solver import Full, SnapshotSolver, Starts


def no_guess(solver: SnapshotSolver, reducer: Reducer, target: Full, points: np.ndarray) -> Starts:
    """Each step of a trajectory starts from its last ones."""
    return solver.cold(target, points)


def nearest_snapshot(solver: SnapshotSolver, reducer: Reducer, target: Full, points: np.ndarray) -> Starts:
    """The steady solution at the nearest parameter."""
    solved = [each.mu for each in reducer.snapshots]
    rows = np.array([reducer.snapshots[nearest(target.box, mu, solved)].rows[0] for mu in points])
    return [row.copy for row in solver.move(rows, target)]


def predicted_solution(solver: SnapshotSolver, reducer: Reducer, target: Full, points: np.ndarray) -> Starts:
    """The steady reduced model's solution; where that fails, the nearest snapshot."""
    answers = reducer.answers(points)
    rows = solver.move(reducer.expand(np.vstack([each.coordinates for each in answers])), target)
    others = nearest_snapshot(solver, reducer, target, points) if any(a.failure for a in answers) else []
    return [others[index] if each.failure else rows[index].copy for index, each in enumerate(answers)]


def predicted_trajectory(
    solver: SnapshotSolver, reducer: Reducer, target: Full, points: np.ndarray
) -> Starts:
    """The unsteady reduced model's solution, where it has one."""
    answers, rows = reducer.answers(points), solver.move(reducer.rows, target)

    def along(answer: Answer) -> Callable[[float], np.ndarray] | None:
        def at(time: float) -> np.ndarray:
            return answer.coordinates[np.searchsorted(answer.times[:-1], time)] @ rows

        return None if answer.failure else at

    return [functools.partial(along, each) for each in answers]


def coarse_prediction(
    solver: SnapshotSolver, coarse: Reducer, target: Full, points: np.ndarray, polish: bool
) -> Starts:
    """The solution of the coarse mesh's reduced model, interpolated.

    With `polish`, a full-order solve on that mesh corrects it first. That removes the ripples which a linear
    basis leaves near a front, and which would cost the fine mesh several factorisations.
    """
    assert solver.coarse is not None
    answers = coarse.answers(points)
    rows = solver.coarse.move(
        coarse.expand(np.vstack([each.coordinates for each in answers])), solver.coarse.own_model
    )

    def start(index: int) -> np.ndarray | None:
        if answers[index].failure:
            return None
        return (
            solver.from_below(points[index], target, rows[index])
            if polish
            else solver.refine(rows[index], target)
        )

    return [functools.partial(start, index) for index in range(len(points))]
