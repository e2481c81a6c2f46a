"""Ordinary forms train with the defaults, to their tolerance."""

import dataclasses

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, io, mesh

import romkit
from tests import small_case
from tests.support import plain_solve, relative, trained

COMM = MPI.COMM_SELF


def unknown(domain, element):
    V = fem.functionspace(domain, element)
    return V, fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)


def boundary(V):
    V.mesh.topology.create_connectivity(V.mesh.topology.dim - 1, V.mesh.topology.dim)
    return fem.locate_dofs_topological(
        V, V.mesh.topology.dim - 1, mesh.exterior_facet_indices(V.mesh.topology)
    )


def test_dirichlet_data_are_met_exactly():
    problem = small_case.problem(COMM, 1)
    u = trained(problem).solve(k=0.77, speed=1.234).field(problem.u)
    x = u.function_space.tabulate_dof_coordinates()
    left = np.isclose(x[:, 0], 0)
    assert u.x.array[left] == pytest.approx(1.234 * np.sin(3 * x[left, 1] + 1.234), abs=1e-12)


def test_constant_fixed_and_component_data():
    domain = mesh.create_unit_square(COMM, 6, 6, mesh.CellType.quadrilateral)
    V, u, v, _ = unknown(domain, ("P", 2, (2,)))
    push, k, profile = fem.Constant(domain, 0.5), fem.Constant(domain, 1.0), fem.Function(V)
    profile.interpolate(lambda x: [x[1] ** 2, 1 + x[1]])
    right = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 1))
    left, pushed = (
        fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)),
        fem.locate_dofs_topological(V.sub(1), 1, right),
    )
    problem = romkit.SteadyProblem(
        (ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + k * ufl.dot(u, u) * ufl.dot(u, v)) * ufl.dx,
        u,
        [fem.dirichletbc(profile, left), fem.dirichletbc(push, pushed, V.sub(1))],
        parameters={"push": romkit.Parameter(push, -1, 1), "k": romkit.Parameter(k, 0, 3)},
    )
    values = trained(problem).solve(push=-0.3, k=1).field(u).x.array
    assert values[pushed] == pytest.approx(-0.3, abs=1e-13)
    assert values.reshape(-1, 2)[left] == pytest.approx(profile.x.array.reshape(-1, 2)[left], abs=1e-13)


@pytest.mark.parametrize(
    "options", [{"tol": 1e-6}, {"modes": 9}, {"modes": 9, "strategy": "vanilla"}], ids=str
)
def test_stops_in_a_space_of_dimension_two(options):
    domain = mesh.create_unit_square(COMM, 8, 8)
    V, u, v, x = unknown(domain, ("P", 1))
    a, b = fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    F = (ufl.dot(ufl.grad(u), ufl.grad(v)) - (a + b**2 * x[0]) * v) * ufl.dx
    parameters = {"a": romkit.Parameter(a, 0, 2), "b": romkit.Parameter(b, 0, 2)}
    problem = romkit.SteadyProblem(F, u, [fem.dirichletbc(0.0, boundary(V), V)], parameters=parameters)
    summary = romkit.train(problem, test=3, **options).info["summary"]
    assert summary["modes"] == 2 and summary["hf_solves"] <= 6
    assert summary["test_error"]["max"] < 3e-6


def test_interior_penalty_on_a_curved_mesh_from_xdmf(tmp_path):
    straight = mesh.create_unit_square(COMM, 6, 6)
    nodes = fem.functionspace(straight, ("P", 2))
    points = nodes.tabulate_dof_coordinates()
    points = (1 + points[:, :1]) * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    curved = mesh.create_mesh(
        COMM,
        nodes.dofmap.list.astype(np.int64),
        ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,))),
        points,
    )
    with io.XDMFFile(COMM, tmp_path / "mesh.xdmf", "w") as file:
        file.write_mesh(curved)
    with io.XDMFFile(COMM, tmp_path / "mesh.xdmf", "r") as file:
        domain = file.read_mesh()
    _, u, v, x = unknown(domain, ("DG", 1))
    k, n = fem.Constant(domain, 1.0), ufl.FacetNormal(domain)
    F = (ufl.dot(ufl.grad(u), ufl.grad(v)) + k * u**3 * v - 9 * x[1] * v) * ufl.dx(degree=3) + u * v * ufl.ds(
        degree=3
    )
    F += (60 * ufl.jump(u) * ufl.jump(v) - ufl.dot(ufl.avg(ufl.grad(u)), ufl.jump(v, n))) * ufl.dS(degree=3)
    outputs = {"jumps": ufl.avg(u) ** 2 * ufl.dS(degree=3), "flux": ufl.exp(u) * ufl.ds(degree=3)}
    summary = trained(
        romkit.SteadyProblem(F, u, parameters={"k": romkit.Parameter(k, 0.1, 10, log=True)}, outputs=outputs)
    ).info["summary"]
    assert summary["quadrature_nnz"] < summary["entities"] / 2


def test_nedelec_with_data_that_depend_on_a_parameter():
    domain = mesh.create_unit_cube(COMM, 3, 3, 3)
    V, u, v, x = unknown(domain, ("N1curl", 1))
    k, angle = fem.Constant(domain, 1.0), fem.Constant(domain, 0.3)
    F = (ufl.dot(ufl.curl(u), ufl.curl(v)) + (1 + k * ufl.dot(u, u)) * ufl.dot(u, v)) * ufl.dx
    data = ufl.as_vector([ufl.cos(angle) * x[1], ufl.sin(angle), x[0]])
    parameters = {"k": romkit.Parameter(k, 0, 20), "angle": romkit.Parameter(angle, 0, 1)}
    problem = romkit.SteadyProblem(
        F,
        u,
        [romkit.Dirichlet(data, boundary(V))],
        parameters=parameters,
        outputs={"e": ufl.dot(u, u) * ufl.dx},
    )
    solution, exact = trained(problem).solve(k=7, angle=0.3), fem.Function(V)
    exact.interpolate(fem.Expression(data, V.element.interpolation_points))
    assert solution.field(u).x.array[boundary(V)] == pytest.approx(exact.x.array[boundary(V)], abs=1e-12)
    assert fem.assemble_scalar(fem.form(problem.outputs["e"])) == pytest.approx(
        solution.outputs["e"], rel=1e-5
    )


def test_a_field_with_tiny_units_is_still_approximated():
    domain = mesh.create_unit_interval(COMM, 80)
    W, w, test, x = unknown(domain, basix.ufl.mixed_element([basix.ufl.element("P", "interval", 1)] * 2))
    (big, small), k = ufl.split(w), fem.Constant(domain, 1.0)
    F = (
        (big - 1e6 * (1 + k * x[0])) * test[0]
        + (small - ufl.sin(k * x[0])) * test[1]
        + 1e-3 * ufl.dot(w.dx(0), test.dx(0))
    )
    problem = romkit.SteadyProblem(F * ufl.dx, w, parameters={"k": romkit.Parameter(k, 1, 8)})
    dofs = np.ravel(W.sub(1).collapse()[1])
    reduced = trained(problem).solve(k=4.321).field(fem.Function(W)).x.array[dofs]
    assert relative(reduced, romkit.solve(problem, k=4.321).field(fem.Function(W)).x.array[dofs]) < 5e-4


def test_twenty_parameters_on_marked_subdomains():
    domain = mesh.create_unit_interval(COMM, 200)
    V, u, v, _ = unknown(domain, ("P", 1))
    cells = np.arange(200, dtype=np.int32)
    tags = (20 * mesh.compute_midpoints(domain, 1, cells)[:, 0]).astype(np.int32)
    dx, ks = (
        ufl.Measure("dx", subdomain_data=mesh.meshtags(domain, 1, cells, tags)),
        [fem.Constant(domain, 1.0) for _ in range(20)],
    )
    F = sum(k * u.dx(0) * v.dx(0) * dx(index) for index, k in enumerate(ks)) + (u**3 - 5) * v * dx
    parameters = {f"k{index}": romkit.Parameter(k, 0.5, 2, log=True) for index, k in enumerate(ks)}
    model = trained(
        romkit.SteadyProblem(F, u, [fem.dirichletbc(0.0, boundary(V), V)], parameters=parameters), tol=1e-3
    )
    assert model.info["summary"]["hf_solves"] < model.info["summary"]["modes"]


def test_a_users_training_set_and_a_run_that_stops_short():
    rows = [{"k": k, "speed": speed} for k in (0.1, 1, 5) for speed in (0.5, 1, 2)]
    problem = dataclasses.replace(small_case.problem(COMM, 1), training_set=rows)
    with pytest.warns(RuntimeWarning, match="stopped at the limit on modes"):
        summary = romkit.train(problem, tol=1e-8, modes=6, strategy="incremental").info["summary"]
    assert summary["modes"] == 6 and summary["tol_reached"] is False
    assert all(each in rows for each in summary["selected"])


def test_training_leaves_the_users_objects_alone():
    problem = small_case.problem(COMM, 0)
    romkit.train(problem, tol=1e-2)
    assert not problem.u.x.array.any()
    assert [float(each.constant.value) for each in problem.parameters.values()] == [1, 1]


@pytest.mark.parametrize("unsteady", [False, True], ids=["steady", "unsteady"])
def test_a_facet_that_is_listed_from_both_sides_keeps_both_shares(unsteady):
    domain = mesh.create_unit_square(COMM, 8, 8)
    V, u, v, x = unknown(domain, ("P", 1))
    pairs = np.array([(cell, facet) for cell in range(128) for facet in range(3)], dtype=np.int32)
    around = ufl.Measure("ds", domain, subdomain_data=[(1, pairs.ravel())])(1)
    k, old, n = fem.Constant(domain, 1.0), fem.Function(V), ufl.FacetNormal(domain)
    F = (ufl.dot(ufl.grad(u), ufl.grad(v)) - 9 * x[0] * x[1] * v) * ufl.dx + (2 + n[0]) * k * u * v * around
    settings = {"parameters": {"k": romkit.Parameter(k, 0.1, 2)}}
    settings["outputs"] = {"flux": ufl.dot(ufl.grad(u), n) * u * around}
    if unsteady:
        problem = romkit.UnsteadyProblem(
            F + 30 * (u - old) * v * ufl.dx, u, times=range(4), previous=old, **settings
        )
    else:
        problem = romkit.SteadyProblem(F, u, **settings)
    found = trained(problem, 1e-5).solve(k=0.7).outputs["flux"]
    assert found == pytest.approx(plain_solve(problem, k=0.7)["flux"], rel=1e-4)


def test_a_term_that_is_multiplied_by_a_plain_zero():
    problem = small_case.problem(COMM, 0)
    (v,), domain = problem.F.arguments(), problem.u.function_space.mesh
    padded = dataclasses.replace(problem, F=problem.F + 0.0 * v * ufl.dS(domain))
    expected = romkit.solve(problem, k=1, speed=1).outputs["energy"]
    assert trained(padded).solve(k=1, speed=1).outputs["energy"] == pytest.approx(expected, rel=1e-3)
