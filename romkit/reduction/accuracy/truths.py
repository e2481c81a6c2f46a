"""True errors of a finished model, at parameters that its basis has not seen."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from romkit.full.model import TOLERANCE, Snapshot
from romkit.online.readout.readout import Readout
from romkit.online.readout.table import joined
from romkit.online.residual import Answer
from romkit.reduction.accuracy.adjoints import Adjoints
from romkit.reduction.predictions import predicted_solution, predicted_trajectory
from romkit.reduction.reducer import Reducer
from romkit.snapshots.solver import Request, SnapshotSolver
from romkit.snapshots.survey import settled_solutions, settled_trajectories

# Errors below this share of the model's tolerance are not resolved.
_RESOLUTION = 1e-4
# The Jacobian of a steady problem is factorised at so many parameters, at least and at most.
_SITES = (4, 8)


@dataclass(frozen=True)
class Truths:
    """What the full-order equations say where they could be solved.

    Attributes:
        answers: The reduced solutions there.
        fields: The relative error of each.
        resolutions: The least relative error that can be told there.
        values: The true outputs, a row for each.
        early: (answers, L) the relative errors over the first 1, 2, 4 ... steps of a trajectory.
        adjoints: Those of the scalar outputs of a steady problem.
    """

    answers: list[Answer]
    fields: np.ndarray
    resolutions: np.ndarray
    values: np.ndarray
    early: np.ndarray
    adjoints: Adjoints | None = None


def resolution(reducer: Reducer) -> float:
    """The least relative error that is measured."""
    return max(_RESOLUTION * reducer.goal.accuracy, TOLERANCE)


def true_values(reducer: Reducer, snapshot: Snapshot) -> np.ndarray:
    """The outputs of a full-order solution, as a row."""
    steps = reducer.measures.steps(snapshot)
    return joined({name: each[steps] for name, each in reducer.model.evaluate(snapshot).items()}, 1)[0]


def measure(solver: SnapshotSolver, reducer: Reducer, readout: Readout, answers: Sequence[Answer]) -> Truths:
    """Iterate from each of `answers`, which have converged, until its error has settled."""
    points, adjoints = np.array([each.mu for each in answers]), None
    snapshots: Iterable[Snapshot | None] = []
    if answers and readout.reduced.steady:
        snapshots, adjoints = _steady(solver, reducer, points, np.vstack([a.coordinates for a in answers]))
    elif answers:
        guesses = functools.partial(predicted_trajectory, solver, reducer)
        snapshots = settled_trajectories(solver, points, guesses, resolution(reducer))
    found, fields, values, early = [], [], [], []
    firsts = [2**each for each in range((len(readout.reduced.steps.times) - 1).bit_length())]
    for answer, snapshot in zip(answers, snapshots, strict=True):
        if (snapshot := snapshot or _solved(solver, reducer, answer)) is None:
            continue
        row = true_values(reducer, snapshot)
        if adjoints is not None:
            # What the iteration has left would be as large as the error of a corrected output.
            columns = [readout.columns.slices[name].start for name in adjoints.names]
            row[columns] += adjoints.corrections(snapshot.mu[None], snapshot.rows)[0]
        found.append(answer)
        fields.append((reducer.error(snapshot, answer), snapshot.cost.tol))
        values.append(row)
        early.append([reducer.error(snapshot, answer, each) for each in firsts])
    errors, resolutions = np.reshape(fields, (-1, 2)).T
    table = np.reshape(values, (len(found), readout.columns.width))
    return Truths(found, errors, resolutions, table, np.reshape(early, (len(found), len(firsts))), adjoints)


def _solved(solver: SnapshotSolver, reducer: Reducer, answer: Answer) -> Snapshot | None:
    """A whole solve, where the iteration has found nothing. That may be because the answer is far off."""
    guess = predicted_solution if reducer.rom.steady else predicted_trajectory
    guesses, request = functools.partial(guess, solver, reducer), Request(resolution(reducer))
    return solver.solve(answer.mu[None], guesses, None, request, reducer.snapshots)[0]


def _steady(
    solver: SnapshotSolver, reducer: Reducer, points: np.ndarray, coordinates: np.ndarray
) -> tuple[Iterable[Snapshot | None], Adjoints | None]:
    known = {tuple(j.snapshot.mu): j.adjoints for j in reducer.anchors.jacobians if j.adjoints is not None}
    # The adjoints vary about as much as the solutions do. No group is to wait for a last site.
    sites, groups = int(np.clip(len(reducer.snapshots) - len(known), *_SITES)), max(solver.team.count, 2)
    sites = max(sites - sites % groups, groups)
    snapshots, found = settled_solutions(
        solver, points, reducer.expand(coordinates), resolution(reducer), sites
    )
    return snapshots, Adjoints.through(reducer.model, known | found)
