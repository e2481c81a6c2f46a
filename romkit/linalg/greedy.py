"""Strong greedy selection among known solutions (Algorithms 2 and 7)."""

from collections.abc import Sequence

import numpy as np

from romkit.linalg.inner import DEPENDENT, EUCLIDEAN, InnerProduct, gram_schmidt
from romkit.linalg.pod import nested_pod, pod


def strong_greedy(
    snapshots: np.ndarray, count: int, tol: float = 0.0, inner: InnerProduct = EUCLIDEAN
) -> list[int]:
    """Algorithm 2: choose up to `count` rows, each the worst approximated by those before it.

    It stops early once every relative projection error is at most `tol`.
    """
    bound = max(tol, DEPENDENT) * inner.norms(snapshots)
    basis, rest = snapshots[:0], snapshots
    chosen: list[int] = []
    while len(chosen) < count:
        errors = inner.norms(rest)
        errors[chosen] = 0.0
        if np.all(errors <= bound):
            break
        chosen.append(int(np.argmax(errors)))
        basis = gram_schmidt(basis, snapshots[chosen[-1:]], inner)
        rest = inner.deflate(basis[-1:], rest)
    return chosen


def pod_strong_greedy(
    trajectories: Sequence[np.ndarray],
    steps: Sequence[np.ndarray],
    count: int,
    tol: float,
    inner: InnerProduct = EUCLIDEAN,
    *,
    early: bool = True,
) -> list[int]:
    """Algorithm 7: choose up to `count` trajectories, each the worst approximated by those before it.

    Args:
        trajectories: Arrays (Kᵢ, N). Their lengths may differ.
        steps: The time steps of each, (Kᵢ,).
        count: The most to choose.
        tol: The tolerance of the nested POD.
        inner: The inner product.
        early: Stop at a trajectory that adds no mode.
    """
    basis = trajectories[0][:0]
    chosen: list[int] = []
    while len(chosen) < min(count, len(trajectories)):
        errors = np.array([np.sum(inner.norms(inner.deflate(basis, each)) ** 2) for each in trajectories])
        errors[chosen] = -1.0
        worst, size = int(np.argmax(errors)), len(basis)
        basis = nested_pod(basis, trajectories[worst], steps[worst], tol, inner)
        if early and chosen and len(basis) == size:
            break
        chosen.append(worst)
    return chosen


def block_greedy(snapshots: np.ndarray, blocks: Sequence[np.ndarray], count: int, tol: float) -> list[int]:
    """Choose up to `count` blocks of vectors, each the one that most lowers the summed error of `snapshots`.

    It stops once every error is at most `tol`.
    """
    basis, chosen = snapshots[:0], list[int]()
    while len(chosen) < min(count, len(blocks)):
        rest = EUCLIDEAN.deflate(basis, snapshots)
        sizes = EUCLIDEAN.norms(rest)
        if chosen and sizes.max() <= tol:
            break
        # A part far below the present error would need huge coefficients, and counts for nothing.
        cutoff = max(tol, sizes.mean() if chosen else 0.0) / 10
        spans = [pod(EUCLIDEAN.deflate(basis, each), tol=cutoff).vectors for each in blocks]
        errors = np.array([EUCLIDEAN.norms(rest - rest @ each.T @ each).sum() for each in spans])
        errors[chosen] = np.inf
        chosen.append(int(np.argmax(errors <= errors.min() * (1 + 1e-4))))
        basis = np.vstack([basis, spans[chosen[-1]]])
    return chosen
