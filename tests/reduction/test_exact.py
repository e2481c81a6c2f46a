"""Models whose terms are exact, and training with many parameters."""

import dataclasses
import runpy

import numpy as np
import pytest
import ufl
from ufl import dot, dx, grad

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.online.readout.estimate import tail_lengths
from romkit.online.readout.table import joined
from romkit.reduction import exact
from romkit.snapshots.sampling import random_points
from romkit.training import narrator, verdict
from romkit.training.options import Options
from tests import problems, small_case
from tests.problems import COMM
from tests.support import ROOT, plain_solve, relative, trained

BLOCK = runpy.run_path(str(ROOT / "examples" / "thermal_block.py"))


def wave(source=None, quadratic=0.0):
    """Indefinite, and so not for Galerkin; its Dirichlet data vary."""
    domain = mesh.create_unit_square(COMM, 12, 12)
    V = fem.functionspace(domain, ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k, b = fem.Constant(domain, 2.0), fem.Constant(domain, 0.5)
    load = b**2 if source is None else ufl.exp(-4 * (x[0] - b) ** 2)
    F = (dot(grad(u), grad(v)) - k**2 * u * v + quadratic * u * u.dx(0) * v - load * x[1] * v) * dx
    return romkit.SteadyProblem(
        F,
        u,
        [fem.dirichletbc(b, problems.where(V, problems.left), V)],
        parameters={"k": romkit.Parameter(k, 2, 3), "b": romkit.Parameter(b, 0.2, 0.8)},
        outputs={"power": k * (u - x[0]) ** 2 * dx, "peak": u**4 * dx},
    )


@pytest.mark.parametrize(
    ("problem", "is_linear", "is_sampled"),
    [
        (wave, True, False),
        (lambda: wave(source=True), True, True),
        (lambda: wave(quadratic=0.1), False, False),
    ],
)
def test_answers_and_gradients_match_dolfinx(problem, is_linear, is_sampled, tmp_path):
    problem = problem()
    trained(problem, 1e-5).save(tmp_path / "model.rom")
    model = romkit.load(tmp_path / "model.rom")
    summary, answer = model.info["summary"], model.solve(k=2.6, b=0.45)
    assert summary["exact_terms"] and bool(summary["quadrature_nnz"]) == is_sampled
    assert summary["projection"] == "adjoint" and (answer._answer.iterations == 1) == is_linear
    right, above, below = (plain_solve(problem, k=2.6 + h, b=0.45 - h) for h in (0, 1e-4, -1e-4))
    for name, value in right.items():
        assert answer.outputs[name] == pytest.approx(value, rel=1e-4)
        slope = answer.gradients[name]["k"] - answer.gradients[name]["b"]
        assert slope == pytest.approx((above[name] - below[name]) / 2e-4, rel=3e-3)


def test_a_symmetric_model_is_solved_where_it_is_definite_and_where_it_is_not():
    problem = wave()
    low = romkit.Parameter(problem.parameters["k"].constant, 0.1, 1)
    problem = dataclasses.replace(problem, parameters=problem.parameters | {"k": low})
    model = trained(problem, 1e-6)
    assert model.info["summary"]["projection"] == "galerkin"
    # The first eigenvalue is π / 2.
    for k, accuracy in ((0.7, 1e-6), (1.8, 1e-2)):
        answer = model.solve(k=k, b=0.3, extrapolate=True)
        assert answer.outputs == pytest.approx(plain_solve(problem, k=k, b=0.3), rel=accuracy)


@pytest.mark.parametrize("unsteady", [False, True])
def test_the_round_off_of_a_penalty_stays_out_of_the_tensors(unsteady):
    problem = problems.penalty(unsteady=unsteady)
    u, (v,), k = problem.u, problem.F.arguments(), problem.parameters["k"].constant
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    F = (k * dot(grad(u), grad(v)) + (u - 1) * v) * dx + 1e14 * (u - x[0]) * v * ufl.ds
    F += 10 * (u - problem.previous) * v * dx if unsteady else 0
    summary = trained(dataclasses.replace(problem, F=F), 1e-5).info["summary"]
    assert not summary["quadrature_nnz"] and not summary["remedies"]


def test_a_linear_problems_search_needs_no_mesh(monkeypatch):
    trainer = api.begin(BLOCK["problem"](COMM, 0), COMM, Options(solves=3)).run()
    reducer = trainer.reducer
    answers = reducer.answers(trainer.points[:20])
    with monkeypatch.context() as patch:
        reducer.estimate(answers[:1])
        patch.setattr(trainer.model, "residuals", None)
        without = reducer.estimate(answers)
    reducer._probed = None
    assert relative(without, reducer.estimate(answers)) < 1e-9


def test_quadratic_terms_are_sampled_once_their_tensor_is_too_large(monkeypatch):
    monkeypatch.setattr(exact, "_LARGEST", 3000)
    summary = trained(problems.channel(), 1e-3).info["summary"]
    assert summary["history"][-1]["quadrature_nnz"] > 0 and summary["exact_terms"]


def test_the_papers_strategies_sample_everything():
    summary = romkit.train(wave(), strategy="vanilla", modes=3).info["summary"]
    assert summary["quadrature_nnz"] and not summary["exact_terms"]


def test_the_runtime_gives_the_outputs_and_signs_that_numpy_does(model_file):
    readout = romkit.load(model_file)._readout
    reduced, estimator = readout.reduced, readout.estimator
    answers = reduced.solve(random_points(reduced.residual.box, 5, 3))
    state, found = reduced.state(*answers), readout.inspect(answers, estimator.signs, estimator.pushes)
    sizes = reduced.residual.norms(state.u)[:, None]
    plain, *pushed = (
        joined(readout.outputs.evaluate(dataclasses.replace(state, u=state.u + sizes * move)), 5)
        for move in (0, *estimator.pushes)
    )
    assert found.values == pytest.approx(plain, rel=1e-10)
    assert found.changes == pytest.approx(np.sqrt(np.mean((pushed - plain) ** 2, 0)), rel=1e-5, abs=1e-13)
    parts = state.u[:, : reduced.residual.modes] @ estimator.signs.weakest.T / sizes
    tails = [np.linalg.norm(parts[:, :count], axis=1) for count in tail_lengths(reduced.residual.modes)]
    assert found.signs[:, :2] == pytest.approx(np.transpose(tails), rel=1e-8)


def test_cheap_solves_come_in_larger_batches():
    problem = small_case.problem(MPI.COMM_SELF, 1)
    solves = [each["solves"] for each in romkit.train(problem, solves=16).info["summary"]["history"]]
    assert solves == [2, 4, 8, 16]


def test_long_phases_show_progress_and_a_slow_model_is_named(monkeypatch, capsys):
    monkeypatch.setattr(narrator, "SILENCE", 0.0)
    monkeypatch.setattr(verdict, "WORTHWHILE", 1e9)
    with pytest.warns(RuntimeWarning, match="only .* times as fast as a full solve"):
        romkit.train(small_case.problem(MPI.COMM_SELF, 1), solves=4, verbose=True)
    lines = capsys.readouterr().err
    for text in (
        "full-order solves: 50 % done",
        "reduced solves: ",
        "true errors: ",
        "fitting a quadrature rule",
    ):
        assert text in lines


def test_the_thermal_block_has_the_sobol_indices_of_its_symmetry():
    model = trained(BLOCK["problem"](COMM, 0), 1e-3)
    assert not model.info["summary"]["quadrature_nnz"]
    mean = BLOCK["sobol_indices"](model, 2**12)["mean"].reshape(3, 3)
    # The mesh is symmetric about both diagonals, and little heat flows through the middle block.
    assert mean == pytest.approx(mean.T, abs=0.015) and mean == pytest.approx(mean[::-1, ::-1], abs=0.015)
    assert 1 < mean.sum() < 1.2 and mean[0, 1] > mean[0, 0] > mean[1, 1] > 0
