"""romkit's own drivers against DOLFINx's assembly."""

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.steady import SteadyModel
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from tests.support import relative

COMM = MPI.COMM_SELF
MU = np.array([0.7])


def rich_problem(domain, element):
    """Every kind of integral, with tags, a coefficient, a constant and a parameter."""
    V, dimension = fem.functionspace(domain, element), domain.topology.dim
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    u.x.array[:] = np.random.default_rng(0).random(len(u.x.array))
    fixed = fem.Function(fem.functionspace(domain, ("DG", 1)))
    fixed.interpolate(lambda x: 1 + x[0])
    k, other = fem.Constant(domain, MU[0]), fem.Constant(domain, [2.0, 3.0])
    cells = np.arange(domain.topology.index_map(dimension).size_local, dtype=np.int32)
    dx = ufl.Measure(
        "dx",
        subdomain_data=mesh.meshtags(domain, dimension, cells, cells % 3),
        metadata={"quadrature_degree": 2},
    )
    strength = ufl.conditional(ufl.gt(x[0], 0.5), ufl.exp(k), other[1]) + ufl.inner(u, u)
    F = strength * ufl.inner(u, v) * dx + fixed * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx(1)
    F += k**2 * ufl.inner(u, v) * dx((1, 2)) + ufl.sqrt(strength) * ufl.inner(u, v) * ufl.ds(degree=2)
    F += ufl.avg(strength * fixed) * ufl.inner(ufl.avg(u), ufl.avg(v)) * ufl.dS(degree=2)
    return romkit.SteadyProblem(F, u, parameters={"k": romkit.Parameter(k, 0.1, 1)})


SPACES = {
    "interval": lambda: (mesh.create_unit_interval(COMM, 11), ("P", 3)),
    "DG vector": lambda: (mesh.create_unit_square(COMM, 4, 3), ("DG", 1, (2,))),
    "mixed quadrilateral": lambda: (
        mesh.create_unit_square(COMM, 3, 3, mesh.CellType.quadrilateral),
        basix.ufl.mixed_element(
            [basix.ufl.element("P", "quadrilateral", 2), basix.ufl.element("RT", "quadrilateral", 1)]
        ),
    ),
    "Nedelec": lambda: (mesh.create_unit_cube(COMM, 2, 1, 2), ("N1curl", 2)),
    "hexahedron": lambda: (mesh.create_unit_cube(COMM, 2, 2, 2, mesh.CellType.hexahedron), ("P", 1)),
}


@pytest.mark.parametrize("space", SPACES)
def test_residual_jacobian_and_derivatives_match_dolfinx(space):
    problem = rich_problem(*SPACES[space]())
    model, u = SteadyModel(problem), problem.u.x.array
    residual = fem.assemble_vector(fem.form(problem.F)).array
    jacobian = fem.assemble_matrix(fem.form(ufl.derivative(problem.F, problem.u))).to_dense()
    w = np.random.default_rng(1).standard_normal(len(u))
    assert relative(model.apply("value", MU, u), residual) < 1e-13
    assert relative(model.apply("tangent", MU, u, w), jacobian @ w) < 1e-13
    assert relative(model.apply("adjoint", MU, u, w), jacobian.T @ w) < 1e-13

    state = State(constants_at(model.template, MU, direction=np.ones(1)), u)
    difference = (model.apply("value", MU + 1e-6, u) - model.apply("value", MU - 1e-6, u)) / 2e-6
    assert relative(model.residuals(state, "sensitivity"), difference) < 1e-7
    matrix = model.assembler.assemble(state.expand(model.layout.local), [(each, 1.0) for each in model.forms])
    assert relative(model.layout.collect(matrix @ model.layout.local(w)), jacobian @ w) < 1e-13
    assert relative(model.layout.scatter(model.layout.gather(u)), u) < 1e-14


def test_a_tag_that_is_listed_twice_counts_as_in_dolfinx():
    problem = rich_problem(*SPACES["interval"]())
    u, (v,), domain = problem.u, problem.F.arguments(), problem.u.function_space.mesh
    cells = np.arange(11, dtype=np.int32)
    dx = ufl.dx((1, 1, 2), subdomain_data=mesh.meshtags(domain, 1, cells, cells % 3), degree=2)
    law = romkit.Law(lambda strain, *_: romkit.Response(strain**2), u, dx)
    exact = fem.assemble_vector(fem.form(u**2 * v * dx)).array
    for F, laws in ((u**2 * v * dx, []), (None, [law])):
        model = UnsteadyModel(romkit.UnsteadyProblem(F, u, laws=laws, times=[0, 1]))
        assert relative(model.residuals(State(model.template[None], u.x.array[None]))[0], exact) < 1e-13


def test_each_entity_has_one_weight_for_all_its_terms():
    domain = mesh.create_unit_square(COMM, 4, 3)
    model = SteadyModel(rich_problem(domain, ("DG", 1, (2,))))
    # 24 cells, 14 boundary facets and 29 interior ones, although the cells have three integrals.
    assert np.bincount(model.entities.kinds).tolist() == [24, 14, 29]
    assert len(model.forms) == 5
    everywhere, *marked = sorted(
        (t for t in model.forms if len(t.entities) in (24, 16, 8)), key=lambda t: -len(t.dofs)
    )
    column = dict(zip(map(tuple, everywhere.dofs), model.entities.columns(everywhere), strict=True))
    assert len(marked) == 2
    for term in marked:
        assert model.entities.columns(term).tolist() == [column[tuple(each)] for each in term.dofs]
    assert np.bincount(model.entities.kinds, model.entities.measures)[:2] == pytest.approx([1, 4])


def test_point_values_match_dolfinx_on_a_nedelec_space():
    problem = rich_problem(*SPACES["Nedelec"]())
    model, domain = SteadyModel(problem), problem.u.function_space.mesh
    expression, points = ufl.curl(problem.u) + problem.u, np.array([[0.1, 0.2, 0.3], [0.3, 0.3, 0.1]])
    cells = np.arange(24, dtype=np.int32)
    from romkit.fem.terms.pointwise import Pointwise, components

    term = Pointwise(model.symbols, [components(expression)]).term(cells, points[None])
    found = term.values(State(model.template, model.layout.local(problem.u.x.array)))
    assert (
        relative(found, fem.Expression(expression, points).eval(domain, cells).reshape(found.shape)) < 1e-13
    )
