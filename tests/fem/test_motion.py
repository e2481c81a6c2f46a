"""A mesh that moves is the same mesh moved in DOLFINx."""

import dataclasses
import re
import zipfile

import basix.ufl
import numpy as np
import pytest
import ufl
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from benchmarks.plain import Script
from romkit.snapshots.solver import full_model
from tests.support import ROOT, plain_solve, python, relative, trained

COMM, A, B = MPI.COMM_SELF, 0.23, 1.4


def curved():
    """Two by two quadrilaterals of degree two."""
    flat = mesh.create_unit_square(COMM, 2, 2, mesh.CellType.quadrilateral)
    V = fem.functionspace(flat, ("Q", 2))
    x = V.tabulate_dof_coordinates()[:, :2]
    element = basix.ufl.element("Q", "quadrilateral", 2, shape=(2,))
    return mesh.create_mesh(
        COMM, V.dofmap.list.astype(np.int64), ufl.Mesh(element), x + 0.1 * x[:, ::-1] ** 2
    )


def shift(x, a, b, module):
    return [a * module.sin(b * x[1]) + (b - 1) * x[0], a * x[0] * x[1]]


def posed(domain, element):
    V = fem.functionspace(domain, element)
    u, v, x, n = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    a, b, h = fem.Constant(domain, A), fem.Constant(domain, B), ufl.CellDiameter(domain)
    if u.ufl_shape:
        F = (dot(u, v) + div(u) * div(v) - b * dot(x, v)) * dx + dot(u, n) ** 3 * dot(v, n) * ds
    else:
        F = ((1 + u**2) * dot(grad(u), grad(v)) - b * x[0] * v) * dx + (u - dot(x, n)) * v * ds
    if element[0] == "DG":
        F += 8 / avg(h) * dot(jump(u, n), jump(v, n)) * dS - dot(avg(grad(u)), jump(v, n)) * dS
    return romkit.SteadyProblem(
        F,
        u,
        mesh_motion=ufl.as_vector(shift(x, a, b, ufl)),
        parameters={"a": romkit.Parameter(a, 0, 0.3), "b": romkit.Parameter(b, 1, 1.5)},
        outputs={"inside": inner(grad(u), grad(u)) * x[1] * dx, "edge": inner(u, u) * n[0] * ds},
    )


def moved(problem, a=A, b=B):
    """The same problem, after its mesh has been moved."""
    x = problem.u.function_space.mesh.geometry.x
    x[:, :2] += np.transpose(shift(x.T, a, b, np))
    return dataclasses.replace(problem, mesh_motion=None)


def square(cells=4):
    return mesh.create_unit_square(COMM, cells, cells)


@pytest.mark.parametrize(("build", "element"), [(square, ("DG", 1)), (square, ("RT", 1)), (curved, ("Q", 2))])
def test_a_moved_mesh_is_dolfinxs_to_round_off(build, element):
    problem = posed(build(), element)
    model, mu = full_model(problem), np.array([A, B])
    u = problem.u.x.array[:] = np.random.default_rng(0).random(len(problem.u.x.array))
    residual, outputs = model.apply("value", mu, u), romkit.solve(problem, a=A, b=B).outputs
    plain = moved(problem)
    assert relative(residual, fem.assemble_vector(fem.form(plain.F)).array) < 1e-13
    assert outputs == pytest.approx(plain_solve(plain), rel=1e-9)


def test_shape_gradients_match_finite_differences():
    def problem():
        return posed(square(8), ("P", 1))

    answer = trained(problem(), 1e-5).solve(a=A, b=B)
    for name, step in (("a", (1e-4, 0)), ("b", (0, 1e-4))):
        ends = [np.add((A, B), sign * np.array(step)) for sign in (1, -1)]
        up, down = (plain_solve(moved(problem(), a, b), a=a, b=b) for a, b in ends)
        for output, slopes in answer.gradients.items():
            assert slopes[name] == pytest.approx((up[output] - down[output]) / 2e-4, rel=2e-3)


def test_points_data_and_pictures_move_with_the_mesh():
    problem = posed(square(), ("P", 2))
    V, x = problem.u.function_space, ufl.SpatialCoordinate(problem.u.function_space.mesh)
    edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 1))
    outputs = {"x": romkit.PointValues(x, [1, 0.5]), "u": romkit.PointValues(problem.u, [1, 0.5])}
    model = trained(
        dataclasses.replace(problem, bcs=[romkit.Dirichlet(x[0] * x[1], edge)], outputs=outputs), 1e-3
    )
    answer, place = model.solve(a=A, b=B), np.add([1, 0.5], shift([1, 0.5], A, B, np))
    assert answer.outputs["x"] == pytest.approx(place) and answer.outputs["u"] == pytest.approx(place.prod())
    constants = model._reduced.state(answer._answer).constants[0]
    frame = model._fields().picture.frame(constants, answer.field())
    assert frame.points[:, 1].max() == pytest.approx(1 + A)
    before = answer.field(fem.Function(V)).x.array
    moved(problem)
    assert np.array_equal(answer.field(problem.u).x.array, before)
    other = mesh.create_unit_square(COMM, 4, 4, diagonal=mesh.DiagonalType.left)
    with pytest.raises(romkit.InputError, match="another mesh"):
        answer.field(fem.Function(fem.functionspace(other, ("P", 2))))


def test_a_law_on_a_moved_mesh_is_the_law_on_that_mesh():
    domain = square()
    V = fem.functionspace(domain, ("P", 1, (2,)))
    u, x, (a, b) = fem.Function(V), ufl.SpatialCoordinate(domain), (fem.Constant(domain, e) for e in (A, B))

    def creeping(strain, state, _):
        return romkit.Response(strain - state["slip"], {"slip": state["slip"] + strain / 4})

    bulk = romkit.Law(
        creeping, ufl.sym(grad(u)), dx(degree=2), state={"slip": np.zeros((2, 2))}, weight=1 + x[0]
    )
    skin = romkit.Law(creeping, u / (2 + x[1]), ds(degree=2), state={"slip": np.zeros(2)})
    problem = romkit.UnsteadyProblem(
        -b * dot(x, ufl.TestFunction(V)) * dx,
        u,
        times=[0, 1, 2],
        laws=[bulk, skin],
        mesh_motion=ufl.as_vector(shift(x, a, b, ufl)),
        parameters={"a": romkit.Parameter(a, 0, 0.3), "b": romkit.Parameter(b, 1, 1.5)},
        outputs={
            name: law.integral(lambda r: inner(r.stress, r.stress))
            for name, law in (("bulk", bulk), ("skin", skin))
        },
    )
    full, reduced = (
        romkit.solve(problem, a=A, b=B).outputs,
        trained(problem, 1e-3, by_dolfinx=False).solve(a=A, b=B).outputs,
    )
    plain = dataclasses.replace(moved(problem), parameters={"b": problem.parameters["b"]})
    for name, values in romkit.solve(plain, b=B).outputs.items():
        assert relative(full[name], values) < 1e-9 and relative(reduced[name], values) < 1e-2


def top_tags(domain):
    top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
    return mesh.meshtags(domain, 1, top, np.full(len(top), 7, np.int32))


def test_extend_moves_the_tagged_boundary_and_no_other():
    problem = posed(square(8), ("P", 1))
    domain, (a, b) = problem.u.function_space.mesh, (each.constant for each in problem.parameters.values())
    x, points = ufl.SpatialCoordinate(domain), [[0.25, 1], [0.25, 0.75], [0.25, 0], [1, 0.5]]
    bump = x[0] * (1 - x[0]) * ufl.as_vector([a, ufl.sin(b * x[0])])
    motion = romkit.extend(domain, {7: bump}, top_tags(domain))
    problem = dataclasses.replace(problem, mesh_motion=motion, outputs={"x": romkit.PointValues(x, points)})
    top, below, *others = romkit.solve(problem, a=A, b=B).outputs["x"] - points
    assert top == pytest.approx(3 / 16 * np.array([A, np.sin(B / 4)])) and np.abs(others).max() < 1e-14
    assert np.all((top / 4 < below) & (below < top))
    with pytest.raises(romkit.InputError, match="no facet has the tag 3"):
        romkit.extend(domain, {3: bump}, top_tags(domain))


def bent(comm, level):
    """The top is pressed down by up to 0.4."""
    problem = posed(mesh.create_unit_square(comm, 8 * 2**level, 8 * 2**level), ("P", 1))
    domain, a = problem.u.function_space.mesh, problem.parameters["a"].constant
    bump = ufl.as_vector([0, -0.4 / 0.3 * a * ufl.sin(np.pi * ufl.SpatialCoordinate(domain)[0]) ** 2])
    return dataclasses.replace(problem, mesh_motion=romkit.extend(domain, {7: bump}, top_tags(domain)))


def test_extend_goes_further_than_laplaces_equation(monkeypatch):
    assert romkit.solve(bent(COMM, 1), a=0.3, b=B).converged
    monkeypatch.setattr("romkit.fem.motion.extension._PASSES", 0)
    with pytest.raises(romkit.InputError, match="inverts a cell"):
        romkit.solve(bent(COMM, 1), a=0.3, b=B)


def test_an_answer_reads_no_more_of_a_finer_mesh(tmp_path):
    sizes = []
    for level in (1, 3):
        romkit.train(bent, comm=COMM, mesh=level, modes=6).save(tmp_path / "model.rom")
        with zipfile.ZipFile(tmp_path / "model.rom") as file:
            arrays = re.findall(
                r"arrays/\d+", (file.read("reduced.json") + file.read("outputs.json")).decode()
            )
            sizes.append(sum(file.getinfo(each).file_size for each in arrays))
    # The mesh has 16 times the cells.
    assert sizes[1] < 2 * sizes[0]


def on_ranks(folder):
    for size, tol in ((2, 1e-2), (1, 1e-3)):
        options = {"ranks_per_solve": size, "tol": tol, "checkpoint": folder, "coarse_mesh": 0}
        answer = romkit.train(bent, strategy="multifidelity", **options).solve(a=A, b=B)
    problem = bent(COMM, 1)
    next(Script(problem).steps({"a": A, "b": B}))
    assert relative(answer.field(fem.Function(problem.u.function_space)).x.array, problem.u.x.array) < 3e-3
    changed = bent(MPI.COMM_WORLD, 1)
    with pytest.raises(romkit.InputError, match="checkpoint"):
        less = dataclasses.replace(changed, mesh_motion=0.99 * changed.mesh_motion)
        romkit.train(less, checkpoint=folder)


def test_on_two_ranks_and_from_a_checkpoint(tmp_path):
    python("-m", "mpi4py", "-c", f"import {__name__} as m; m.on_ranks({str(tmp_path)!r})", ranks=2, cwd=ROOT)


def test_bad_motions_are_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr("romkit.full.steady.SteadyModel.solve", None)
    problem = posed(square(), ("P", 1))
    domain, a = problem.u.function_space.mesh, problem.parameters["a"].constant
    x, steps = ufl.SpatialCoordinate(domain), fem.Function(fem.functionspace(domain, ("DG", 0)))
    steps.x.array[::2] = 0.1
    for motion, message in (
        ([-4 * a * x[0], 0], r"inverts a cell near \(.*\), at a=0.3; narrow"),
        ([a * steps, 0], "is not continuous"),
        ([ufl.sqrt(a - 0.1), 0], "is not finite .* at a=0;"),
        ([a * problem.u, 0], "not on u or time"),
        ([a], r"has the shape \(1,\)"),
    ):
        with pytest.raises(romkit.InputError, match=message):
            romkit.train(dataclasses.replace(problem, mesh_motion=ufl.as_vector(motion)))
