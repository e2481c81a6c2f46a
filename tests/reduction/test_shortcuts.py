"""What `fast` and the saved model skip must not change the answer."""

import numpy as np
import pytest
from mpi4py import MPI

from romkit import api
from romkit.reduction.quadrature import rules as quadrature
from romkit.snapshots.sampling import random_points
from romkit.training.options import Options
from tests import small_case
from tests.support import relative


@pytest.fixture(scope="module")
def trainer():
    return api.begin(small_case.problem(MPI.COMM_SELF, 3), MPI.COMM_SELF, Options(solves=4)).run()


def test_a_rule_from_part_of_the_mesh_meets_delta_on_all_of_it(trainer, monkeypatch):
    reducer, model = trainer.reducer, trainer.model
    equations, delta = reducer.equations(), 1e-3
    monkeypatch.setattr(quadrature, "_PER_ROW", 0)
    monkeypatch.setattr(quadrature, "_FEWEST", model.cells // 5)
    rule, matrix = equations.shortcut(delta, None), equations.matrix()
    assert delta / 100 < np.linalg.norm((rule.weights - 1) @ matrix) <= 1.001 * delta
    assert rule.weights.min() == 0 and rule.nnz == np.count_nonzero(rule.weights)
    # A far smaller δ needs entities that are not among the candidates.
    assert equations.shortcut(delta / 1000, None) is None


def test_stored_starts_shorten_solves_and_leave_their_answers(trainer):
    stored, _ = trainer.reducer.finish(trainer.points)
    bare = trainer.reducer.rom
    points = random_points(trainer.model.box, 10, 7)
    quick, slow = stored.solve(points), bare.solve(points)
    assert max(relative(a.coordinates, b.coordinates) for a, b in zip(quick, slow, strict=True)) < 1e-7
    assert sum(each.iterations for each in quick) < sum(each.iterations for each in slow)
