"""The claims of the studies, on made-up runs: none holds where a run has failed."""

import importlib
from types import SimpleNamespace

import numpy as np
import pytest

from romkit.studies import PHASES, Claim, Result
from romkit.studies.results import write_index, write_result
from romkit_cases.ls89.studies import STUDIES as CASCADE
from romkit_cases.ls89.studies.plan import TESTS
from romkit_cases.ncb.sector import TENSIONING
from romkit_cases.ncb.studies import STUDIES as WALL

FAILURES = [np.inf, np.nan, np.finfo(float).max, 0.0]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Only the verdicts are of interest."""

    class Anything:
        def __getattr__(self, name):
            return lambda *_, **__: None

    def panels(count, *_, **__):
        return None, [Anything()] * count

    for name in ("fields", "samples"):
        monkeypatch.setattr(f"romkit.report.plots.{name}", lambda *_: None)
    monkeypatch.setattr("romkit.report.plots.panels", panels)
    for module, names in (("ls89.studies.flow", ["_partition"]), ("ncb.studies.response", ["_curves"])):
        for name in [*names, "_meshes"]:
            monkeypatch.setattr(importlib.import_module(f"romkit_cases.{module}"), name, lambda *_: None)


def verdicts(study, **methods):
    experiments = type("Experiments", (), {"quick": True, "comm": SimpleNamespace(size=1)})()
    vars(experiments).update({"remember": lambda name, compute: compute()} | methods)
    return [each.holds for each in study(experiments).claims]


def training(failure=None):
    def train(mesh, strategy, **_):
        error = 1e-3 * (1 + mesh) if failure is None else failure
        cost = {"vanilla": 10.0, "incremental": 2.0}.get(strategy, 1.0)
        row = {"modes": 4, "NNLS iterations": cost, "NNLS time (s)": cost, "sampled weights (%)": 5.0}
        row |= {"test-space time (s)": cost, "mean test error": error, "online time (ms)": 1.0}
        seconds = dict.fromkeys([*PHASES, "total"], cost)
        test = {"mean": error, "count": TESTS}
        return {"test_error": test, "seconds": seconds, "hf_solves": 4, "modes": 4, "curve": [row]}

    return train


@pytest.mark.parametrize("study", ["cost", "incremental"])
def test_no_saving_counts_if_the_models_fail(study):
    assert all(verdicts(CASCADE[study], train=training()))
    for failure in FAILURES:
        assert not any(verdicts(CASCADE[study], train=training(failure)))


def test_a_failed_reduced_solve_is_not_hidden_in_the_sample():
    points = np.column_stack([np.ones(40), np.linspace(0.2, 0.9, 40)])
    rows = 1 / (0.93 - points[:, 1:] * np.linspace(0, 1, 30))

    def run(failed):
        solutions = [SimpleNamespace(coordinates=row, converged=True) for row in rows]
        if failed:
            solutions[3] = SimpleNamespace(coordinates=rows[3] * np.nan, converged=False)
        return verdicts(
            CASCADE["sampling"],
            train=training(),
            points=lambda *_: points,
            model=lambda **_: SimpleNamespace(solve_many=lambda **_: solutions),
            remember=lambda *_: rows,
        )

    assert all(run(False)) and not any(run(True))


def test_the_flow_and_the_grid_errors_must_be_finite(monkeypatch):
    monkeypatch.setattr("romkit_meshes.ls89.load", lambda level: {"cells": range(1800)})

    def run(first, mach):
        errors = {"points": lambda *_: None, "grid_errors": lambda k, *_: [1e-3 if k else first]}
        frames = {
            "solutions": lambda *_: [1.05, mach],
            "frame": lambda _, top: SimpleNamespace(points=[(0, 0)], fields={"mach": np.array([[top]])}),
        }
        return verdicts(CASCADE["meshes"], **errors) + verdicts(CASCADE["flow"], **frames)

    assert run(2e-3, 1.1) == [True, True] and run(np.inf, np.inf) == [False, False]


def test_the_outputs_of_the_wall_must_be_finite():
    def run(last, forces):
        def outputs(mesh, _):
            values = {name: np.array([1 + mesh / 100]) for name in ("N_H2", "strain_tt")}
            return values | {"time": np.array([2 * TENSIONING]), "strain_zz": np.array([last + mesh / 100])}

        def solutions(mesh, _):
            return [SimpleNamespace(cost=SimpleNamespace(seconds=1.0 + mesh), times=[1.0])]

        found = verdicts(WALL["meshes"], points=lambda *_: None, solutions=solutions, outputs=outputs)
        return found + verdicts(
            WALL["response"], solutions=lambda *_: forces, outputs=lambda _, f: {"N_H2": [f]}
        )

    assert run(1.0, [3.0, 2.0, 1.0]) == [True] * 3
    assert run(np.nan, [np.inf, 2.0, 1.0]) == run(np.inf, [-1.0] * 3) == [False] * 3


def test_an_empty_rule_is_no_speed_up():
    def run(share):
        def history(name, _):
            gain = -np.log10(float(name.partition("-")[2]))
            row = {"cold solves": 9, "warm solves": 1, "cold share": 0.1, "warm share": share}
            return [row | {"cold seconds": gain * i, "warm seconds": 1.0} for i in range(1, 16)]

        return verdicts(WALL["quadrature"], remember=history)

    assert all(run(0.1)) and not any(run(0.0))


def test_the_walls_sample_needs_its_errors(monkeypatch):
    module = importlib.import_module("romkit_cases.ncb.studies.reduction")
    monkeypatch.setattr(module, "trajectories", lambda *_: [])
    points = np.tile([1e9, 1e-5], (20, 1))

    def run(error):
        def projection(every, sample, twins):
            return np.full((15, 3), error * (0.5 if isinstance(sample, list) else 1.0))

        monkeypatch.setattr(module, "_projection", projection)
        return verdicts(WALL["sampling"], points=lambda *_: points, remember=lambda *_: list(range(15)))

    assert all(run(1e-5)) and not any(any(run(each)) for each in FAILURES)


def test_a_setting_is_shown_and_not_counted(tmp_path):
    claims = [Claim("", "", "", True, errors=[each]) for each in (1e-3, np.nan)]
    write_result(tmp_path, "a", Result("A", "", claims=claims, settings=[("50 steps", "49")]), False, 1.0)
    assert write_index(tmp_path, "A", ["a"], False).startswith("1 of 2 claims hold")
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "50 steps" in page and page.count("has failed") == 1
