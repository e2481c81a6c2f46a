"""Rounded and symmetrised factors, which only large problems get; and other builds of PETSc."""

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full import direct, factors
from romkit.full.steady import SteadyModel
from tests.reduction.test_units import stokes
from tests.support import relative


def transport(stripes=0, held=True, **settings):
    """Diffusion with stiff stripes and a wind, on 10,609 unknowns."""
    domain = mesh.create_unit_square(MPI.COMM_SELF, 102, 102)
    V = fem.functionspace(domain, ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    wind, waves = fem.Constant(domain, 0.0), fem.Constant(domain, 2 * np.pi * stripes)
    k = ufl.conditional(ufl.sin(waves * x[0]) < 0, 1e6, 1.0)
    F = (k * ufl.dot(ufl.grad(u), ufl.grad(v)) + wind * u.dx(0) * v - v) * ufl.dx
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)] * held
    parameters = {"wind": romkit.Parameter(wind, 0, 50)}
    return SteadyModel(romkit.SteadyProblem(F, u, bcs, parameters=parameters, **settings))


def test_factors_follow_the_matrix_and_the_solution_stays_exact():
    model, exact = transport(), transport(petsc_options={"pc_type": "lu"})
    for wind, symmetric in ((0.0, True), (0.01, True), (50.0, False)):
        found = model.solve(np.array([wind]))
        assert (model.direct.single, model.direct.symmetric) == (True, symmetric)
        assert relative(found.rows, exact.solve(np.array([wind])).rows) < 1e-9
    assert not exact.direct.single


@pytest.mark.parametrize(("stripes", "single"), [(1, True), (17, False)])
def test_single_precision_copes_with_one_stiff_part_and_gives_way_to_many(stripes, single):
    model, exact = transport(stripes), transport(stripes, petsc_options={"pc_type": "lu"})
    found, expected = (each.solve(np.zeros(1), tol=1e-6).rows for each in (model, exact))
    assert relative(found, expected) < 1e-5 and model.direct.single == single


def test_a_singular_matrix_is_named():
    with pytest.raises(romkit.ConvergenceError, match="singular"):
        transport(held=False).solve(np.zeros(1))


def test_single_precision_that_was_right_for_one_matrix_is_tested_again_for_the_next():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 102, 102)
    V = fem.functionspace(domain, ("P", 1))
    u, v, x, contrast = (
        fem.Function(V),
        ufl.TestFunction(V),
        ufl.SpatialCoordinate(domain),
        fem.Constant(domain, 1.0),
    )
    k = ufl.conditional(ufl.sin(2 * np.pi * 17 * x[0]) < 0, contrast, 1.0)
    problem = romkit.SteadyProblem(
        (k * ufl.dot(ufl.grad(u), ufl.grad(v)) + u.dx(0) * v - v) * ufl.dx,
        u,
        [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)],
        parameters={"contrast": romkit.Parameter(contrast, 1, 1e9)},
    )
    model, exact = SteadyModel(problem), SteadyModel(problem, {"pc_type": "lu"})
    model.solve(np.ones(1))
    assert model.direct.single
    expected = exact.solve(np.array([1e9]), tol=1e-8).rows[0]
    assert relative(model.solve(np.array([1e9]), 1.01 * expected, tol=1e-6).rows[0], expected) < 1e-6


def test_a_build_without_single_precision_gets_double(monkeypatch):
    # PETSc refuses an unknown precision at the point where such a build refuses single.
    monkeypatch.setattr(factors, "_SINGLE", {"pc_precision": "absent"})
    monkeypatch.setattr(direct, "has_single_precision", factors.has_single_precision.__wrapped__)
    model = transport()
    assert (
        relative(
            model.solve(np.ones(1)).rows, transport(petsc_options={"pc_type": "lu"}).solve(np.ones(1)).rows
        )
        < 1e-9
    )
    assert not model.direct.single


@pytest.mark.parametrize("packages", [["superlu_dist"], []], ids=["SuperLU", "PETSc alone"])
def test_a_build_without_mumps_trains_a_saddle_point_problem(monkeypatch, packages):
    problem = stokes(1.0, lambda x, tilt, v: ufl.exp(tilt * x[0]) * v[1])
    exact = romkit.solve(problem, tilt=1.3).outputs
    monkeypatch.setattr(factors, "installed", packages.__contains__)
    assert romkit.solve(problem, tilt=1.3).outputs == pytest.approx(exact, rel=1e-8)
    assert romkit.train(problem).solve(tilt=1.3).outputs == pytest.approx(exact, rel=1e-3)


def test_mumps_gets_more_working_space_and_then_says_that_it_has_none():
    exact = transport().solve(np.ones(1)).rows
    cramped = transport(petsc_options={"pc_type": "lu", "mat_mumps_icntl_14": -95})
    assert relative(cramped.solve(np.ones(1)).rows, exact) < 1e-9
    assert cramped.direct._factors._headroom > factors._HEADROOM
    with pytest.raises(romkit.ConvergenceError, match=r"ran out of memory.*icntl_23"):
        transport(petsc_options={"mat_mumps_icntl_23": 1}).solve(np.ones(1))


def test_a_krylov_method_that_gives_up_is_named():
    with pytest.raises(romkit.ConvergenceError, match="linear solver stopped with DIVERGED"):
        transport(petsc_options={"pc_type": "jacobi", "ksp_max_it": 3}).solve(np.ones(1))
