"""Two-fidelity sampling: the coarse mesh chooses the parameters that the fine one solves first."""

from pathlib import Path

import numpy as np

from romkit.linalg.greedy import block_greedy, pod_strong_greedy, strong_greedy
from romkit.training.balance import REACH
from romkit.training.reducer import Reducer
from romkit.training.sampling import spread_out
from romkit.training.steady import SteadyReducer
from romkit.training.unsteady import UnsteadyReducer
from romkit.training.workshop import Workshop

CANDIDATES = 256


def sample_by_coordinates(coarse: Reducer, points: np.ndarray, count: int, tol: float) -> np.ndarray:
    """Algorithm 6: strong greedy on the coarse reduced model's coordinates, which are as good as its
    fields since its basis is orthonormal."""
    answers = [each for each in coarse.answers(points) if not each.failure]
    coordinates = np.array([each.coordinates[0, : len(coarse.basis)] for each in answers])
    chosen = strong_greedy(coordinates, count, tol) if answers else []
    return np.array([answers[index].mu for index in chosen] or [coarse.snapshots[0].mu])


def sample_by_derivatives(coarse: SteadyReducer, points: np.ndarray, count: int, tol: float) -> np.ndarray:
    """The parameters whose coarse solutions, with their derivatives, best span all the others.

    Derivatives reach in every direction, so these lie inside the box, where weak greedy goes to its edges.
    """
    box, rom, modes = coarse.model.box, coarse.rom, len(coarse.basis)
    answers = [
        each for each in coarse.answers(points[spread_out(box, points, CANDIDATES)]) if not each.failure
    ]
    if not answers:
        return coarse.snapshots[0].mu[None]

    def block(index: int) -> np.ndarray:
        answer = answers[index]
        slopes = REACH * box.stretch(answer.mu)[:, None] * rom.derivatives(answer).direction
        return np.vstack([answer.coordinates, slopes])[:, :modes] / (rom.norms(answer.coordinates)[0] or 1.0)

    blocks = coarse.ranks.map(len(answers), block)
    chosen = [answers[i] for i in block_greedy(np.array([each[0] for each in blocks]), blocks, count, tol)]
    # The later choices are where the solution is least linear, and take longest to solve. They go first,
    # so that no group ends up waiting for one.
    return np.array([each.mu for each in chosen[::-1]])


def sample_by_trajectories(
    shop: Workshop, fine: UnsteadyReducer, points: np.ndarray, folder: Path | None, count: int
) -> np.ndarray:
    """Algorithm 7: POD-strong-greedy on the coarse mesh's trajectory at every training parameter."""
    tol = fine.options.accuracy
    snapshots = list(filter(None, shop.solve(points, shop.cold, folder, tol=tol / 100)))
    if not snapshots:
        return points[:1]
    steps = [fine.steps(each.times) for each in snapshots]
    tol = tol if fine.options.target else fine.tol
    chosen = pod_strong_greedy([each.rows for each in snapshots], steps, count, tol, shop.model.norm.inner)
    return np.array([snapshots[index].mu for index in chosen])
