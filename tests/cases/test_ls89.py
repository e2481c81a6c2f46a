import csv
import dataclasses
import json

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.steady import SteadyModel
from romkit_cases.ls89 import cascade, euler, problem
from romkit_cases.ls89.studies.flow import PAPER_CELLS
from romkit_meshes import ls89
from tests.support import ROOT, cli, python, relative, shared_file

COMM = MPI.COMM_SELF


@pytest.mark.parametrize("level", PAPER_CELLS)
def test_meshes_have_the_papers_sizes(level):
    assert len(ls89.load(level)["cells"]) == pytest.approx(PAPER_CELLS[level], rel=0.05)


def test_a_mesh_is_the_same_every_time(tmp_path, monkeypatch):
    cached = ls89.load(0)
    monkeypatch.setenv("ROMKIT_CACHE", str(tmp_path))
    assert all(np.array_equal(value, cached[name]) for name, value in ls89.load(0).items())


@pytest.fixture(scope="module")
def mur43():
    return json.loads(cli("solve", "ls89", "H=1", "Ma=0.84", "--mesh", 1, "--json").stdout)["outputs"]


def test_exit_angle_and_conservation(mur43):
    assert mur43["exit_angle"] == pytest.approx(74.7, abs=1)
    assert mur43["mass_flow"] == pytest.approx(mur43["inlet_mass_flow"], rel=1e-9)


def test_wall_mach_number_matches_the_wind_tunnel(mur43):
    with shared_file("data/ls89/mur43.csv").open() as stream:
        taps = np.array(
            [[float(row[k]) for k in ("x_mm", "y_mm", "s_mm", "M_is")] for row in csv.DictReader(stream)]
        )
    taps = taps[(taps[:, 2] > 4) & (taps[:, 0] < 36) & (taps[:, 3] > 0.15)]
    stations = np.column_stack([mur43["wall_x_mm"], mur43["wall_y_mm"]])
    nearest = np.linalg.norm(taps[:, None, :2] - stations, axis=2).argmin(1)
    assert len(taps) > 15 and len(stations) == 400
    assert np.sqrt(np.mean((np.array(mur43["wall_mach"])[nearest] - taps[:, 3]) ** 2)) < 0.035


def test_it_converges_from_rest_in_every_corner():
    model = SteadyModel(problem(COMM, 0))
    for mu in np.array([[0.9, 0.2], [0.9, 0.9], [1.1, 0.2], [1.1, 0.9]]):
        assert np.linalg.norm(model.apply("value", mu, model.solve(mu).rows[0])) < 1e-9


def test_the_mapped_form_equals_the_form_on_a_moved_mesh(monkeypatch):
    # The damping is a function of the meshed position, which differs between the two.
    monkeypatch.setattr(cascade, "wake_damping", lambda _: 0.05)
    arrays = ls89.load(0)
    moved = arrays["points"] + 0.08 * ls89.stretch(arrays["points"].T)[:, None] * [0, 1]
    models = [
        SteadyModel(cascade.cascade(romkit.periodic_mesh(COMM, "triangle", **arrays | {"points": p})))
        for p in (arrays["points"], moved)
    ]
    state = models[0].layout.gather(models[0].initial) + 0.05 * np.random.default_rng(0).random(
        models[0].layout.length
    )
    mapped, direct = (
        m.layout.gather(m.apply("value", np.array([H, 0.5]), m.layout.scatter(state)))
        for m, H in zip(models, (1.08, 1), strict=True)
    )
    assert relative(mapped, direct) < 1e-12


def test_mesh_motion_agrees_with_the_mapped_form(monkeypatch):
    mapped, given = problem(COMM, 0), []

    def no_map(mesh, H, d, Map=euler.Map):
        given.append(ufl.as_vector([0, (H - 1) * d]))
        return Map(mesh, 1.0, d)

    monkeypatch.setattr(euler, "Map", no_map)
    unmapped = problem(COMM, 0)
    moved = dataclasses.replace(unmapped, mesh_motion=given[0])
    expected, found = (romkit.solve(each, H=1.08, Ma=0.6).outputs for each in (mapped, moved))
    # The map leaves the blade where it is, so all outputs mean the same.
    for name, value in expected.items():
        assert relative(found[name], value) < 1e-8, name
    still = romkit.solve(mapped, H=1.0, Ma=0.6).outputs["mass_flow"]
    assert relative(still, expected["mass_flow"]) > 0.05


def test_a_uniform_flow_is_preserved_under_the_map():
    domain = romkit.periodic_mesh(COMM, "triangle", **ls89.load(0))
    d, H = fem.Function(fem.functionspace(domain, ("DG", 2))), fem.Constant(domain, 1.1)
    d.interpolate(ls89.stretch)
    V, mapped = fem.functionspace(domain, ("DG", 2, (4,))), euler.Map(domain, H, d)
    U, v = fem.Function(V), ufl.TestFunction(V)
    U.x.array.reshape(-1, 4)[:] = [1.1, 0.4, -0.3, 2.4]
    F = euler.interior_residual(U, v, mapped) + ufl.dot(euler.flux(U, mapped.normal), v) * ufl.ds(degree=5)
    assert (
        np.abs(SteadyModel(romkit.SteadyProblem(F, U)).apply("value", np.empty(0), U.x.array)).max() < 1e-13
    )


def test_third_order_on_the_supersonic_vortex():
    errors = []
    for n in (3, 6, 12):
        square = fem.functionspace(mesh.create_unit_square(COMM, n, 2 * n), ("P", 2))
        r, angle, _ = (square.tabulate_dof_coordinates() * [0.384, 1, 0] + [1, 0, 0]).T
        geometry = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
        domain = mesh.create_mesh(
            COMM,
            square.dofmap.list.astype(np.int64),
            geometry,
            np.column_stack([r * np.cos(angle), r * np.sin(angle)]),
        )
        V, x = fem.functionspace(domain, ("DG", 2, (4,))), ufl.SpatialCoordinate(domain)
        density = (1 + 0.2 * 2.25**2 * (1 - 1 / ufl.dot(x, x))) ** 2.5
        exact = euler.conserved(
            density, -2.25 * x[1] / ufl.dot(x, x), 2.25 * x[0] / ufl.dot(x, x), density**1.4 / 1.4
        )
        U, v = fem.Function(V), ufl.TestFunction(V)
        U.interpolate(fem.Expression(exact, V.element.interpolation_points))
        plain = euler.Map(domain, fem.Constant(domain, 1.0), x[0])
        F = euler.interior_residual(U, v, plain, shock_capturing=False)
        F += ufl.dot(euler.rusanov_flux(U, exact, plain.normal), v) * ufl.ds(degree=5)
        outputs = {"error": ufl.dot(U - exact, U - exact) * ufl.dx(degree=8)}
        errors.append(romkit.solve(romkit.SteadyProblem(F, U, outputs=outputs)).outputs["error"] ** 0.5)
    assert np.log2(errors[1] / errors[2]) > 2.7 and errors[0] > errors[1]


def test_training_on_two_ranks_matches_a_serial_and_a_split_solve(tmp_path):
    python(ROOT / "cases" / "ls89" / "train.py", "--mesh", 0, "--test", 2, "--out", tmp_path, ranks=2)
    assert json.loads((tmp_path / "summary.json").read_text())["test_error"]["max"] < 3e-3
    assert (tmp_path / "report.html").read_text().count("<img") == 7
    values = ("H=0.97", "Ma=0.8", "--json")
    one, two = (
        json.loads(cli("solve", "ls89", *values, "--mesh", 0, ranks=n).stdout)["outputs"] for n in (1, 2)
    )
    reduced = json.loads(cli("eval", tmp_path / "model.rom", *values).stdout)["outputs"]
    for name in ("mass_flow", "force_x", "force_y", "wall_mach"):
        assert relative(two[name], one[name]) < 1e-8
        assert relative(reduced[name], one[name]) < (1e-2 if name == "wall_mach" else 2e-3)
