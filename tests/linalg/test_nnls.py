import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from romkit import InputError
from romkit.linalg.nnls import nnls


def system(seed, rows=30, columns=80):
    generator = np.random.default_rng(seed)
    return generator.standard_normal((rows, columns)), generator.standard_normal(rows)


def quadrature_system():
    matrix = np.cos(np.outer(np.arange(60), np.linspace(0, 1, 900) ** 2))
    return matrix, matrix.sum(1)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 60), st.booleans())
def test_agrees_with_scipy(seed, rows, columns, in_blocks):
    matrix, target = system(seed, rows, columns)
    result = nnls(matrix, target, in_blocks=in_blocks)
    assert result.weights.min() >= 0
    assert result.residual == pytest.approx(scipy.optimize.nnls(matrix, target)[1], abs=1e-9)
    assert result.residual == pytest.approx(np.linalg.norm(matrix @ result.weights - target), abs=1e-12)


@pytest.mark.parametrize("delta", [1e-3, 1e-6, 1e-12])
def test_blocks_reach_any_tolerance_with_about_as_few_columns(delta):
    places = np.random.default_rng(0).random((2, 3000))
    waves = np.cos(np.arange(16)[:, None, None] * np.pi * places)
    matrix = (waves[:, None, 0] * waves[None, :, 1]).reshape(256, -1) * 0.97 ** np.arange(256)[:, None]
    single, blocks = (nnls(matrix, matrix.sum(1), delta, in_blocks=each) for each in (False, True))
    assert blocks.converged and blocks.weights.min() >= 0 and blocks.solves < single.solves
    assert np.count_nonzero(blocks.weights) <= 1.2 * np.count_nonzero(single.weights)


@pytest.mark.parametrize("scale", [1e21, 1e-21])
def test_scale_changes_nothing(scale):
    matrix, target = system(1, 40, 30)
    plain, scaled = nnls(matrix, target), nnls(scale * matrix, scale * target)
    assert scaled.solves == plain.solves
    assert scaled.weights == pytest.approx(plain.weights)


def test_reports_the_true_residual_of_an_unreachable_target():
    result = nnls(np.array([[1.0, 1], [3, 2]]), np.array([2.0, 3]), 1e-6)
    assert result.weights == pytest.approx([0, 1.6])
    assert result.residual == pytest.approx(0.2**0.5)
    assert not result.converged


@given(st.integers(0, 10**6))
def test_duplicate_dependent_and_zero_columns(seed):
    matrix, target = (np.round(each) for each in system(seed, 12, 7))
    wide = np.hstack([matrix, matrix, matrix[:, :3] + matrix[:, 3:6], np.zeros((12, 2))])
    assert nnls(wide, target).residual == pytest.approx(scipy.optimize.nnls(matrix, target)[1], abs=1e-9)


@pytest.mark.parametrize(
    "warm", [[0, 0, 1], range(25), range(50), [3, 28]], ids=["repeated", "infeasible", "large", "dependent"]
)
def test_any_warm_set_reaches_the_cold_residual(warm):
    matrix, target = system(2, 30, 25)
    matrix = np.hstack([matrix, matrix])
    assert nnls(matrix, target, warm=warm).residual == pytest.approx(nnls(matrix, target).residual)


def test_stops_early_and_starts_warm():
    matrix, target = quadrature_system()
    loose, tight = nnls(matrix, target, 1e-2), nnls(matrix, target, 1e-8)
    assert loose.converged and tight.converged
    assert loose.residual <= 1e-2 * np.linalg.norm(target)
    assert np.count_nonzero(loose.weights) < np.count_nonzero(tight.weights) <= 60
    assert nnls(matrix, target, 1e-8, np.flatnonzero(tight.weights)).solves == 1 < tight.solves


@pytest.mark.parametrize(
    ("shape", "value", "converged"), [((3, 4), 0.0, True), ((0, 4), 1.0, True), ((3, 0), 1.0, False)]
)
def test_empty_problems(shape, value, converged):
    result = nnls(np.ones(shape), np.full(shape[0], value))
    assert result.converged == converged
    assert result.weights.tolist() == [0] * shape[1]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_says_where_the_matrix_is_not_finite(bad):
    matrix, target = system(3)
    matrix[4, 17] = bad
    with pytest.raises(InputError, match="row 4, column 17"):
        nnls(matrix, target)
