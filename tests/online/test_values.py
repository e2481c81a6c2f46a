"""Values, names and options in the forms that NumPy, pandas and Python's parser give them."""

import dataclasses
import json
from collections import namedtuple

import numpy as np
import pytest
from mpi4py import MPI

import romkit
from romkit.online.parameters import Box, Range
from tests import small_case
from tests.support import cli

K, SPEED = [0.5, 4.0, 2.0], [1.5, 0.75, 1.0]
ROWS = [{"k": k, "speed": speed} for k, speed in zip(K, SPEED, strict=True)]
RECORDS = np.array(list(zip(K, SPEED, strict=True)), dtype=[("k", "f4"), ("speed", "f8")])
MICRO, MU, PHI_SYMBOL, PHI = "\u00b5", "\u03bc", "\u03d5", "\u03c6"


class Series:
    """Like pandas': no Mapping and no truth value; indexed by label, and iterated by value."""

    def __init__(self, items):
        self._items = items

    def keys(self):
        return list(self._items)

    def __getitem__(self, label):
        return self._items[label]

    def __iter__(self):
        return iter(self._items.values())

    def __len__(self):
        return len(self._items)

    def __bool__(self):
        raise ValueError("The truth value of a Series is ambiguous")


def labelled(values, labels=(3, 1, 2)):
    return dict(zip(labels, values, strict=True))


TABLES = {
    "frame": Series({"k": Series(labelled(K)), "speed": Series(labelled(SPEED))}),
    "dict": {"k": labelled(K), "speed": dict(sorted(labelled(SPEED).items()))},
    "dict with text labels": {"k": labelled(K, "abc"), "speed": labelled(SPEED, "abc")},
    "index": labelled(ROWS),
    "index with text labels": labelled(ROWS, "kab"),
    "split": {"index": [3, 1, 2], "columns": ["speed", "k"], "data": np.transpose([SPEED, K]).tolist()},
    "series": [Series(row) for row in ROWS],
    "itertuples": [namedtuple("Pandas", "Index k speed")(7, **row) for row in ROWS],
    "structured": RECORDS,
    "records": list(RECORDS.view(np.recarray)),
}


@pytest.fixture(scope="module")
def model(model_file):
    return romkit.load(model_file)


@pytest.mark.parametrize("name", TABLES)
def test_each_kind_of_table_gives_its_rows(model, name):
    assert [each.parameters for each in model.solve_many(TABLES[name])] == ROWS


def test_each_kind_of_row_and_number(model):
    for row in (Series(ROWS[0]), RECORDS[0], {"k": np.array(0.5), "speed": np.float16(1.5)}):
        assert model.solve(row).parameters == ROWS[0]
    with pytest.raises(romkit.InputError, match="solve_many takes a table"):
        model.solve(RECORDS)
    assert model.solve(Series(ROWS[0]), k=np.int64(2)).parameters == {"k": 2, "speed": 1.5}
    assert [each.parameters["speed"] for each in model.solve_many(k=iter(K), speed=np.array(2.0))] == [2] * 3


def test_a_bound_in_single_precision_is_inside():
    limits = Range("k", 0.0, 0.1, False)
    assert limits.check(np.float32(0.1), False) > 0.1
    for value in (float(np.float32(0.1)), np.float32(0.100001)):
        with pytest.raises(romkit.InputError, match="outside"):
            limits.check(value, False)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"k": labelled(K), "speed": labelled(SPEED, (1, 2, 4))}, "label their rows differently"),
        ({"columns": ["k", "speed"], "data": [[1.0]]}, "one value for each"),
        ({"k": K, "speed": SPEED[:2]}, "differ in length"),
        ({"k": np.array([1 + 1j]), "speed": 1}, "not a finite number"),
        (np.ones((2, 2)), "must be a dictionary"),
        (3.0, "must be a list"),
    ],
)
def test_unclear_tables_are_refused(model, table, message):
    with pytest.raises(romkit.InputError, match=message):
        model.solve_many(table)


def test_numpy_options_and_greek_names_reach_the_file_and_the_command(tmp_path):
    base = small_case.problem(MPI.COMM_SELF, 0)
    k = romkit.Parameter(base.parameters["k"].constant, np.array(0.25), np.int64(5), np.True_)
    problem = dataclasses.replace(
        base,
        parameters={MICRO: k, PHI_SYMBOL: base.parameters["speed"]},
        training_set={MU: labelled(K), PHI: labelled(SPEED)},
        test_set=romkit.Grid(np.int64(2)),
    )
    options = {"modes": np.array(2), "seed": np.uint8(1), "mesh": np.int64(0), "eq_tol": np.float32(2**-20)}
    model = romkit.train(problem, eq_points=np.int64(2), checkpoint=tmp_path, **options)
    model.save(tmp_path / "model.rom")
    info = json.loads(json.dumps(model.info))
    assert (info["summary"]["modes"], info["summary"]["eq_tol"], info["provenance"]["seed"]) == (2, 2**-20, 1)

    expected = {MICRO: 2.0, PHI_SYMBOL: 1.0}
    assert eval(f"model.solve({{MICRO: 3}}, {MICRO}=2, {PHI_SYMBOL}=1)").parameters == expected
    assert eval(f"model.solve_many({MICRO}=[2], {PHI_SYMBOL}=1)")[0].parameters == expected
    printed = cli("eval", tmp_path / "model.rom", f"{MU}=2", f"{PHI}=1", "--json").stdout
    assert json.loads(printed)["parameters"] == expected


def test_names_that_python_spells_alike_stay_apart():
    twins = Box([Range(PHI_SYMBOL, 0, 9, False), Range(PHI, 0, 9, False)])
    assert twins.vector({PHI: 2, PHI_SYMBOL: 1}).tolist() == [1, 2]
    with pytest.raises(romkit.InputError, match="given twice"):
        Box(twins.ranges[:1]).vector({PHI: 2, PHI_SYMBOL: 1})
