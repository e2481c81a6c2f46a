"""A step that is called converged is converged, against full Newton steps by DOLFINx and SciPy."""

from types import SimpleNamespace

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.steady import SteadyModel
from romkit.full.stepping import newton
from romkit.full.unsteady import UnsteadyModel
from tests.support import plain_solve, relative, trained


def rod(terms, steps=20, start=1.0):
    """u' + terms(it) = 0 from a uniform state. `it.fall` drops from 1e10 to zero at half time."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 30)
    V = fem.functionspace(domain, ("P", 1))
    u, old, v, x = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)[0]
    time, step, k = (fem.Constant(domain, 1.0) for _ in range(3))
    old.x.array[:] = start
    fall = ufl.conditional(time < 0.51, 1e10, 0.0)
    it = SimpleNamespace(u=u, v=v, x=x, k=k, time=time, fall=fall, flux=u.dx(0) * v.dx(0))
    return romkit.UnsteadyProblem(
        (u - old) / step * v * ufl.dx + terms(it),
        u,
        times=np.linspace(0, 1, steps + 1),
        previous=old,
        time=time if time in terms(it).constants() else None,
        step=step,
        parameters={"k": romkit.Parameter(k, 0.5, 2)},
        outputs={"moment": (u - start) * x**2 * ufl.dx},
        training_set=romkit.Grid(5),
    )


def heated(it):
    return (it.k * it.flux / 10 - ufl.cos(3 * it.x) * it.v) * ufl.dx(degree=2)


FALLS = {
    "a penalty at the ends": lambda it: it.fall * (it.u - 1) * it.v * ufl.ds,
    "a reaction everywhere": lambda it: it.fall * (it.u - 1) * it.v * ufl.dx,
    "a conductivity": lambda it: it.fall / 1e3 * it.flux * ufl.dx,
    "a conductivity in one part": lambda it: ufl.conditional(it.x > 0.7, it.fall / 1e3, 0) * it.flux * ufl.dx,
    "a penalty that fades": lambda it: ufl.exp(25 - 40 * it.time) * (it.u - 1) * it.v * ufl.ds,
}


@pytest.mark.parametrize("fall", FALLS)
def test_old_factors_do_not_hide_a_coefficient_that_has_fallen(fall):
    problem = rod(lambda it: heated(it) + FALLS[fall](it))
    exact, model = plain_solve(problem, k=1.3)["moment"], UnsteadyModel(problem)
    found = model.evaluate(model.solve(np.array([1.3]), tol=1e-5))["moment"]
    assert np.abs(found - exact).max() < 1e-5 < 1e-2 * np.abs(exact).max()


@pytest.mark.parametrize("fall", ["a penalty at the ends", "a reaction everywhere"])
def test_nor_do_those_of_a_reduced_model(fall):
    problem = rod(lambda it: heated(it) + FALLS[fall](it))
    found = romkit.train(problem, tol=1e-5).solve(k=1.3).outputs["moment"]
    assert np.abs(found - plain_solve(problem, k=1.3)["moment"]).max() < 1e-5


@pytest.mark.parametrize("side", [1, -1])
def test_a_body_leaves_a_stop_on_either_side(side):
    def terms(it):
        stop = 1e10 * ufl.max_value(side * (it.u - 1) + 1e-3, 0)
        return (it.flux + side * (it.k / 10 + stop) * it.v) * ufl.dx(degree=2)

    problem = rod(terms)
    exact = plain_solve(problem, k=1.3)["moment"]
    assert abs(exact[-1]) > 0.04
    assert romkit.solve(problem, k=1.3).outputs["moment"] == pytest.approx(exact, rel=1e-6)


def stretched(it):
    """The round-off of 1 + u' does not shrink with u."""
    stretch = 1 + it.u.dx(0)
    return ((stretch - 1 / stretch) * it.v.dx(0) + (ufl.exp(it.u) - 1) * it.v) * ufl.dx(degree=2)


def test_a_solution_that_returns_to_zero_takes_no_further_steps():
    def terms(it):
        load = it.k * ufl.max_value(0, 1 - abs(8 * it.time - 1)) * it.x * it.v * ufl.dx
        return 1e3 * (stretched(it) - 0.1 * load)

    model = UnsteadyModel(rod(terms, start=0.0))
    solved = model.solve(np.array([1.3]))
    assert len(solved.times) == 20 and solved.cost.factorisations < 20
    assert np.abs(solved.rows[-1]).max() < 1e-12 < 1e-2 < solved.rows.max()


def test_a_drift_below_the_tolerance_in_each_step_adds_up():
    problem = rod(heated, steps=400, start=1e4)
    exact, model = plain_solve(problem, k=1.3)["moment"], UnsteadyModel(problem)
    assert relative(model.evaluate(model.solve(np.array([1.3]), tol=1e-5))["moment"], exact) < 1e-4


def test_test_solves_disagree_with_a_training_solver_that_errs(monkeypatch):
    monkeypatch.setattr(newton, "understatement", lambda *_: 1.0)
    problem = rod(lambda it: heated(it) + FALLS["a reaction everywhere"](it))
    with pytest.warns(RuntimeWarning, match="before it confirmed tol.*at an unseen parameter the error is"):
        summary = romkit.train(problem, test=2).info["summary"]
    assert summary["tol_reached"] is False and summary["test_error"]["max"] > 1e-2


def steady(F, u, **settings):
    return romkit.SteadyProblem(F, u, outputs={"mean": ufl.inner(u, u) * ufl.dx}, **settings)


def test_a_guess_within_the_tolerance_is_still_corrected():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 10)
    u = fem.Function(fem.functionspace(domain, ("P", 1)))
    model = SteadyModel(steady((u**3 - 8) * ufl.TestFunction(u.function_space) * ufl.dx, u))
    assert model.solve(np.empty(0), np.full(11, 2.0001), tol=1e-3).rows[0] == pytest.approx(2, rel=1e-8)


def test_a_small_step_with_new_factors_is_no_root_if_the_problem_softens():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    u = fem.Function(fem.functionspace(domain, ("DG", 0)))
    u.x.array[:] = 1.0
    # A stiff stop, which the guess presses against and which the load then leaves.
    F = (1e12 * ufl.min_value(u - 1 - 1e-11, 0) + u - 3) * ufl.TestFunction(u.function_space) * ufl.dx
    assert romkit.solve(steady(F, u)).outputs["mean"] == pytest.approx(9)


def test_a_steady_model_answers_at_no_load():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 30)
    V = fem.functionspace(domain, ("P", 1))
    it, k = SimpleNamespace(u=fem.Function(V), v=ufl.TestFunction(V)), fem.Constant(domain, 0.1)
    F = stretched(it) - k * ufl.SpatialCoordinate(domain)[0] * it.v * ufl.dx
    model = trained(steady(F, it.u, parameters={"k": romkit.Parameter(k, -0.5, 0.5)}), 1e-5)
    for solution in model.solve_many(k=[0, 1e-12]):
        # The output's correction carries the round-off of the residual.
        assert np.abs(solution.field()).max() < 1e-10 and abs(solution.outputs["mean"]) < 1e-18


def test_a_krylov_method_solves_a_singular_but_consistent_problem():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 10, 10)
    V = fem.functionspace(domain, ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    F = (ufl.dot(ufl.grad(u), ufl.grad(v)) - (x[0] - 0.5) * v) * ufl.dx
    options = {"ksp_type": "cg", "pc_type": "jacobi"}
    problem = romkit.SteadyProblem(F, u, outputs={"rise": u.dx(0) * ufl.dx}, petsc_options=options)
    assert romkit.solve(problem).outputs["rise"] == pytest.approx(1 / 12, rel=1e-4)


def test_a_field_that_is_at_rest_in_the_first_step():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    element = basix.ufl.mixed_element([basix.ufl.element("DG", "interval", 0)] * 3)
    w = fem.Function(fem.functionspace(domain, element))
    chain = ufl.as_vector([w[0] - 2, w[1] - w[0] ** 2, w[2] - w[1] ** 2])
    F = ufl.dot(chain, ufl.TestFunction(w.function_space)) * ufl.dx
    assert romkit.solve(steady(F, w)).outputs["mean"] == pytest.approx(2**2 + 4**2 + 16**2)


def test_a_steady_model_whose_stiffness_falls_between_its_stored_jacobians():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 30)
    V = fem.functionspace(domain, ("P", 1))
    u, v, x, s = (
        fem.Function(V),
        ufl.TestFunction(V),
        ufl.SpatialCoordinate(domain)[0],
        fem.Constant(domain, 0.0),
    )
    scale = ufl.conditional(abs(s - 0.4) < 0.01, 1e-8, 1.0)
    F = scale * (u.dx(0) * v.dx(0) / 50 + (u - ufl.sin(4 * s * x) - 1) * v) * ufl.dx(degree=3)
    problem = steady(F, u, parameters={"s": romkit.Parameter(s, 0, 1)}, training_set=romkit.Grid(9))
    # With few stored solutions, the guess alone is far from the answer.
    model = trained(problem, 1e-5)
    assert model.solve(s=0.405).outputs == pytest.approx(plain_solve(problem, s=0.405), rel=1e-6)
