"""romkit replaces only its own files, and leaves no partial one."""

import os
import subprocess
import sys

import pytest

import romkit
from romkit import writing
from romkit.cli.export import export_model
from tests.export.support import DATA
from tests.support import ROOT, SMALL_CASE, refusal

FILE = DATA / "format-7-steady.rom"


def solution():
    return romkit.load(FILE).solve(wind=[3.7, 0.4], k=1.1)


WRITERS = {
    "model.rom": lambda path: romkit.load(FILE).save(path),
    "field.vtu": lambda path: solution().write(path),
    "series.pvd": lambda path: solution().write(path),
    "series_0000.vtu": lambda path: solution().write(path.with_name("series.pvd")),
    "model.h": lambda path: export_model(FILE, "c", path.parent, None, None, False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_users_file_stays_and_romkits_own_is_replaced(tmp_path, name):
    (path := tmp_path / name).write_text("mine")
    with pytest.raises(romkit.InputError, match="was not written by romkit"):
        WRITERS[name](path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "mine"
    path.unlink()
    WRITERS[name](path)
    first = path.stat().st_ino
    WRITERS[name](path)
    assert path.stat().st_ino != first


def test_an_edited_export_stays(tmp_path):
    WRITERS["model.h"](tmp_path / "model.h")
    for name in ("example.c", "model.c"):
        (tmp_path / name).write_text(edited := (tmp_path / name).read_text() + "/* mine */\n")
        if name == "model.c":
            with pytest.raises(romkit.InputError, match="has been changed since"):
                WRITERS["model.h"](tmp_path / "model.h")
        else:
            WRITERS["model.h"](tmp_path / "model.h")
        assert (tmp_path / name).read_text() == edited


def test_the_next_write_removes_what_a_killed_one_left_and_no_living_ones(tmp_path):
    killed = (
        "import os, sys; from romkit.writing import atomic_path\n"
        "with atomic_path(sys.argv[1]) as path: path.write_text('half'); os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", killed, tmp_path / "a.txt"], cwd=ROOT)
    (left,) = tmp_path.iterdir()
    with writing.atomic_path(tmp_path / "b.txt") as living:
        living.write_text("b")
        writing.write_text(tmp_path / "c.txt", "c")
    assert left.name.startswith(".") and sorted(os.listdir(tmp_path)) == ["b.txt", "c.txt"]  # noqa: PTH208


def test_a_folder_that_cannot_take_the_results_is_refused_before_training(tmp_path):
    (tmp_path / "summary.json").write_text('{"mine": 1}')
    assert "was not written by romkit" in refusal("train", SMALL_CASE, "--out", tmp_path)
    assert [each.name for each in tmp_path.iterdir()] == ["summary.json"]
    with pytest.raises(romkit.InputError, match="cannot write to the folder"):
        writing.prepare_folder(tmp_path / "summary.json" / "below")
