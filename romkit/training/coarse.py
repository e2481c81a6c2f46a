"""Two-fidelity sampling: the coarse mesh chooses the parameters that the fine one solves first."""

import numpy as np

from romkit.linalg.greedy import pod_strong_greedy, strong_greedy
from romkit.training.reducer import Reducer
from romkit.training.unsteady import UnsteadyReducer
from romkit.training.workshop import Workshop


def sample_by_coordinates(coarse: Reducer, points: np.ndarray) -> np.ndarray:
    """Algorithm 6: strong greedy on the coarse reduced model's coordinates, which are as good as its
    fields since its basis is orthonormal. It chooses as many parameters as that model has modes."""
    answers = [each for each in coarse.answers(points) if not each.failure]
    coordinates = np.array([each.coordinates[0, : len(coarse.basis)] for each in answers])
    chosen = strong_greedy(coordinates, len(coarse.basis)) if answers else []
    return np.array([answers[index].mu for index in chosen] or [coarse.snapshots[0].mu])


def sample_by_trajectories(shop: Workshop, fine: UnsteadyReducer, points: np.ndarray, folder: object, count: int) -> np.ndarray:
    """Algorithm 7: POD-strong-greedy on the coarse mesh's trajectory at every training parameter."""
    tol = fine.options.accuracy
    snapshots = list(filter(None, shop.solve(points, shop.cold, folder, tol=tol / 100)))  # type: ignore[arg-type]
    if not snapshots:
        return points[:1]
    steps = [fine.steps(each.times) for each in snapshots]
    tol = tol if fine.options.target else fine.tol
    chosen = pod_strong_greedy([each.rows for each in snapshots], steps, count, tol, shop.model.norm.inner)
    return np.array([snapshots[index].mu for index in chosen])
