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
from romkit.reduction.predictions import predicted_trajectory
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import spread_out
from romkit.snapshots.solver import SnapshotSolver
from romkit.snapshots.survey import settled_solutions, settled_trajectories

# Errors below this share of the model's tolerance are not resolved.
_RESOLUTION = 1e-4
# At so many snapshots at most, beside the anchors, the Jacobian of a steady problem is factorised.
_SITES = 8


@dataclass(frozen=True)
class Truths:
    """What the full-order equations say where they could be solved.

    Attributes:
        answers: The reduced solutions there.
        fields: The relative error of each.
        resolutions: The least relative error that can be told there.
        values: The true outputs, a row for each.
        adjoints: Those of the scalar outputs of a steady problem.
    """

    answers: list[Answer]
    fields: np.ndarray
    resolutions: np.ndarray
    values: np.ndarray
    adjoints: Adjoints | None = None


def resolution(reducer: Reducer) -> float:
    """The least relative error that is measured."""
    return max(_RESOLUTION * reducer.goal.accuracy, TOLERANCE)


def true_values(reducer: Reducer, snapshot: Snapshot) -> np.ndarray:
    """The outputs of a full-order solution, as a row."""
    steps = reducer.measures.steps(snapshot.times)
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
    found, fields, values = [], [], []
    for answer, snapshot in zip(answers, snapshots, strict=True):
        if snapshot is None:
            continue
        row = true_values(reducer, snapshot)
        if adjoints is not None:
            # What the iteration has left would be as large as the error of a corrected output.
            columns = [readout.columns.slices[name].start for name in adjoints.names]
            row[columns] += adjoints.corrections(snapshot.mu[None], snapshot.rows)[0]
        found.append(answer)
        fields.append((reducer.error(snapshot, answer), snapshot.cost.tol))
        values.append(row)
    errors, resolutions = np.reshape(fields, (-1, 2)).T
    return Truths(
        found, errors, resolutions, np.reshape(values, (len(found), readout.columns.width)), adjoints
    )


def _steady(
    solver: SnapshotSolver, reducer: Reducer, points: np.ndarray, coordinates: np.ndarray
) -> tuple[Iterable[Snapshot | None], Adjoints | None]:
    anchors = [each for each in reducer.anchors.jacobians if each.adjoints is not None]
    others = [each for each in reducer.snapshots if not any(each is a.snapshot for a in anchors)]
    others, model = others if len(others) > 1 else reducer.snapshots, reducer.model
    # No group waits for a last site. One rank counts as two, so that small runs choose alike.
    count, groups = min(len(others), _SITES), max(solver.team.count, 2)
    count -= count % groups if count > groups else 0
    sites = [others[index] for index in spread_out(model.box, np.array([e.mu for e in others]), count)]
    snapshots, found = settled_solutions(
        solver, sites, points, reducer.expand(coordinates), resolution(reducer)
    )
    known = {tuple(each.snapshot.mu): each.adjoints for each in anchors}
    known |= {tuple(site.mu): rows for site, rows in zip(sites, found, strict=True)}
    return snapshots, Adjoints.through(model, {mu: rows for mu, rows in known.items() if rows is not None})
