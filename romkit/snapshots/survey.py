"""Solutions that are just exact enough to tell a reduced model's error, found on the groups of ranks.

The `tol` in the cost of each is the least relative error that it can tell.
"""

import functools
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from romkit.errors import ConvergenceError
from romkit.full.model import Snapshot
from romkit.full.settle import round_off_error, settle
from romkit.full.site import Site
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.subsets import chunks
from romkit.online.guess import distances
from romkit.progress import report_share
from romkit.snapshots.solver import Guesses, SnapshotSolver, Starts

_TRAJECTORIES_PER_GROUP = 5


def settled_trajectories(
    solver: SnapshotSolver, points: np.ndarray, guesses: Guesses, floor: float
) -> Iterator[Snapshot | None]:
    """One for each of `points`, or None where that fails. They are made a few at a time. For `floor`, see
    `settle`."""
    model = solver.group_model
    assert isinstance(model, UnsteadyModel)

    def follow(points: np.ndarray, starts: Starts, index: int) -> Snapshot | None:
        guide = starts[index]()
        assert not isinstance(guide, np.ndarray)
        try:
            found = model.solve(points[index], guide, floor, step_by=settle)
        except ConvergenceError:
            return None
        largest = found.rows[np.argmax(model.total(np.sum(found.rows**2, axis=1)))]
        return replace(found, cost=replace(found.cost, tol=max(floor, round_off_error(model, largest))))

    for part in chunks(len(points), _TRAJECTORIES_PER_GROUP * solver.team.count):
        report_share("true errors", part.start, len(points))
        count, starts = len(points[part]), guesses(model, points[part])
        mine = solver.team.share(count, functools.partial(follow, points[part], starts))
        yield from (solver.collect(mine.pop(index, None)) for index in range(count))


def settled_solutions(
    solver: SnapshotSolver, points: np.ndarray, guesses: np.ndarray, floor: float, sites: int
) -> tuple[list[Snapshot | None], dict[tuple[float, ...], np.ndarray]]:
    """Steady solutions from their `guesses`, or None where that fails; and the adjoints of the scalar outputs
    at the `sites`. Each of those is the middle of a cluster of points, which share its factors."""
    model, unit = solver.group_model, solver.model.box.to_unit(points)
    starts, clusters = solver.move(guesses, model), _clusters(unit, np.arange(len(points)), sites)
    solutions, adjoints = dict[int, Snapshot](), dict[int, np.ndarray | None]()

    def visit(task: int) -> None:
        begun, rows = time.perf_counter(), clusters[task]
        site = Site(model, points[rows[0]], starts[rows[0]])
        adjoints[task] = site.adjoints() if model.scalars else None
        found = zip(rows.tolist(), site.settled(points[rows], starts[rows], floor), strict=True)
        if good := {index: u for index, u in found if u is not None}:
            noise = round_off_error(model, next(iter(good.values()))) if site.equations.factorised else 0.0
            cost = site.equations.cost((time.perf_counter() - begun) / len(rows), max(floor, noise))
            solutions.update({i: Snapshot(points[i], u[None], np.zeros(1), cost) for i, u in good.items()})

    solver.team.share(len(clusters), visit, "true errors")
    snapshots = [solver.collect(solutions.pop(index, None)) for index in range(len(points))]
    known = {rows[0]: solver.collect_rows(adjoints.pop(task, None)) for task, rows in enumerate(clusters)}
    return snapshots, {
        tuple(points[i]): rows for i, rows in known.items() if rows is not None and snapshots[i]
    }


def _clusters(unit: np.ndarray, rows: np.ndarray, count: int) -> list[np.ndarray]:
    """Equal parts of some rows, by cuts across their longest side. Each starts with its middle one."""
    own, count = unit[rows], min(count, len(rows))
    if count == 1:
        return [rows[np.argsort(distances(own, own.mean(0)[None])[:, 0].round(9), kind="stable")]]
    ordered = rows[np.argsort(own[:, np.argmax(own.std(0))], kind="stable")]
    first, second = np.split(ordered, [len(rows) * (count // 2) // count])
    return _clusters(unit, first, count // 2) + _clusters(unit, second, count - count // 2)
