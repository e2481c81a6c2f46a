"""Rounded and symmetrised factors, which only large problems get."""

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.fem.steady import SteadyModel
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
