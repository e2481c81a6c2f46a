import base64
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest
import ufl
from mpi4py import MPI

import romkit
from romkit.online import archive
from tests import small_case
from tests.problems import rod
from tests.support import ROOT, cli, python, refusal

POINT = {"k": 0.83, "speed": 1.21}


@pytest.fixture(scope="module")
def model(model_file):
    return romkit.load(model_file)


def test_gradients_agree_with_central_differences():
    # A poor model has a large residual, so that the terms with second derivatives matter.
    model = romkit.train(small_case.problem(MPI.COMM_SELF, 1), modes=2)
    gradients = model.solve(POINT).gradients
    for name, value in POINT.items():
        up, down = (model.solve(POINT | {name: value + h}).outputs for h in (1e-4, -1e-4))
        for output, slopes in gradients.items():
            assert slopes[name] == pytest.approx((up[output] - down[output]) / 2e-4, rel=1e-5)


def test_many_at_once_and_threads_give_the_single_answers(model):
    ks = np.geomspace(0.1, 5, 70)
    single = [model.solve(k=k, speed=1.0).outputs["ratio"] for k in ks]
    assert [each.outputs["ratio"] for each in model.solve_many(k=ks, speed=1.0)] == pytest.approx(
        single, rel=1e-12
    )
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda k: model.solve(k=k, speed=1.0).outputs["ratio"], ks)) == single
    assert model.solve_many([]) == []


def test_threads_may_race_for_a_models_first_solve(model, model_file):
    expected = model.solve(POINT).outputs["energy"]
    with ThreadPoolExecutor(8) as pool:
        for _ in range(30):
            assert {
                each.outputs["energy"] for each in pool.map(romkit.load(model_file).solve, [POINT] * 16)
            } == {expected}


def test_values_are_checked(model):
    for values, message in (
        ({"k": 9, "speed": 1}, r"k = 9 is outside the trained range \[0.1, 5\]"),
        ({"k": 1}, "missing parameter speed"),
        (POINT | {"K": 1}, "unknown parameter 'K'"),
        ({"k": np.inf, "speed": 1}, "not a finite number"),
    ):
        with pytest.raises(romkit.InputError, match=message):
            model.solve(values)
    assert model.solve(k=5.2, speed=1, extrapolate=True).converged


def test_a_failed_solve_has_no_values(model):
    solution = model.solve(k=1, speed=1e200, extrapolate=True)
    assert not solution.converged and np.isnan(solution.outputs["energy"])
    with pytest.raises(romkit.ConvergenceError, match="speed=1e"):
        solution.field()


def test_the_paraview_file_holds_the_field(model, tmp_path):
    solution, problem = model.solve(POINT), small_case.problem(MPI.COMM_SELF, 1)
    solution.write(tmp_path / "u.vtu")
    arrays = {
        each.get("Name"): base64.b64decode(each.text)[8:]
        for each in ElementTree.parse(tmp_path / "u.vtu").iter("DataArray")
    }
    points, values = np.frombuffer(arrays["points"]).reshape(-1, 3), np.frombuffer(arrays["u"])
    x = problem.u.function_space.tabulate_dof_coordinates()
    nearest = np.linalg.norm(points[:, None] - x, axis=2).argmin(1)
    assert values == pytest.approx(solution.field(problem.u).x.array[nearest], abs=1e-13)
    with pytest.raises(romkit.InputError, match="another mesh"):
        solution.field(small_case.problem(MPI.COMM_SELF, 0).u)


def test_a_model_needs_no_finite_element_stack(model, model_file, tmp_path):
    blocked = "dolfinx ufl basix ffcx petsc4py mpi4py scipy matplotlib jinja2 threadpoolctl"
    bare = (
        f"import sys; sys.modules.update(dict.fromkeys({blocked.split()})); from "
        "romkit.cli import main; main(sys.argv[1:])"
    )
    # Another cache and no vector instructions stand in for another machine.
    env = {"ROMKIT_CACHE": str(tmp_path), "ROMKIT_CFLAGS": ""}
    result = json.loads(
        python("-c", bare, "eval", model_file, "k=0.83", "speed=1.21", "--json", env=env).stdout
    )
    for name, value in model.solve(POINT).outputs.items():
        assert result["outputs"][name] == pytest.approx(value, rel=1e-10)
    assert "install romkit with its extra" in python("-c", bare, "train", "ls89", status=1).stderr


def test_info_needs_no_compiler_and_eval_says_it_does(model_file, tmp_path):
    env = {"ROMKIT_CACHE": str(tmp_path), "CC": "no-such-compiler"}
    assert "k in [0.1, 5] (log)" in cli("info", model_file, env=env).stdout
    assert not list(tmp_path.iterdir())
    assert "needs a C compiler" in refusal("eval", model_file, "k=1", "speed=1", env=env, status=1)


def test_damaged_foreign_newer_and_oversized_files(model_file, tmp_path, monkeypatch):
    path, content = tmp_path / "bad.rom", model_file.read_bytes()
    flipped = content[:300] + bytes(len(content) // 3) + content[300 + len(content) // 3 :]
    for bad, message in (
        (content[:-100], "truncated"),
        (b"", "truncated"),
        (flipped, "damaged"),
        (b"k,speed\n", "not a romkit"),
    ):
        path.write_bytes(bad)
        with pytest.raises(romkit.InputError, match=message):
            romkit.load(path)
    with zipfile.ZipFile(path, "w") as newer:
        newer.writestr("romkit.json", json.dumps({"format": archive.FORMAT + 1}))
    with pytest.raises(romkit.InputError, match="newer format"):
        romkit.load(path)
    monkeypatch.setattr(archive, "MAX_UNPACKED", 1000)
    with pytest.raises(romkit.InputError, match="more than the limit"):
        romkit.load(model_file)


@pytest.mark.parametrize(
    ("version", "name"),
    [(2, "unsteady"), *[(v, name) for v in (1, 3, 4, 5, 6, 7, 8) for name in ("steady", "unsteady")]],
)
def test_files_of_each_format_still_open(version, name):
    data = ROOT / "tests" / "data"
    expected = json.loads((data / f"format-{version}.json").read_text())[name]
    solution = romkit.load(data / f"format-{version}-{name}.rom").solve(expected["parameters"])
    # The online solvers stop at 1e-8, so a change to them may move a result by that much.
    for output, value in expected["outputs"].items():
        assert np.ravel(solution.outputs[output]) == pytest.approx(np.ravel(value), rel=1e-7)
    assert np.linalg.norm(solution.field()) == pytest.approx(expected["field"], rel=1e-7)
    assert solution.field_error == pytest.approx(expected.get("field_error", np.nan), rel=1e-3, nan_ok=True)
    for output, value in expected["outputs"].items():
        error = expected["errors"][output] if version >= 4 else np.nan * np.array(value)
        assert np.ravel(solution.errors[output]) == pytest.approx(np.ravel(error), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("name", ["steady", "unsteady"])
def test_arrays_hold_what_single_solutions_do(name):
    model = romkit.load(ROOT / "tests" / "data" / f"format-4-{name}.rom")
    columns = {"wind": np.linspace(*model.parameters["wind"], 7), "k": 1.1}
    many, each = model.solve_many(columns, arrays=True), model.solve_many(**columns)
    assert many.converged.all() and many.parameters["k"].tolist() == 7 * [1.1]
    assert many.field_error.tolist() == [one.field_error for one in each]
    for output in each[0].outputs:
        assert np.array_equal(many.outputs[output], [one.outputs[output] for one in each])
        assert np.array_equal(many.errors[output], [one.errors[output] for one in each])
    assert model.solve_many([], arrays=True).outputs["corner"].shape[0] == 0
    with pytest.raises(romkit.InputError, match="row 1: k = nan"):
        model.solve_many(wind=3.7, k=[1.1, np.nan], arrays=True)


def test_arrays_mark_the_rows_that_fail():
    model = romkit.train(rod(ufl.exp, 0.5, 3.0))
    many = model.solve_many(load=[1.0, 5.0, 2.0], extrapolate=True, arrays=True)
    assert many.converged.tolist() == [True, False, True]
    assert np.isnan([many.outputs["mean"][1], many.errors["mean"][1], many.field_error[1]]).all()
    assert many.outputs["mean"][2] == model.solve(load=2).outputs["mean"]
