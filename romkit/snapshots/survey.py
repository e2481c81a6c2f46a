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
    names: Sequence[str],
) -> tuple[list[Snapshot | None], list[np.ndarray | None]]:
    """Steady solutions from their `guesses`, each with the factors of the nearest of `sites`; and the
    adjoints of the outputs `names` at each site. What fails is None."""
    model, box = solver.group_model, solver.model.box
    gaps = distances(box.to_unit(points), box.to_unit(np.array([each.mu for each in sites]))).round(6)
    served = [[i for i in np.argsort(gaps[:, k]) if gaps[i].argmin() == k] for k in range(len(sites))]
    centres, starts = (
        solver.move(np.array([each.rows[0] for each in sites]), model),
        solver.move(guesses, model),
    )
    # The longest tasks go first, so that no group ends up waiting for one.
    order = sorted((k for k in range(len(sites)) if names or served[k]), key=lambda k: -len(served[k]))
    solutions, adjoints = dict[int, Snapshot](), dict[int, np.ndarray | None]()

    def visit(task: int) -> None:
        site = Site(model, sites[order[task]].mu, centres[order[task]])
        adjoints[order[task]] = site.adjoints(names) if names else None
        noise = None
        for index in served[order[task]]:
            begun = time.perf_counter()
            if (u := site.settled(points[index], starts[index], floor)) is not None:
                noise = noise or max(floor, round_off_error(model, u))
                cost = site.equations.cost(time.perf_counter() - begun, noise)
                solutions[index] = Snapshot(points[index], u[None], np.zeros(1), cost)

    solver.team.share(len(order), visit)
    return (
        [solver.collect(solutions.pop(index, None)) for index in range(len(points))],
        [solver.collect_rows(adjoints.pop(index, None)) for index in range(len(sites))],
    )
