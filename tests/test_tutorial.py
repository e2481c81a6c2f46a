"""The tutorial's code runs, and prints what the page shows."""

import re
import shlex

import pytest

from tests.support import ROOT, cli, python

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(language):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


def numbers(text):
    return list(map(float, re.findall(NUMBER, text)))


def results(text):
    """Without what may differ between machines: the model's size, its estimates and its time."""
    return re.sub(r"(±|\(field error\)|solved in).*|\d+ (full solves|modes)", "", text)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    result = python("-c", "\n".join(blocks("python")), cwd=tmp_path, env={"MPLBACKEND": "agg"})
    (command,) = blocks("bash")
    answer = cli(*shlex.split(command.removeprefix("./run romkit")), cwd=tmp_path)
    printed, shown = results(result.stdout + answer.stdout), results("".join(blocks("text")))
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    assert numbers(printed) == pytest.approx(numbers(shown), rel=1e-3)
    assert all("as fast as" in line for line in result.stderr.splitlines() if "Warning" in line)
    assert (tmp_path / "fin.png").exists() and (tmp_path / "fin" / "reduced.vtu").exists()
