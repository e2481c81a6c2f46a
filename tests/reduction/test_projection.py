"""`fast` finds a test space that suits the problem, and its model minimises the tested residual."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.full import factors, linearisation
from romkit.kernels.inputs import State
from romkit.reduction.projection import adjoint, indicators
from romkit.reduction.projection.adjoint import combinations, is_coercive
from romkit.reduction.projection.indicators import ResidualIndicator
from romkit.snapshots.sampling import random_points
from romkit.training.options import Options
from tests import problems
from tests.problems import COMM
from tests.support import ROOT, plain_solve, python, relative, trained, without_exact_terms


@pytest.mark.parametrize(
    ("make", "values", "tol", "projection"),
    [
        (problems.cantilever, {"root": 1.1e11, "poisson": 0.28}, 1e-4, None),
        (lambda: problems.cantilever(dimension=3), {"root": 1.1e11, "poisson": 0.28}, 1e-4, None),
        (problems.penalty, {"k": 0.37}, 1e-4, "galerkin"),
        (lambda: problems.penalty(wind=100.0), {"k": 0.37}, 1e-4, "adjoint"),
        (lambda: problems.penalty(unsteady=True), {"k": 0.37}, 1e-4, "galerkin"),
        (problems.channel, {"viscosity": 0.023}, 1e-3, "adjoint"),
        (problems.cahn_hilliard, {"width": 0.137}, 1e-3, "adjoint"),
        (problems.vibration, {"young": 1.83e11}, 1e-3, "adjoint"),
    ],
    ids=["beam", "beam in 3D", "penalty", "wind", "penalty in time", "flow", "Cahn-Hilliard", "vibration"],
)
def test_the_defaults_train_ordinary_problems(make, values, tol, projection, tmp_path):
    trained(make(), tol).save(tmp_path / "model.rom")
    model = romkit.load(tmp_path / "model.rom")
    assert projection in (None, model.info["summary"]["projection"])
    outputs = model.solve(**values).outputs
    # The round-off of a slender beam keeps Newton's steps above the plain solve's usual tolerance.
    for name, exact in plain_solve(make(), 1e-6, **values).items():
        assert relative(outputs[name], exact) < 3 * tol


def test_a_law_works_with_the_adjoint_space():
    model = trained(problems.vibration(law=True), 1e-3, by_dolfinx=False)
    assert model.info["summary"]["projection"] == "adjoint"
    exact = plain_solve(problems.vibration(), 1e-6, young=1.83e11)["sag"]
    assert relative(model.solve(young=1.83e11).outputs["sag"], exact) < 3e-3


@pytest.mark.parametrize(
    "make", [problems.channel, lambda: problems.vibration(law=True)], ids=["flow", "law"]
)
def test_each_step_minimises_the_tested_residual(make):
    reducer = api.begin(make(), COMM, Options(modes=6)).run().reducer
    reducer.sample_all()
    model, count = reducer.model, len(reducer.basis)
    (answer,) = reducer.answers(random_points(model.box, 1, 3))
    state = reducer.rom.state(answer)
    assert len(reducer.test) > count

    def residual(alpha):
        u = state.u.copy()
        u[-1, :count] = alpha
        return reducer.test @ model.residuals(dataclasses.replace(state, u=u).expand(reducer.expand))[-1]

    exact = scipy.optimize.least_squares(
        lambda alpha: residual(alpha) / np.linalg.norm(residual(0)),
        state.u[-2, :count],
        "3-point",
        xtol=1e-14,
        ftol=1e-14,
        gtol=1e-14,
    )
    assert np.linalg.norm(exact.fun) > 1e-6
    assert relative(state.u[-1, :count], exact.x) < 1e-6


def test_the_search_estimates_errors_where_a_residual_norm_is_far_off():
    trainer = api.begin(problems.cantilever(), COMM, Options(modes=4)).run()
    reducer, points = trainer.reducer, random_points(trainer.model.box, 10, 3)
    answers = reducer.answers(points)
    errors = [reducer.error(trainer.model.solve(each.mu, tol=1e-7), each) for each in answers]
    ratios = reducer.estimate(answers)[1] / errors
    residual = ResidualIndicator(trainer.model, reducer.anchors)
    residual.update(reducer.snapshots, reducer.basis)
    reducer.indicator, reducer._probed = residual, None
    assert 0.5 < ratios.min() < ratios.max() < 20 < 100 < (reducer.estimate(answers)[1] / errors).min()


def test_transposed_solves_match_a_dense_one():
    trainer = api.begin(problems.channel(cells=2), COMM, Options())
    model, free = trainer.model, ~trainer.model.conditions.fixed
    snapshot = model.solve(np.array([0.01]))
    state, size = model.state(snapshot), model.layout.owned
    columns = model.residuals(State(state.constants[7], state.u[7], np.eye(size), state.past[7]), "tangent")
    jacobian, loads = (
        linearisation.Linearisation(model, snapshot, 7),
        np.random.default_rng(0).random((2, size)),
    )
    for found in linearisation.solve_transposed(model, 2 * [(jacobian, loads)]):
        assert relative(found[:, free], np.linalg.solve(columns[free][:, free], loads[:, free].T).T) < 1e-9


def test_large_factors_are_not_kept(monkeypatch):
    monkeypatch.setattr(linearisation, "KEPT", 0)
    trainer = api.begin(problems.penalty(wind=100.0), COMM, Options()).run()
    assert [each.solver for each in trainer.reducer.anchors.jacobians] == [None] * 4
    assert api.finish(trainer).model.info["summary"]["tol_reached"]


def test_combinations_keep_each_anchors_least_squares_solution():
    random = np.random.default_rng(0)
    responses, right = random.standard_normal((2, 4, 3, 3)), random.standard_normal(12)
    mixing = combinations(responses, 6).reshape(6, 12)
    scales = 1 / np.exp(np.log(np.median(np.linalg.svd(responses, compute_uv=False), 2)).mean(0)).repeat(3)
    for matrix in responses.reshape(2, 12, 3):
        whole = np.linalg.lstsq(scales[:, None] * matrix, scales * right)[0]
        assert relative(np.linalg.lstsq(mixing @ matrix, mixing @ right)[0], whole) < 1e-12


@pytest.mark.parametrize(
    ("matrix", "coercive"),
    [
        ([[1, 0], [0, 1e9]], True),
        ([[-2, 1], [0, -2]], True),
        ([[1, 0], [0, -1]], False),
        ([[1, 2], [-2, 1]], False),
    ],
)
def test_coercive_matrices(matrix, coercive):
    assert is_coercive(np.array(matrix, dtype=float)) == coercive


def test_a_test_norm_gives_the_papers_space():
    problem = problems.cantilever()
    u, v = ufl.TrialFunction(problem.u.function_space), ufl.TestFunction(problem.u.function_space)
    energy = ufl.inner(problems.stress(u, 1.0, 0.3), ufl.sym(ufl.grad(v))) * ufl.dx
    summary = trained(dataclasses.replace(problem, test_norm=energy), 1e-3).info["summary"]
    assert (summary["projection"], summary["adjoint_solves"]) == ("riesz", 0)


@pytest.mark.parametrize("wind", [0.0, 30.0])
def test_an_iterative_solver_is_the_only_one(wind, monkeypatch):
    domain = mesh.create_unit_cube(COMM, 8, 8, 8)
    V = fem.functionspace(domain, ("P", 1))
    u, v, k, hot = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    problem = romkit.SteadyProblem(
        ((2 + k * u**2) * ufl.dot(ufl.grad(u), ufl.grad(v)) + (wind * u.dx(0) - 5) * v) * ufl.dx,
        u,
        [fem.dirichletbc(hot, problems.where(V, problems.left), V)],
        parameters={"k": romkit.Parameter(k, 0.1, 1), "hot": romkit.Parameter(hot, 0, 1)},
        outputs={"mean": u * ufl.dx},
    )
    solvers, set_up = set(), factors._set_up

    def logged(solver, settings, first):
        set_up(solver, settings, first)
        solvers.add((solver.getType(), solver.getPC().getType()))

    monkeypatch.setattr(factors, "_set_up", logged)
    model = trained(problem, petsc_options={"pc_type": "gamg"})
    assert solvers == {("gmres", "gamg"), ("cg", "gamg")}
    assert model.solve(k=0.4, hot=0.7).outputs == pytest.approx(
        plain_solve(problem, k=0.4, hot=0.7), rel=1e-4
    )


def on_ranks():
    """A rule that is far too loose makes the ranks diagnose the model together."""
    for make, kind, values in (
        (problems.channel, {}, {"viscosity": 0.023}),
        (problems.vibration, {"law": True}, {"young": 1.83e11}),
    ):
        with without_exact_terms():
            model = trained(make(MPI.COMM_WORLD, **kind), 1e-3, by_dolfinx=False, eq_tol=0.3)
        assert (
            "quadrature" in model.info["summary"]["remedies"]
            or model.info["summary"]["quadrature_nnz"] == model.info["summary"]["entities"]
        )
        outputs = model.solve(**values).outputs
        for name, exact in plain_solve(make(), 1e-6, **values).items():
            assert relative(outputs[name], exact) < 3e-3
    with without_exact_terms():
        model = trained(problems.cantilever(MPI.COMM_WORLD), by_dolfinx=False, eq_tol=0.01)
    assert "quadrature" in model.info["summary"]["remedies"]
    values = {"root": 1e11, "poisson": 0.31}
    exact = plain_solve(problems.cantilever(), 1e-5, **values)
    assert model.solve(values).outputs == pytest.approx(exact, rel=3e-3)


def test_on_a_split_mesh():
    python("-m", "mpi4py", "-c", f"import {__name__} as m; m.on_ranks()", ranks=2, cwd=ROOT)


def test_an_anchor_in_contact_hides_no_error_of_a_lighter_touch():
    domain = mesh.create_rectangle(COMM, [[0, -10], [10, 0]], [30, 10])
    V = fem.functionspace(domain, ("P", 1, (2,)))
    u, v, depth = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 0.05)
    overlap = ufl.max_value(u[1] + depth - ufl.SpatialCoordinate(domain)[0] ** 2 / 300, 0)
    problem = romkit.SteadyProblem(
        ufl.inner(problems.stress(u, 2e5, 0.3), ufl.sym(ufl.grad(v))) * ufl.dx
        + 1e7 * overlap * v[1] * ufl.ds,
        u,
        [fem.dirichletbc(np.zeros(2), problems.where(V, lambda x: x[1] < -9.99), V)],
        parameters={"depth": romkit.Parameter(depth, 0.01, 0.1)},
    )
    summary = romkit.train(problem, tol=1e-3, test=30).info["summary"]
    assert summary["tol_reached"] and summary["test_error"]["max"] < 1e-3


def test_the_test_norm_stands_in_where_no_jacobian_can_be_solved_with(monkeypatch):
    for module in (adjoint, indicators):
        monkeypatch.setattr(module, "solve_transposed", lambda _, tasks: [None] * len(tasks))
    summary = trained(problems.channel(), 1e-2).info["summary"]
    assert summary["projection"] == "adjoint" and summary["test_vectors"] >= summary["modes"]
