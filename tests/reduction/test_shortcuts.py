"""What `fast` and the saved model skip must not change the answer."""

import numpy as np
import pytest
from mpi4py import MPI

from romkit import api
from romkit.reduction.quadrature import rules as quadrature
from romkit.reduction.quadrature import steady_rows
from romkit.snapshots.sampling import random_points
from romkit.training.options import Options
from tests import small_case
from tests.support import relative


@pytest.fixture(scope="module")
def trainer():
    return api.begin(small_case.problem(MPI.COMM_SELF, 3), MPI.COMM_SELF, Options(solves=4)).run()


@pytest.mark.parametrize("delta", [1e-3, 1e-6])
def test_a_rule_from_part_of_the_rows_and_the_mesh_meets_delta_on_all(trainer, monkeypatch, delta):
    """The smaller δ needs entities that are not among the candidates."""
    equations, shapes = trainer.reducer.equations(), []
    whole = equations.matrix()
    monkeypatch.setattr(quadrature, "_PER_ROW", 0)
    monkeypatch.setattr(quadrature, "_FEWEST", trainer.model.cells // 5)
    monkeypatch.setattr(steady_rows, "FEWEST", 40)
    make = equations.matrix
    monkeypatch.setattr(equations, "matrix", lambda *given: shapes.append(make(*given).shape) or make(*given))
    rule = equations.thrifty_rule(delta, quadrature.Rule(np.zeros(len(whole)), 0, 0, 0.0))
    assert np.linalg.norm((rule.weights - 1) @ whole) <= 1.001 * delta
    assert rule.weights.min() == 0 and rule.nnz == np.count_nonzero(rule.weights)
    assert shapes[0][0] < len(whole) / 2 and shapes[0][1] < whole.shape[1] / 2
    assert (shapes[-1][0] == len(whole)) == (delta < 1e-3)


def test_stored_starts_shorten_solves_and_leave_their_answers(trainer):
    stored, _ = trainer.reducer.finish(trainer.points)
    bare = trainer.reducer.rom
    points = random_points(trainer.model.box, 10, 7)
    quick, slow = stored.solve(points), bare.solve(points)
    assert max(relative(a.coordinates, b.coordinates) for a, b in zip(quick, slow, strict=True)) < 1e-7
    assert sum(each.iterations for each in quick) < sum(each.iterations for each in slow)
