import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from romkit.linalg.greedy import pod_strong_greedy, strong_greedy
from romkit.linalg.inner import InnerProduct, gram_schmidt
from romkit.linalg.pod import hapod, nested_pod, pod

X = np.linspace(0, 1, 200)
WEIGHTS = 0.1 + X
WEIGHTED = InnerProduct(lambda rows: rows * WEIGHTS)
SNAPSHOTS = 1 / (1 + 10 * np.outer(np.linspace(0.1, 1, 30), X))


def test_matches_the_svd_in_a_weighted_product():
    exact = np.linalg.svd(SNAPSHOTS * np.sqrt(WEIGHTS), compute_uv=False)
    assert pod(SNAPSHOTS, WEIGHTED, modes=9).values == pytest.approx(exact[:9], rel=1e-4)


def test_all_modes_stay_orthonormal():
    vectors = pod(SNAPSHOTS, WEIGHTED).vectors
    assert np.abs(WEIGHTED.gram(vectors, vectors) - np.eye(len(vectors))).max() < 1e-12
    assert np.abs(WEIGHTED.deflate(vectors, SNAPSHOTS)).max() < 1e-12


def test_repeated_and_zero_snapshots_add_no_mode():
    snapshots = np.array([X, 0 * X, X, X**2, 2 * X])
    assert len(pod(snapshots).vectors) == len(gram_schmidt(snapshots[:0], snapshots)) == 2
    assert len(pod(0 * snapshots).vectors) == 0
    assert len(strong_greedy(snapshots, 5)) == 2


@given(st.integers(0, 10**6), st.floats(1e-9, 1e-1), st.integers(1, 12))
def test_hapod_keeps_its_error_bound(seed, tol, size):
    snapshots = np.random.default_rng(seed).permutation(SNAPSHOTS)
    modes, starts = pod(snapshots[:0]), range(0, 30, size)
    for first in starts:
        modes = hapod(modes, snapshots[first : first + size], WEIGHTED, tol=tol)
    assert np.sum(WEIGHTED.norms(WEIGHTED.deflate(modes.vectors, snapshots)) ** 2) <= len(starts) * tol**2
    assert len(modes.vectors) <= len(pod(snapshots, WEIGHTED, tol=tol).vectors)


def test_nested_pod_adds_the_fewest_modes_for_the_weighted_criterion():
    steps, first = np.geomspace(1e-3, 1, 30), pod(SNAPSHOTS[:2]).vectors
    basis = nested_pod(first, SNAPSHOTS, steps, 1e-5)

    def error(rows):
        return np.sqrt(
            steps @ ((SNAPSHOTS - SNAPSHOTS @ rows.T @ rows) ** 2).sum(1) / (steps @ (SNAPSHOTS**2).sum(1))
        )

    assert np.array_equal(basis[:2], first)
    assert error(basis) <= 1e-5 < error(basis[:-1])


def test_strong_greedy_takes_the_worst_and_stops_at_its_tolerance():
    assert strong_greedy(np.array([[1.0, 0, 0], [3, 0.1, 0], [0, 0, 2], [0, 0.5, 0]]), 3) == [1, 2, 3]
    chosen = strong_greedy(SNAPSHOTS, 30, 1e-4)

    def worst(rows):
        basis = np.linalg.qr(SNAPSHOTS[rows].T)[0]
        return max(
            np.linalg.norm(SNAPSHOTS - SNAPSHOTS @ basis @ basis.T, axis=1)
            / np.linalg.norm(SNAPSHOTS, axis=1)
        )

    assert worst(chosen) <= 1e-4 < worst(chosen[:-1])


def test_pod_strong_greedy_takes_trajectories_of_unequal_length():
    unit = np.eye(4)
    trajectories = [unit[:2], 5 * unit[:3], 2 * unit[3:]]
    assert pod_strong_greedy(trajectories, [np.ones(len(each)) for each in trajectories], 3, 1e-8) == [1, 2]
