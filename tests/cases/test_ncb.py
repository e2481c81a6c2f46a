import dataclasses
import json

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.full.equations import FullEquations
from romkit.full.unsteady import UnsteadyModel
from romkit.online.parameters import constants_at
from romkit.training.options import Options
from romkit_cases.ncb import point, point_file, sector, wall
from romkit_cases.ncb.burger import as_components
from romkit_meshes import ncb
from tests.support import ROOT, cli, example, python, relative

COMM = MPI.COMM_SELF
POINTS = ROOT / "cases" / "ncb" / "points"
MU = np.array([6.2e9, 1.2e-4])
# Published values: code_aster's on its own grid, and MFrontGallery's.
BASIC = {1: -3.22581496e-5, 97040.908: -3.88450788e-5, 1838903.552: -6.52887597e-5, 8.64e6: -1.32322066e-4}
DRYING = {
    8.64e4: (5.00365e-4, -1.00054e-4),
    8.64e6: (8.17403e-4, -1.61545e-4),
    4.32e7: (1.18709e-3, -2.27741e-4),
    4.536e8: (1.76485e-3, -2.51357e-4),
    8.64e8: (2.15903e-3, -2.38258e-4),
}


def test_meshes():
    assert [len(ncb.load(level)["cells"]) for level in (1, 2)] == [784, 1600]


@pytest.mark.parametrize(("name", "columns", "expected"), [("basic", [3], BASIC), ("drying", [1, 2], DRYING)])
def test_the_point_reproduces_published_values(name, columns, expected):
    header, *lines = python(
        ROOT / "cases" / "ncb" / "point.py", POINTS / f"{name}_creep.toml"
    ).stdout.splitlines()
    assert header == "time,strain_xx,strain_yy,strain_zz,strain_xy,strain_xz,strain_yz"
    rows = np.loadtxt(lines, delimiter=",")
    for time, values in expected.items():
        assert rows[np.abs(rows[:, 0] - time).argmin(), columns] == pytest.approx(np.ravel(values), rel=2e-5)


def test_one_hexahedron_gives_the_points_values():
    loading = point_file.read(POINTS / "drying_creep.toml")
    domain = mesh.create_unit_cube(COMM, 1, 1, 1, mesh.CellType.hexahedron)
    V, step = fem.functionspace(domain, ("P", 1, (3,))), fem.Constant(domain, 1.0)
    u, v = fem.Function(V), ufl.TestFunction(V)
    planes = [
        mesh.locate_entities_boundary(domain, 2, lambda x, axis=axis: x[axis] < 0.5) for axis in range(3)
    ]
    problem = romkit.UnsteadyProblem(
        -12e6 * v[0] * ufl.FacetNormal(domain)[0] * ufl.ds,
        u,
        [
            fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(i), 2, f), V.sub(i))
            for i, f in enumerate(planes)
        ],
        laws=[point.burger(domain, loading, step).law(as_components(ufl.grad(u)), ufl.dx)],
        times=loading.history["time"],
        step=step,
        outputs={"corner": romkit.PointValues(u, [1, 1, 1])},
    )
    assert romkit.solve(problem).outputs["corner"] == pytest.approx(point.strains(loading)[1:, :3], rel=1e-7)


def loading_of(tmp_path, text):
    (tmp_path / "point.toml").write_text(text, encoding="utf-16")
    return point_file.read(tmp_path / "point.toml")


def test_first_order_in_time(tmp_path):
    def final(steps):
        share = np.linspace(0, 1, steps + 1)
        text = (
            f"[History]\nTIME = {(1e8 * share).tolist()}\nhumidity = "
            f"{(1 - share / 2).tolist()}\nstress_xy = {(1e7 * share).tolist()}"
        )
        return point.strains(loading_of(tmp_path, text))[-1, 3]

    coarse, middle, fine = map(final, (50, 100, 200))
    assert (coarse - middle) / (middle - fine) == pytest.approx(2, abs=0.1)


def test_wetting_causes_creep_only_in_the_older_version(tmp_path):
    history = (
        "[history]\ntime = [0, 1e-3, 2e-3]\nhumidity = [0.5, 0.5, "
        "0.9]\nstress_xx = [0, 1e7, 1e7]\n[material]\n"
    )
    old, new = (
        np.diff(point.strains(loading_of(tmp_path, history + f"new_drying_only = {each}"))[1:, 0])
        for each in ("false", "true")
    )
    assert old == pytest.approx(0.4 * 1e7 / 6.2e9, rel=1e-6) and abs(new) < 1e-12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time = [0, 1]\nstres_xx = [0, 1]", "unknown key 'stres_xx'"),
        ("time = [0, 1]\nhumidity = [1]", "humidity has 1 values"),
        ("time = [0, 1, 1]", "time must increase"),
        ("time = [0, 1]\nhumidity = [1, 1.2]", "humidity must lie in"),
        ("time = [0, 1]\n[material]\nk_rs = 0", "k_rs = 0 must be positive"),
        ("time = [0, nan]", "time holds nan"),
    ],
)
def test_the_point_names_the_bad_key(tmp_path, text, message):
    with pytest.raises(romkit.InputError, match=message):
        loading_of(tmp_path, "[history]\n" + text)


@pytest.fixture(scope="module")
def small():
    geometry = sector.Sector(COMM, 0)
    return geometry, wall.wall(geometry, sector.schedule())


def test_the_tangent_matches_finite_differences(small):
    model = UnsteadyModel(dataclasses.replace(small[1], F=None))
    u, equations = 1e-4 * np.random.default_rng(0).standard_normal(model.layout.owned), FullEquations(model)
    equations.begin(constants_at(model.template, np.array([6.2e9, 1e-5]), 3e8, 2e8), 0 * u)
    equations.residual(u)
    assert equations.points[0].unknowns.min() > 1e-6
    equations.factorise()
    w = np.random.default_rng(1).standard_normal(len(u))
    difference = (equations.residual(u + 1e-10 * w) - equations.residual(u - 1e-10 * w)) / 2e-10
    assert relative(equations.project(model.assembler.matrix @ w), difference) < 1e-7


def test_cables_and_concrete_balance_and_the_magnitudes_are_plausible(small):
    geometry, problem = small
    concrete, hoop, vertical = problem.laws
    outputs = {
        "concrete_t": concrete.integral(lambda response: response.stress[1] / geometry.r),
        "cables_t": hoop.integral(lambda response: response.stress / geometry.r),
        "concrete_z": concrete.integral(lambda response: response.stress[2] / ncb.HEIGHT),
        "cables_z": vertical.integral(lambda response: response.stress / ncb.HEIGHT),
        "top": romkit.PointValues(
            problem.u[2], [[r, 0.3, ncb.HEIGHT] for r in np.linspace(ncb.INNER, ncb.OUTER, 7)]
        ),
    }
    found = romkit.solve(
        dataclasses.replace(problem, outputs=problem.outputs | outputs), eta_dc=MU[0], kappa=MU[1]
    ).outputs
    # The mean force over all vertical cuts is zero; over all horizontal ones, it is the load on the top.
    assert found["concrete_t"] == pytest.approx(-found["cables_t"], rel=1e-7)
    assert found["concrete_z"] + found["cables_z"] == pytest.approx(-1e6 * 1.2 * ncb.WIDTH, rel=1e-6)
    assert np.ptp(found["top"], axis=1).max() < 1e-8
    assert len(found["time"]) == 49 and found["N_H2"][0] == pytest.approx(5.55e6)
    # A layered thin-wall calculation of the same data.
    assert [found[name][-1] for name in ("N_H2", "strain_tt", "strain_zz")] == pytest.approx(
        [4.27e6, -1.65e-3, -1.25e-3], rel=0.1
    )


def test_a_full_basis_with_weights_of_one_reproduces_the_trajectory(small):
    trainer = api.begin(
        dataclasses.replace(small[1], times=sector.schedule()[:4]),
        COMM,
        Options(tol=1e-7, strategy="vanilla"),
    )
    snapshot, built = trainer.model.solve(MU), trainer.reducer
    built.add([snapshot])
    built.basis = np.eye(trainer.model.layout.owned)[~trainer.model.conditions.fixed]
    built.sample_all()
    assert relative(built.expand(built.rom.solve(MU[None])[0].coordinates), snapshot.rows) < 1e-8


def test_training_on_two_ranks_matches_a_serial_and_a_split_solve(tmp_path):
    python(ROOT / "cases" / "ncb" / "train.py", "--mesh", 0, "--test", 2, "--out", tmp_path, ranks=2)
    assert json.loads((tmp_path / "summary.json").read_text())["test_error"]["max"] < 3e-4
    values = ("eta_dc=1e9", "kappa=3e-4", "--json")
    one, two = (
        json.loads(cli("solve", "ncb", *values, "--mesh", 0, ranks=n).stdout)["outputs"] for n in (1, 2)
    )
    reduced = json.loads(cli("eval", tmp_path / "model.rom", *values, "--out", tmp_path).stdout)["outputs"]
    for name, exact in one.items():
        assert two[name] == pytest.approx(exact, rel=1e-8)
        assert np.abs(np.subtract(reduced[name], exact)).max() < 1e-3 * np.abs(exact).max()
    assert len(list(tmp_path.glob("reduced_*.vtu"))) == 49

    model, calibration = romkit.load(tmp_path / "model.rom"), example("ncb_calibration")
    assert {law.weights.shape[1] for law in model._reduced.residual.laws} == {1}
    found = calibration["calibrate"](model, calibration["with_noise"](one))
    for name, truth in (("eta_dc", 1e9), ("kappa", 3e-4)):
        assert abs(np.log(found[name][0] / truth)) < 3 * found[name][1] < 0.3
