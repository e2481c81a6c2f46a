"""True errors, corrections, estimates and branches."""

import dataclasses
import warnings

import numpy as np
import pytest
import ufl
from ufl import dot, dx, grad

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.full.site import Site
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.readout.gradients import gradients
from romkit.reduction.accuracy.truths import measure
from romkit.snapshots.sampling import random_points
from romkit.training.options import Options
from tests import problems, small_case
from tests.support import plain_solve, relative

COMM = MPI.COMM_SELF


def drift(unsteady=False, **settings):
    """Its Jacobian is not symmetric, and its outputs are no multiples of the load."""
    domain = mesh.create_unit_square(COMM, 14, 14)
    V = fem.functionspace(domain, ("P", 1))
    u, old, v, x = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    wind, k = fem.Constant(domain, 5.0), fem.Constant(domain, 1.0)
    F = ((1 + k * u**2) * dot(grad(u), grad(v)) + (wind * u.dx(0) - 30 * x[1]) * v) * dx
    settings |= {
        "parameters": {"wind": romkit.Parameter(wind, 0, 10), "k": romkit.Parameter(k, 0.2, 2)},
        "outputs": {"corner": ufl.exp(-30 * dot(x, x)) * u * dx, "shear": u.dx(0) ** 2 * x[0] * ufl.ds},
    }
    bcs = [fem.dirichletbc(0.0, problems.where(V, lambda x: x[0] > -1), V)]
    if not unsteady:
        return romkit.SteadyProblem(F, u, bcs, **settings)
    F += (u - old) / 0.02 * v * dx
    return romkit.UnsteadyProblem(F, u, bcs, times=np.arange(7) / 50, previous=old, **settings)


@pytest.fixture(scope="module")
def run():
    return api.finish(api.begin(drift(), COMM, Options(solves=4)).run())


def ratios(model, problem, count):
    """Each output's error over its estimate, by DOLFINx: (count, outputs)."""
    random, rows = np.random.default_rng(11), []
    for _ in range(count):
        values = {name: random.uniform(*ends) for name, ends in model.parameters.items()}
        solution, exact = model.solve(values), plain_solve(problem, **values)
        assert {k: np.shape(v) for k, v in solution.errors.items()} == {
            k: np.shape(v) for k, v in solution.outputs.items()
        }
        rows.append([np.max(np.abs(solution.outputs[k] - v) / solution.errors[k]) for k, v in exact.items()])
    return np.array(rows)


def assert_hold_and_are_sharp(found):
    """The manual says 95 %."""
    assert (found <= 1).mean(0).min() >= 0.95 and found.max() < 3 and np.median(found, 0).min() > 0.05


def test_steady_estimates_hold_and_are_sharp(run):
    assert_hold_and_are_sharp(ratios(run.model, drift(), 200))


def test_unsteady_estimates_hold_and_are_sharp():
    model = romkit.train(drift(True, training_set=romkit.Grid(3)), tol=1e-3)
    assert_hold_and_are_sharp(ratios(model, drift(True), 100))
    assert model.info["summary"]["coverage"]["on"] == "validation"


def test_estimates_follow_the_error_out_of_the_box(run):
    estimates = []
    for wind in (9.0, 12.0, 20.0):
        solution, exact = (
            run.model.solve(wind=wind, k=1, extrapolate=True),
            romkit.solve(drift(), wind=wind, k=1),
        )
        assert relative(solution.field(), exact.field()) < 2 * solution.field_error
        assert all(abs(solution.outputs[k] - v) < 2 * solution.errors[k] for k, v in exact.outputs.items())
        estimates.append(solution.field_error)
    assert estimates[2] > 3 * estimates[1] > 9 * estimates[0]


def test_settled_errors_are_those_of_whole_solves(run):
    trainer, readout = run.trainer, run.trainer.validation.readout
    answers = readout.reduced.solve(random_points(trainer.model.box, 16, 3))
    found = measure(trainer.solver, trainer.reducer, readout, answers)
    exact = [trainer.reducer.error(trainer.model.solve(each.mu), each) for each in answers]
    assert found.fields == pytest.approx(exact, rel=0.1)


def test_corrections_gain_and_gradients_are_those_of_the_corrected_outputs(run):
    model, readout = run.model, run.trainer.validation.readout
    assert "corner" in model.info["summary"]["corrected"]
    points, bare = random_points(run.trainer.model.box, 15, 4), dataclasses.replace(readout, correction=None)
    exact = [plain_solve(drift(), wind=wind, k=k)["corner"] for wind, k in points]
    answers = readout.reduced.solve(points)
    with_it, without = (np.abs(each.read(answers).values[:, 0] - exact).mean() for each in (readout, bare))
    assert with_it < without / 2
    values, step = {"wind": 6.1, "k": 0.7}, 1e-3
    plain = gradients(bare, readout.reduced.solve(np.array([[6.1, 0.7]]))[0])["corner"]
    for index, name in enumerate(values):
        ends = [model.solve(values | {name: values[name] + h}).outputs["corner"] for h in (step, -step)]
        slope = (ends[0] - ends[1]) / (2 * step)
        assert abs(model.solve(values).gradients["corner"][name] - slope) < 0.05 * abs(plain[index] - slope)


@pytest.mark.parametrize("options", [{}, {"pc_type": "ilu", "ksp_rtol": 1e-12}])
def test_adjoints_of_integrals_points_and_formulas_match_a_dense_solve(options):
    model = api.begin(small_case.problem(COMM, 0), COMM, Options(petsc_options=options)).model
    snapshot, size, free = model.solve(np.array([2.0, 1.2])), model.layout.owned, ~model.conditions.fixed
    state = State(
        constants_at(model.template, snapshot.mu), np.tile(snapshot.rows[0], (size, 1)), np.eye(size)
    )
    transposed = model.residuals(state, "tangent")[free][:, free]
    assert model.scalars == ["energy", "ratio"]
    for name, found in zip(model.scalars, Site(model, snapshot.mu, snapshot.rows[0]).adjoints(), strict=True):
        slope = model.outputs[name].evaluate(state, "tangent")[free]
        assert relative(found[free], np.linalg.solve(transposed, slope)) < 1e-8


def test_an_estimate_is_no_smaller_than_what_round_off_does():
    problem = problems.cantilever()
    solution = romkit.train(problem, tol=1e-5).solve(root=1e11, poisson=0.31)
    gap = abs(solution.outputs["sag"] - plain_solve(problem, 1e-5, root=1e11, poisson=0.31)["sag"])
    assert gap < solution.errors["sag"] < 1e-4 * abs(solution.outputs["sag"])


@pytest.mark.parametrize("strategy", ["fast", "vanilla"])
def test_no_answer_past_a_fold(strategy):
    """Bratu's problem has no solution beyond 3.514."""
    with pytest.warns(RuntimeWarning):
        model = romkit.train(problems.rod(ufl.exp, 0.5, 3.7), strategy=strategy)
    before, *past = model.solve_many(load=[3.48, *np.linspace(3.53, 3.7, 18)])
    assert before.outputs == pytest.approx(plain_solve(problems.rod(ufl.exp, 0.5, 3.7), load=3.48), rel=1e-2)
    assert not any(each.converged for each in past) and any("fold" in each.message for each in past)
    assert np.isnan([past[0].outputs["mean"], past[0].errors["mean"], past[0].field_error]).all()


@pytest.mark.parametrize(("low", "named"), [(5.0, True), (15.0, False)])
def test_branches_are_named_only_if_solves_land_on_several(low, named):
    """The pitchfork is at π². Beyond it there are three solutions, and every solve finds the same one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        summary = romkit.train(problems.rod(lambda u: u - u**3, low, 30.0)).info["summary"]
    assert any("different branches" in each for each in summary["warnings"]) == named
