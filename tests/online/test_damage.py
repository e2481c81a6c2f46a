"""A damaged model file is refused, or answers as before."""

import json
import random
import re
import zipfile

import numpy as np
import pytest

import romkit
from tests.support import ROOT

DATA = ROOT / "tests" / "data"
FILES = ["1-unsteady", "7-steady", "7-unsteady", "8-steady", "8-unsteady"]


def answer(path, name):
    version, kind = name.split("-")
    values = json.loads((DATA / f"format-{version}.json").read_text())[kind]["parameters"]
    solution = romkit.load(path).solve(values)
    parts = [*solution.outputs.values(), *solution.errors.values(), solution.field_error, solution.field()]
    return np.concatenate([np.ravel(each) for each in parts])


def members_of(name):
    with zipfile.ZipFile(DATA / f"format-{name}.rom") as archive:
        return {each: archive.read(each) for each in archive.namelist()}


def rewritten(path, members):
    """An archive whose own checksums are right."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("name", FILES)
def test_one_wrong_bit(tmp_path, name):
    source, path, draw = DATA / f"format-{name}.rom", tmp_path / "bad.rom", random.Random(name)
    good, before, refused = source.read_bytes(), answer(source, name), 0
    # Checksums guard the members, so most bits are in the directory; and the last entries matter most.
    firsts = [0, *2 * [good.index(b"PK\1\2")], len(good) - 300]
    for first in 30 * firsts:
        bad = bytearray(good)
        bad[draw.randrange(first, len(good))] ^= 1 << draw.randrange(8)
        path.write_bytes(bad)
        try:
            assert np.array_equal(answer(path, name), before, equal_nan=True)
        except romkit.InputError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("name", ["7-steady", "8-unsteady"])
def test_a_lost_part(tmp_path, name):
    members = members_of(name)
    assert romkit.load(rewritten(tmp_path / "whole.rom", members)).parameters
    for lost in [each for each in members if each.endswith(".json")]:
        with pytest.raises(romkit.InputError):
            romkit.load(rewritten(tmp_path / "bad.rom", {k: v for k, v in members.items() if k != lost}))


@pytest.mark.parametrize("name", FILES)
def test_another_shape(tmp_path, name):
    """Before format 8, only the other sizes tell."""
    members, draw = members_of(name), random.Random(name)
    before, texts = answer(DATA / f"format-{name}.rom", name), [e for e in members if e.endswith(".json")]
    pattern = re.compile(rb'"stored": (\[[\d, ]*\]), "shape": (\[[\d, ]*\])')
    arrays = [(part, match) for part in texts for match in pattern.finditer(members[part])]
    for part, match in draw.choices(arrays, k=60):
        stored, shape = map(json.loads, match.groups())
        axis = draw.randrange(len(shape))
        longer = [*shape[:axis], shape[axis] + draw.choice([1, 10**9]), *shape[axis + 1 :]]
        stored, shape = draw.choice(
            [(stored, longer), (longer, longer), (stored, [10**9, *shape]), ([1, *stored], [1, *shape])]
        )
        entry = f'"stored": {stored}, "shape": {shape}'.encode()
        text = members[part][: match.start()] + entry + members[part][match.end() :]
        try:
            found = answer(rewritten(tmp_path / "bad.rom", members | {part: text}), name)
        except romkit.InputError:
            continue
        assert np.array_equal(found, before, equal_nan=True), (part, match[0], entry)
