"""Several unknowns, null spaces and vector parameters, against DOLFINx."""

import dataclasses
import json

import basix.ufl
import numpy as np
import pytest
import ufl
from ufl import div, dot, ds, dx, grad, inner

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import romkit
from romkit.fem.statement.plain import plain_problem
from tests.support import ROOT, cli, plain_solve, python, relative, trained

COMM = MPI.COMM_SELF
LU = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "snes_error_if_not_converged": True,
    "snes_rtol": 1e-11,
}


def cavity(comm=COMM, mesh_level=1, multiplier=False):
    """Navier-Stokes flow, with a vector as the lid's speed. The pressure has the mean zero."""
    domain = mesh.create_unit_square(comm, 6, 6)
    elements = [("P", 2, (2,)), ("P", 1), *[basix.ufl.real_element("triangle", ())] * multiplier]
    spaces = [fem.functionspace(domain, each) for each in elements]
    (u, p, *mean), (v, q, *test) = (
        map(fem.Function, spaces),
        ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces)),
    )
    force, x = fem.Constant(domain, np.ones(2)), ufl.SpatialCoordinate(domain)
    F = (inner(grad(u), grad(v)) + dot(grad(u) * u - 9 * x[1] * force, v) - p * div(v) - q * div(u)) * dx
    lid, one = fem.Function(spaces[0]), fem.Function(spaces[1])
    lid.interpolate(lambda x: np.array([8 * x[0] * (1 - x[0]) * x[1], 0 * x[0]]))
    one.x.array[:] = 1.0
    walls = fem.locate_dofs_geometrical(spaces[0], lambda x: abs(x[:2] - 0.5).max(0) > 0.5 - 1e-12)
    return romkit.SteadyProblem(
        ufl.extract_blocks(F + (mean[0] * q + (p - 2) * test[0]) * dx) if multiplier else F,
        [u, p, *mean],
        [fem.dirichletbc(lid, walls)],
        nullspace=[] if multiplier else [one],
        parameters={"force": romkit.Parameter(force, [1, -3], 4)},
        outputs={
            "energy": dot(u, u) * dx,
            "mean": (p + 1) * dx,
            "probe": romkit.PointValues(p, [[0.2, 0.3], [0.5, 0.9]]),
        },
    )


def blocked_solve(force):
    problem = cavity(multiplier=True)
    problem.parameters["force"].constant.value = force
    NonlinearProblem(
        problem.F, problem.u, bcs=problem.bcs, kind="mpi", petsc_options=LU, petsc_options_prefix="b"
    ).solve()
    return problem.u


def check_cavity(model, multiplier):
    answer, right = model.solve(force=[2, -1]), blocked_solve([2, -1])[: 2 + multiplier]
    u, p, *_ = answer.field([fem.Function(each.function_space) for each in right])
    assert relative(u.x.array, right[0].x.array) < 1e-3
    assert relative(p.x.array + 2 * (not multiplier), right[1].x.array) < 1e-3
    assert answer.outputs["mean"] == pytest.approx(1 + 2 * multiplier, abs=1e-3)


@pytest.fixture(scope="module")
def model():
    return trained(cavity(), by_dolfinx=False)


def test_a_null_space_and_a_multiplier_give_dolfinxs_fields(model):
    check_cavity(model, False)
    check_cavity(trained(cavity(multiplier=True), by_dolfinx=False), True)


def test_a_sum_of_forms_with_their_own_test_functions():
    domain = mesh.create_unit_interval(COMM, 2)
    a, b = (fem.Function(fem.functionspace(domain, ("P", degree))) for degree in (1, 2))
    v, w = (ufl.TestFunction(each.function_space) for each in (a, b))
    solution = romkit.solve(romkit.SteadyProblem((a - 2) * v * dx + (b - a**2) * w * dx, [a, b]))
    assert solution.field([a, b])[1].x.array == pytest.approx(4)
    with pytest.raises(romkit.InputError, match="a list of all unknowns"):
        solution.field(a)


@pytest.mark.parametrize("strategy", ["vanilla", "incremental"])
def test_the_papers_strategies_take_them_too(strategy):
    check_cavity(romkit.train(cavity(), strategy=strategy), False)


def test_a_null_space_may_be_on_one_field_of_a_mixed_space():
    blocked = cavity()
    mixed = dataclasses.replace(plain_problem(blocked), nullspace=blocked.nullspace)
    outputs = romkit.solve(mixed, {"force[0]": 2, "force[1]": -1}).outputs
    assert outputs["mean"] == pytest.approx(1, abs=1e-12)
    assert outputs["probe"] == pytest.approx(romkit.solve(blocked, force=[2, -1]).outputs["probe"])


def on_ranks(folder):
    for multiplier in (False, True):
        for size in (1, 2):
            options = {
                "checkpoint": f"{folder}/{multiplier}",
                "ranks_per_solve": size,
                "tol": 1e-2 / 100 ** (size - 1),
            }
            model = romkit.train(lambda comm, _, m=multiplier: cavity(comm, multiplier=m), **options)
        check_cavity(model, multiplier)


def test_on_two_ranks_and_from_a_checkpoint(tmp_path):
    python("-m", "mpi4py", "-c", f"import {__name__} as m; m.on_ranks({str(tmp_path)!r})", ranks=2, cwd=ROOT)


def test_a_vector_parameter_is_an_array_or_its_components(model, tmp_path):
    answer = model.solve(force=[2, -1])
    assert answer.parameters["force"].tolist() == [2, -1] and model.parameters["force"][0].tolist() == [1, -3]
    assert model.solve({"force[0]": 2, "force[1]": -1}).outputs["energy"] == answer.outputs["energy"]
    many = model.solve_many(force=[[2, -1], [2, -0.999], [2, -1.001]], arrays=True)
    assert many.parameters["force"].shape == (3, 2) and answer.gradients["probe"]["force"].shape == (2, 2)
    slope = (many.outputs["probe"][1] - many.outputs["probe"][2]) / 2e-3
    assert answer.gradients["probe"]["force"][:, 1] == pytest.approx(slope, rel=1e-4)
    with pytest.raises(romkit.InputError, match=r"force needs an array of the shape \(2,\)"):
        model.solve(force=2)
    model.save(path := tmp_path / "model.rom")
    printed = json.loads(cli("eval", path, "force[0]=2", "force[1]=-1", "--json", "--gradients").stdout)
    assert printed["gradients"]["energy"]["force[1]"] == answer.gradients["energy"]["force"][1]
    (tmp_path / "in.csv").write_text("force[1];Force[0]\n-1;2\n")
    assert f"2.0,-1.0,{answer.outputs['energy']}" in cli("eval", path, "--table", tmp_path / "in.csv").stdout


def plate(rigid=True):
    domain = mesh.create_unit_square(COMM, 5, 5)
    V = fem.functionspace(domain, ("P", 1, (2,)))
    u, v, stress = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, np.eye(2))
    shift, modes = fem.Constant(domain, np.ones(2)), [fem.Function(V) for _ in range(3)]
    for mode, shape in zip(
        modes,
        (lambda x: [x[0] ** 0, 0 * x[0]], lambda x: [0 * x[0], x[0] ** 0], lambda x: [-x[1], x[0]]),
        strict=True,
    ):
        mode.interpolate(lambda x, shape=shape: np.array(shape(x)))
    strain, left = ufl.sym(grad(u)), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-12)
    F = (1 + inner(strain, strain)) * inner(strain, grad(v)) * dx - dot(
        ufl.sym(stress) * ufl.FacetNormal(domain), v
    ) * ds
    parameters = {"stress": romkit.Parameter(stress, 0.1, 1), "shift": romkit.Parameter(shift, 0, 1)}
    settings = {"nullspace": modes} if rigid else {"bcs": [fem.dirichletbc(shift, left, V)]}
    outputs = {"moment": dot(shift, u) * dx, "spin": dot(u, modes[2]) * dx, "strain": strain[0, 1] * dx}
    return romkit.SteadyProblem(F, u, parameters=parameters, outputs=outputs, **settings)


def test_tensors_and_vectors_as_dirichlet_data():
    values = {"stress": [[0.2, 0.9], [0.4, 0.5]], "shift": [0.3, 0.8]}
    assert romkit.solve(plate(False), values).outputs == pytest.approx(plain_solve(plate(False), **values))


@pytest.mark.parametrize("options", [{}, {"pc_type": "gamg", "ksp_rtol": 1e-8}])
def test_a_free_body_has_no_rigid_motion(options):
    problem = dataclasses.replace(plate(), petsc_options=options)
    outputs = romkit.solve(problem, stress=[[1e-4, 2e-4], [0, 1e-4]], shift=[1, 2]).outputs
    assert outputs == pytest.approx({"moment": 0, "spin": 0, "strain": 1e-4}, abs=1e-10)


def test_mistakes_are_named():
    flow, body = cavity(), plate()
    bent = fem.Function(body.u.function_space)
    bent.interpolate(lambda x: x[:2] ** 2)
    for problem, changes, message in (
        (body, {"nullspace": [*body.nullspace, bent]}, r"nullspace\[3\] is not in the null space"),
        (body, {"nullspace": 2 * body.nullspace}, "a combination of the others"),
        (plate(False), {"nullspace": body.nullspace}, "on the unknown's space"),
        (flow, {"F": ufl.extract_blocks(flow.F)[::-1]}, "in their order"),
        (flow, {"F": [flow.F]}, "1 forms, for 2 unknowns"),
        (flow, {"bcs": [romkit.Dirichlet(0.0, [0])]}, "needs its `space`"),
        (body, {"F": 1j * body.F}, "examples/helmholtz.py"),
    ):
        with pytest.raises(romkit.InputError, match=message):
            romkit.train(dataclasses.replace(problem, **changes))
    with pytest.raises(romkit.InputError, match="DG0 function, write `inside"):
        romkit.Parameter(bent, 0, 1)
