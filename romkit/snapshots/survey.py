"""Solutions that are just exact enough to tell a reduced model's error, found on the groups of ranks.

The `tol` in the cost of each is the least relative error that it can tell.
"""

import functools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from romkit.errors import ConvergenceError
from romkit.full.model import Snapshot
from romkit.full.settle import round_off_error, settle
from romkit.full.site import Site
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.subsets import chunks
from romkit.online.guess import distances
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
        count, starts = len(points[part]), guesses(model, points[part])
        mine = solver.team.share(count, functools.partial(follow, points[part], starts))
        yield from (solver.collect(mine.pop(index, None)) for index in range(count))


def settled_solutions(
    solver: SnapshotSolver,
    sites: Sequence[Snapshot],
    points: np.ndarray,
    guesses: np.ndarray,
    floor: float,
) -> tuple[list[Snapshot | None], list[np.ndarray | None]]:
    """Steady solutions from their `guesses`, each with the factors of the nearest of `sites`; and the
    adjoints of the scalar outputs at each site. What fails is None."""
    model, box = solver.group_model, solver.model.box
    gaps = distances(box.to_unit(points), box.to_unit(np.array([each.mu for each in sites]))).round(6)
    served = [np.flatnonzero(gaps.argmin(1) == k).tolist() for k in range(len(sites))]
    centres, starts = (
        solver.move(np.array([each.rows[0] for each in sites]), model),
        solver.move(guesses, model),
    )
    # The longest tasks go first, so that no group ends up waiting for one.
    order = sorted(
        (k for k in range(len(sites)) if model.scalars or served[k]), key=lambda k: -len(served[k])
    )
    solutions, adjoints = dict[int, Snapshot](), dict[int, np.ndarray | None]()

    def visit(task: int) -> None:
        begun, rows = time.perf_counter(), served[order[task]]
        site = Site(model, sites[order[task]].mu, centres[order[task]])
        adjoints[order[task]] = site.adjoints() if model.scalars else None
        found = zip(rows, site.settled(points[rows], starts[rows], floor) if rows else [], strict=True)
        if good := {index: u for index, u in found if u is not None}:
            noise = round_off_error(model, next(iter(good.values()))) if site.equations.factorised else 0.0
            cost = site.equations.cost((time.perf_counter() - begun) / len(rows), max(floor, noise))
            solutions.update({i: Snapshot(points[i], u[None], np.zeros(1), cost) for i, u in good.items()})

    solver.team.share(len(order), visit)
    return (
        [solver.collect(solutions.pop(index, None)) for index in range(len(points))],
        [solver.collect_rows(adjoints.pop(index, None)) for index in range(len(sites))],
    )
