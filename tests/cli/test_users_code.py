"""What the command does when a user's case fails, or resets the signals."""

import pytest

from tests.support import SMALL_CASE, cli, refusal

IN_PROBLEM = "def build():\n    return 1 / 0\ndef problem(comm, mesh):\n    return build()\n"
ON_ONE_RANK = "def problem(comm, mesh):\n    1 / (comm.rank - 1)\n    comm.Barrier()\n"
CHAINED = (
    "import romkit\ndef problem(comm, mesh):\n    try:\n        romkit.Parameter(1, 2, 3)\n"
    "    except ValueError:\n        raise KeyError(7)\n"
)
IN_A_FORMULA = (
    f"import dataclasses, romkit, runpy\nbase = runpy.run_path({str(SMALL_CASE)!r})['problem']\n"
    "def problem(comm, mesh):\n    it = base(comm, 0)\n"
    "    output = romkit.Formula(lambda a: a.nothing, it.outputs['energy'])\n"
    "    return dataclasses.replace(it, outputs={'x': output})\n"
)


@pytest.mark.parametrize(
    ("source", "ranks", "line", "name"),
    [
        (IN_PROBLEM, 1, 2, "ZeroDivisionError"),
        (IN_PROBLEM, 2, 2, "ZeroDivisionError"),
        (ON_ONE_RANK, 2, 2, "ZeroDivisionError"),
        ("x = 1\nimport no_such_module\n", 1, 2, "ModuleNotFoundError"),
        ("x = 1\ndef problem(comm, mesh:\n", 2, 2, "SyntaxError"),
        (CHAINED, 1, 6, "KeyError: 7"),
        (IN_A_FORMULA, 1, 5, "AttributeError"),
    ],
    ids=["problem", "all ranks", "one rank", "import", "syntax", "chained", "formula"],
)
def test_an_error_shows_the_users_frames_once(tmp_path, source, ranks, line, name):
    (tmp_path / "case.py").write_text(source)
    result = cli("solve", "case.py", "k=1", "speed=1", ranks=ranks, cwd=tmp_path, status=None, timeout=60)
    frames = [each for each in result.stderr.splitlines() if each.lstrip().startswith('File "')]
    assert all("case.py" in each for each in frames) and not result.stdout
    assert result.stderr.count(f'case.py", line {line}') == result.stderr.count(name) == 1


def test_a_refusal_names_the_users_line(tmp_path):
    (tmp_path / "case.py").write_text(
        "import romkit\ndef problem(comm, mesh):\n    romkit.Parameter(1, 2, 3)\n"
    )
    line = refusal("train", "case.py", cwd=tmp_path)
    assert "must be a fem.Constant" in line and line.endswith("case.py, line 3, in problem)")


@pytest.mark.parametrize("where", ["import", "problem"])
def test_ctrl_c_is_still_answered_after_gmsh_has_started(tmp_path, where):
    start = "gmsh.initialize()"
    (tmp_path / "case.py").write_text(
        f"import gmsh, signal\n{start * (where == 'import')}\n"
        f"def problem(comm, mesh):\n    {start * (where == 'problem')}\n"
        "    signal.raise_signal(signal.SIGINT)\n"
    )
    assert "run the same command to go on" in cli("train", "case.py", cwd=tmp_path, status=130).stderr


def test_no_command_prints_the_help():
    result = cli(status=2)
    assert "Commands:" in result.stderr and not result.stdout
