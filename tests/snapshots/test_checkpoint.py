"""A checkpoint notices every change that alters a solve, and no other. Those of each release go on."""

import json
import shutil
import warnings
import zipfile

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.steady import SteadyModel
from romkit.snapshots import checkpoint
from romkit.snapshots.solver import SnapshotSolver, full_model
from tests import signal_case
from tests.snapshots.stored_cases import CASES
from tests.support import ROOT, python, relative, trained

SELF, DATA = MPI.COMM_SELF, ROOT / "tests" / "data"


def train(name, folder, **changes):
    return romkit.train(CASES[name](SELF, **changes), tol=1e-3, checkpoint=folder)


def stored(folder):
    return {path: tuple(checkpoint.read_about(path)["mu"]) for path in folder.glob("*/solves/*.npz")}


def assert_right(model, name, **changes):
    exact = romkit.solve(CASES[name](SELF, **changes), k=0.8)
    for output, values in model.solve(k=0.8).outputs.items():
        assert relative(values, exact.outputs[output]) < 3e-3


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    root = tmp_path_factory.mktemp("written")
    for name in CASES:
        train(name, root / name)
    return root


@pytest.fixture
def solved(monkeypatch):
    """The parameters of each full-order solve."""
    log, attempt = [], SnapshotSolver.attempt

    def logged(self, model, mu, *arguments, **settings):
        log.append(tuple(mu))
        return attempt(self, model, mu, *arguments, **settings)

    monkeypatch.setattr(SnapshotSolver, "attempt", logged)
    return log


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("steady", {"place": 0.200001}, "the residual"),
        ("steady", {"cell": 1.30001}, "the residual"),
        ("steady", {"edge": 0.8}, "the residual"),
        ("steady", {"late": 1e-3}, "the residual"),
        ("steady", {"data": 1.001e-3}, "the Dirichlet data"),
        ("steady", {"held": 0.75}, "the unknowns that Dirichlet"),
        ("refined", {"cell": 1.30001}, "the residual"),
        ("unsteady", {"start": 0.100001}, "the initial state"),
        ("unsteady", {"first": 1.7001}, "the residual"),
        ("unsteady", {"last": 2.30001}, "the residual"),
        ("unsteady", {"memory": 0.20001}, "the residual"),
        ("unsteady", {"fading": 3.1001}, "the residual"),
    ],
)
def test_a_small_change_is_refused_before_any_solve(written, solved, name, changes, message):
    with pytest.raises(romkit.InputError, match=message):
        train(name, written / name, **changes)
    assert not solved


def test_a_change_in_any_one_stored_solve_is_refused(tmp_path):
    """The change acts at k = 1.5 alone. Here nothing but that solve can show it."""
    before, after = (full_model(CASES["steady"](SELF, late=each)) for each in (0.0, 1e-5))
    paths = {k: checkpoint.snapshot_path(tmp_path / "fast", np.array([k])) for k in (1.0, 1.5)}
    for k, path in paths.items():
        checkpoint.write_snapshot(path, before, before.solve(np.array([k])))
    assert checkpoint.read_snapshot(paths[1.0], after) is not None
    with pytest.raises(romkit.InputError, match="the residual"):
        checkpoint.read_snapshot(paths[1.5], after)


def test_other_outputs_and_round_off_are_no_change(written, solved):
    model = train("steady", written / "steady", output=3.0, cell=1.3 * (1 + 1e-15))
    assert not solved
    assert_right(model, "steady", output=3.0)


def test_another_first_guess_is_a_change_only_if_it_leads_elsewhere(tmp_path, solved):
    domain = mesh.create_unit_interval(SELF, 8)
    u, k = fem.Function(fem.functionspace(domain, ("P", 1))), fem.Constant(domain, 1.0)
    F = (u**2 - k - ufl.SpatialCoordinate(domain)[0]) * ufl.TestFunction(u.function_space) * ufl.dx
    problem = romkit.SteadyProblem(F, u, parameters={"k": romkit.Parameter(k, 1, 2)})
    u.x.array[:] = 1.0
    romkit.train(problem, checkpoint=tmp_path).solve(k=1.5).field(u)
    solved.clear()
    romkit.train(problem, checkpoint=tmp_path)
    assert not solved
    u.x.array[:] = -1.0
    with pytest.raises(romkit.InputError, match="first guess, which leads to other solutions"):
        romkit.train(problem, checkpoint=tmp_path)


def copy_of_format_1(name, tmp_path):
    return shutil.copytree(DATA / "checkpoint-1" / name, tmp_path / name)


@pytest.mark.parametrize("name", CASES)
def test_format_1_goes_on_without_solving_its_parameters_again(tmp_path, solved, name):
    folder = copy_of_format_1(name, tmp_path)
    old = stored(folder)
    for _ in range(2):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*earlier release")
            model = train(name, folder)
    assert old and not set(old.values()) & set(solved)
    assert_right(model, name)


@pytest.mark.parametrize("name", ["steady", "unsteady", "signals"])
def test_format_2_goes_on_without_solving_its_parameters_again(tmp_path, solved, name):
    folder = shutil.copytree(DATA / "checkpoint-2" / name, tmp_path / name)
    old, make = stored(folder), CASES.get(name, signal_case.problem)
    trained(make(SELF), 1e-3, by_dolfinx=name == "signals", checkpoint=folder)
    assert len(old) == 3 and not set(old.values()) & set(solved)
    if name in CASES:
        assert_right(train(name, folder), name)


def test_a_restart_removes_only_what_romkit_wrote(tmp_path):
    folder = shutil.copytree(DATA / "checkpoint-2" / "steady", tmp_path / "work")
    mine = [folder / each for each in ("notes.txt", "test/test_a.py", "fast/solves/a.npz", "coarse-0/a.msh")]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    old = {path: path.read_bytes() for path in folder.glob("fast/solves/????*.npz")}
    # As a crash may leave them.
    (folder / "probe.npz").write_bytes(bytes(500))
    (folder / "fast" / "journal.json").write_text('{\n "format')
    romkit.train(CASES["steady"](SELF, place=0.8), tol=1e-3, checkpoint=folder, restart=True)
    assert [each.read_text() for each in mine] == 4 * ["mine"]
    assert old and not any(path.exists() and path.read_bytes() == content for path, content in old.items())
    (tmp_path / "problem.json").write_text("{}")
    with pytest.raises(romkit.InputError, match="was not written by romkit"):
        romkit.train(CASES["steady"](SELF), checkpoint=tmp_path, restart=True)
    assert (tmp_path / "problem.json").read_text() == "{}"


def test_a_solve_that_failed_is_tried_again(tmp_path, monkeypatch):
    solve = SteadyModel.solve

    def failing(self, mu, *arguments, **settings):
        if mu[0] > 1.9:
            raise romkit.ConvergenceError("a poor option")
        return solve(self, mu, *arguments, **settings)

    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning):
        patch.setattr(SteadyModel, "solve", failing)
        assert train("steady", tmp_path).info["summary"]["failed"]
    summary = train("steady", tmp_path).info["summary"]
    assert not summary["failed"] and summary["tol_reached"]


def test_both_formats_go_on_with_two_ranks(written, tmp_path):
    folders = [copy_of_format_1(name, tmp_path) for name in ("steady", "unsteady")]
    folders += [shutil.copytree(written / name, tmp_path / "new" / name) for name in CASES]
    before = {path: path.read_bytes() for each in folders for path in stored(each)}
    script = (
        "import pathlib, sys, romkit; from tests.snapshots.stored_cases import CASES\n"
        "for each in map(pathlib.Path, sys.argv[1:]):\n"
        "    romkit.train(lambda comm, mesh: CASES[each.name](comm), tol=1e-3, checkpoint=each)"
    )
    assert "earlier release" not in python("-c", script, *folders, ranks=2, cwd=ROOT).stderr
    assert all(path.read_bytes() == content for path, content in before.items())


def test_format_1_is_refused_where_its_checksums_tell(tmp_path):
    with pytest.raises(romkit.InputError, match="another form"):
        train("unsteady", copy_of_format_1("unsteady", tmp_path), last=2.4)


def test_format_1_is_solved_again_where_only_the_equations_tell(tmp_path):
    with pytest.warns(RuntimeWarning, match="do not satisfy the present equations"):
        model = train("steady", copy_of_format_1("steady", tmp_path), place=0.8)
    assert_right(model, "steady", place=0.8)


def test_a_solve_of_format_1_that_had_not_converged_is_the_only_one_repeated(tmp_path, solved, monkeypatch):
    folder = copy_of_format_1("steady", tmp_path)
    old = stored(folder)
    first = json.loads((folder / "fast" / "journal.json").read_text())["rounds"][0]["points"][0]
    path = checkpoint.snapshot_path(folder / "fast", np.array(first))
    # A solve of a slightly different problem stands in for it. A real one has the checksums that fit it.
    monkeypatch.setattr(checkpoint.audit, "same_seal", lambda *_: True)
    other = full_model(CASES["steady"](SELF, place=0.21))
    rows, about = other.solve(np.array(first)).rows, checkpoint.read_about(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("solve.json", json.dumps(about | {"rows": 1}))
        with archive.open("0.npy", "w") as stream:
            np.save(stream, other.layout.gather(rows[0]))
    with pytest.warns(RuntimeWarning, match="^1 solve"):
        train("steady", folder)
    assert set(old.values()) & set(solved) == {tuple(first)}


def test_a_model_of_format_1_fills_a_function_on_a_refined_mesh():
    problem = CASES["refined"](SELF)
    exact = romkit.solve(problem, k=0.8).field(problem.u.copy())
    filled = romkit.load(DATA / "format-1-refined.rom").solve(k=0.8).field(problem.u)
    assert relative(filled.x.array, exact.x.array) < 3e-3
