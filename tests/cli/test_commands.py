import csv
import json
import os
import pty
import re
import subprocess
import zipfile

import numpy as np
import pytest

import romkit
from tests.support import SMALL_CASE, cli, command, refusal, train

NAME = '</td><script>*/ $\\x$ system("id")'


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve ls89 H=1 --mesh 0", "missing parameter Ma"),
        ("solve ls89 H=1 Ma=0.5 Re=3 --mesh 0", "unknown parameter 'Re'"),
        ("solve ls89 H=nan Ma=0.5 --mesh 0", "H = 'nan' is not a finite number"),
        ("solve ls89 H 1", "expected name=value"),
        ("train ls89 --mesh 7", "there is no mesh 7"),
        ("train ls89 --mesh 2 --coarse-mesh 3", "not coarser"),
        ("train ls89 --strategy quick", "none of vanilla"),
        ("train ls89 --tol -1", "tol = -1.0 must be"),
        ("train ls89 --output-tol lift=1e-2 --mesh 0", "names 'lift', which is no output"),
        ("train ls89 --output-tol wall_mach", "takes a number, or name=number"),
        ("train ls89 --output-tol wall_mach=0", "output_tol of wall_mach = 0.0 must be"),
        ("train ls89 --output-tol 1e-2 --output-tol 1e-3", "given twice"),
        ("train ls89 --ranks-per-solve 2", "do not divide"),
        ("train ls89 --out /dev/null/out", "cannot write to the folder"),
        ("train ls98", "neither ls89, ncb nor a Python file"),
        ("eval absent.rom k=1", "cannot read the model file"),
        ("reproduce ncb --only costs", "no study 'costs'"),
    ],
)
def test_bad_input_gets_one_line(words, message, tmp_path):
    assert message in refusal(*words.split(), cwd=tmp_path)


def test_solve_and_eval_print_the_same_object(model_file, tmp_path):
    full = json.loads(cli("solve", SMALL_CASE, "k=2", "speed=1", "--json", "--out", tmp_path, ranks=2).stdout)
    reduced = json.loads(cli("eval", model_file, "k=2", "speed=1", "--json", ranks=2).stdout)
    assert list(full) == ["parameters", "outputs", "converged", "seconds"]
    assert list(reduced) == [*full, "errors", "field_error"]
    for name, value in full["outputs"].items():
        assert reduced["outputs"][name] == pytest.approx(value, rel=1e-3)
    assert (tmp_path / "solution.vtu").exists() and (tmp_path / "field.png").exists()


def test_petsc_options_reach_the_solver():
    words = ("solve", SMALL_CASE, "k=2", "speed=1", "--petsc")
    assert (
        "KSP Object" in cli(*words, "ksp_view=", "--petsc", "ksp_type=gmres", "--petsc", "pc_type=ilu").stdout
    )
    assert "PETSc failed" in refusal(*words, "pc_type=nonsense")


def test_users_names_stay_text(tmp_path):
    (tmp_path / "case.py").write_text(
        f"import dataclasses, runpy\nbase = runpy.run_path({str(SMALL_CASE)!r})['problem']\n"
        "def problem(comm, mesh):\n"
        "    it = base(comm, mesh)\n"
        f"    it.u.name = name = {NAME!r}\n"
        "    parameters = {name: it.parameters['k'], 'speed': it.parameters['speed']}\n"
        "    return dataclasses.replace(it, parameters=parameters, outputs={name "
        "+ '2': it.outputs['energy']})\n"
    )
    summary = train(tmp_path / "case.py", tmp_path, "--tol", "1e-2", "--test", "0")
    assert summary["test_error"] is None
    assert set(summary["seconds"]) == {
        *["rob", "test_space", "quadrature", "search", "hf", "overhead", "errors", "total"]
    }
    page = (tmp_path / "report.html").read_text()
    assert (
        "<script>" not in page and "&lt;script&gt;" in page and "http:" not in page and "https:" not in page
    )
    with zipfile.ZipFile(tmp_path / "model.rom") as file:
        sources = [file.read(each) for each in file.namelist() if each.endswith(".c")]
    assert sources and not any(b"system" in each for each in sources)
    assert (
        NAME + "2"
        in json.loads(cli("eval", tmp_path / "model.rom", f"{NAME}=1", "speed=1", "--json").stdout)["outputs"]
    )


def test_a_gmsh_case_keeps_its_log_out_of_the_results(tmp_path):
    case = SMALL_CASE.with_name("gmsh_case.py")
    full = cli("solve", case, "k=4", "--json")
    assert "Meshing" in full.stderr and json.loads(full.stdout)["outputs"]["end"] == pytest.approx(1 + 1 / 4)
    train(case, tmp_path, "--test", 2, ranks=2)
    reduced = json.loads(cli("eval", tmp_path / "model.rom", "k=4", "--json").stdout)
    assert reduced["outputs"]["end"] == pytest.approx(1 + 1 / 4, rel=1e-4)


def test_errors_are_printed_on_a_terminal_or_when_asked_for(model_file):
    words = ("eval", model_file, "k=2", "speed=1")
    assert "±" not in cli(*words).stdout
    assert re.search(r"energy +[\d.]+ ± [\d.e-]+\n", cli(*words, "--errors").stdout)
    assert " +/- " in cli(*words, "--errors", env={"PYTHONIOENCODING": "ascii"}).stdout
    reader, terminal = pty.openpty()
    subprocess.run(command("-m", "romkit", *words), stdout=terminal, check=True)
    assert "±" in os.read(reader, 4096).decode()
    os.close(reader)
    os.close(terminal)
    assert re.search(r"estimates +coverage \d+% for the field", cli("info", model_file).stdout)


def test_errors_are_the_last_columns_of_a_table(model_file, tmp_path):
    (tmp_path / "in.csv").write_text("k,speed,energy_error\n2,1,mine\n99,1,\n")
    plain, more = (
        list(
            csv.reader(
                cli("eval", model_file, "--table", tmp_path / "in.csv", *flag, status=1).stdout.splitlines()
            )
        )
        for flag in ((), ("--errors",))
    )
    width, solution = len(plain[0]), romkit.load(model_file).solve(k=2, speed=1)
    assert [row[:width] for row in more[1:]] == plain[1:] and more[0][2] == "input_energy_error"
    assert more[0][width:] == [
        "energy_error",
        "ratio_error",
        "slope_error[0]",
        "slope_error[1]",
        "field_error",
    ]
    expected = [*np.hstack(list(solution.errors.values())), solution.field_error]
    assert list(map(float, more[1][width:])) == pytest.approx(expected) and more[2][width:] == [""] * 5
