"""Training to the outputs."""

import dataclasses
import json

import numpy as np
import pytest
import ufl
from ufl import dx

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.reduction.quadrature import outputs as rules
from romkit.training import trainer
from romkit.training.validation import validator
from tests import problems
from tests.support import doubts, plain_solve

COMM = MPI.COMM_SELF


def spot(outputs, offset=0.0, cells=200):
    """A source at any place along a rod. `outputs` is a function of the rise above `offset`, and of x."""
    domain = mesh.create_unit_interval(COMM, cells)
    V = fem.functionspace(domain, ("P", 1))
    u, v, (x,), place = (
        fem.Function(V),
        ufl.TestFunction(V),
        ufl.SpatialCoordinate(domain),
        fem.Constant(domain, 0.5),
    )
    return romkit.SteadyProblem(
        (u.dx(0) * v.dx(0) - ufl.exp(-100 * (x - place) ** 2) * v) * dx(degree=3),
        u,
        [fem.dirichletbc(offset, problems.where(V, lambda x: x[0] > -1), V)],
        parameters={"place": romkit.Parameter(place, 0.2, 0.8)},
        outputs=outputs(u - offset, x),
    )


def slopes(u, x):
    return {"flux": u.dx(0) * ufl.ds, "roughness": u.dx(0) ** 2 * ufl.cos(40 * x) * dx}


def worst(model, problem, name):
    places = np.random.default_rng(3).uniform(0.2, 0.8, 12)
    exact = np.array([plain_solve(problem, place=each)[name] for each in places])
    return (
        np.abs([each.outputs[name] for each in model.solve_many(place=places)] - exact).max()
        / np.abs(exact).max()
    )


@pytest.mark.parametrize("strategy", ["fast", "incremental"])
def test_an_output_is_trained_to_its_own_tolerance(strategy):
    model = romkit.train(spot(slopes), tol=1e-2, output_tol={"roughness": 1e-5}, strategy=strategy)
    summary = model.info["summary"]
    assert (
        summary["tol_reached"]
        and summary["output_tol_reached"]
        and worst(model, spot(slopes), "roughness") < 1e-5
    )
    assert summary["output_tol"] == {"roughness": 1e-5} | ({"flux": 0.1} if strategy == "fast" else {})


def test_a_limit_that_ends_the_work_on_outputs_leaves_the_field_reached():
    with pytest.warns(
        RuntimeWarning, match=r"output roughness misses output_tol = 1e-09: its error is .*solves"
    ):
        summary = romkit.train(spot(slopes), tol=0.1, output_tol={"roughness": 1e-9}, solves=6).info[
            "summary"
        ]
    assert (summary["tol_reached"], summary["output_tol_reached"], summary["hf_solves"]) == (True, False, 6)


def test_without_a_tolerance_there_is_none_for_outputs():
    summary = romkit.train(spot(slopes), solves=3).info["summary"]
    assert (summary["output_tol"], summary["output_tol_reached"]) == (None, None)
    assert romkit.train(spot(slopes), modes=40, output_tol=1e-2).info["summary"]["output_tol_reached"]


def test_a_constant_in_the_field_spoils_no_output():
    problem = spot(slopes, 293.15)
    model = romkit.train(problem)
    assert model.info["summary"]["output_tol_reached"]
    assert max(worst(model, problem, name) for name in problem.outputs) < 1e-3


def test_the_default_takes_at_most_twice_the_solves_and_names_the_output():
    def chaotic(u, x):
        return {"chaos": ufl.sin(1e10 * u) * dx(degree=1), "mean": u * dx}

    needed = romkit.train(spot(lambda u, x: {}), tol=1e-2).info["summary"]["hf_solves"]
    with pytest.warns(RuntimeWarning, match=r"output chaos misses output_tol = 0.1: its error is \d.*twice"):
        model = romkit.train(spot(chaotic), tol=1e-2)
    summary = model.info["summary"]
    assert needed < summary["hf_solves"] <= 2 * needed and len(doubts(model)) == 1
    assert (summary["tol_reached"], summary["stopped"], summary["output_tol_reached"]) == (
        True,
        "tolerance",
        False,
    )


def hot(u, x):
    return {"hot": ufl.conditional(ufl.gt(u, 0.02), 1, 0) * dx}


def test_a_threshold_is_summed_over_every_entity_and_its_estimate_is_a_step():
    model = romkit.train(spot(hot), tol=1e-3)
    assert worst(model, spot(hot), "hot") <= 0.01
    assert 0.99 / 200 < model.solve(place=0.41).errors["hot"] < 10 / 200


def test_a_threshold_that_is_too_large_for_that_is_named_unless_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(rules, "_AFFORDABLE", 0)
    problem = spot(hot, cells=2000)
    with pytest.warns(RuntimeWarning, match="output hot misses.*No sparse quadrature"):
        model = romkit.train(problem)
    assert model.solve(place=0.41).errors["hot"] > worst(model, problem, "hot") / 10 > 1e-4
    assert romkit.train(problem, output_tol=2e-3).info["summary"]["output_tol_reached"]


def test_a_run_that_goes_on_replays_its_tighter_tolerance(tmp_path, monkeypatch):
    first = romkit.train(spot(slopes, 293.15), checkpoint=tmp_path).info["summary"]
    assert any("plan" in each for each in json.loads((tmp_path / "fast/journal.json").read_text())["rounds"])
    calls, validate = [], validator.validate
    monkeypatch.setattr(validator, "validate", lambda *arguments: calls.append(1) or validate(*arguments))
    monkeypatch.setattr("romkit.snapshots.solver.SnapshotSolver.attempt", None)
    second = romkit.train(spot(slopes, 293.15), checkpoint=tmp_path).info["summary"]
    assert second["selected"] == first["selected"] and second["output_tol_reached"] and len(calls) == 1


def test_the_validation_overrules_a_search_that_sees_nothing(monkeypatch):
    problem = spot(lambda u, x: {"mean": u * dx})
    monkeypatch.setattr("romkit.training.search.Search.suspects", lambda *_: [])
    monkeypatch.setattr(trainer.Trainer, "check", lambda *_: 0.0)
    model = romkit.train(problem, tol=1e-5)
    assert model.info["summary"]["hf_solves"] > 4 and worst(model, problem, "mean") < 1e-5


@pytest.mark.parametrize("offset", [0.0, 293.15])
def test_a_threshold_that_is_passed_only_in_a_small_part_of_the_box(offset):
    def weighted(u, x):
        return u * ufl.exp(-200 * (x - 0.95) ** 2)

    def outputs(u, x):
        return {"excess": ufl.max_value(weighted(u, x) - limit, 0) * dx(degree=1)}

    probes = spot(lambda u, x: {"all": romkit.PointValues(weighted(u, x), np.arange(0.0025, 1, 0.005))})
    limit = romkit.solve(probes, place=0.79).outputs["all"].max()
    problem = spot(outputs, offset)
    model = romkit.train(problem, tol=1e-3, output_tol=1e-2)
    assert model.solve(place=0.78).outputs["excess"] == 0 == model.solve(place=0.3).outputs["excess"]
    solution, exact = model.solve(place=0.8), plain_solve(problem, place=0.8)["excess"]
    assert abs(solution.outputs["excess"] - exact) <= solution.errors["excess"] < 0.1 * exact


def test_an_output_without_a_value_in_part_of_the_box_is_trained_in_the_rest():
    def outputs(u, x):
        rough = slopes(u, x)["roughness"]
        return {"root": romkit.Formula(lambda a, mean: a * ufl.sqrt(0.02 - mean), rough, u * dx)}

    model, problem = romkit.train(spot(outputs), tol=1e-2, output_tol=1e-5), spot(outputs)
    assert np.isnan([model.solve(place=0.5).outputs["root"], model.solve(place=0.5).errors["root"]]).all()
    assert model.info["summary"]["output_tol_reached"]
    assert model.solve(place=0.27).outputs == pytest.approx(
        romkit.solve(problem, place=0.27).outputs, rel=1e-3
    )


def test_an_output_that_is_zero_by_symmetry_is_not_pursued():
    problem = problems.rod(ufl.exp, 0.5, 3.0)
    model = romkit.train(dataclasses.replace(problem, outputs={"net": problem.u.dx(0) * ufl.ds}))
    assert model.info["summary"]["output_tol_reached"] and not doubts(model)


def test_estimates_hold_where_a_list_of_rows_has_not_trained():
    problem = dataclasses.replace(spot(slopes), training_set={"place": np.linspace(0.2, 0.45, 60)})
    model = romkit.train(problem)
    assert model.info["summary"]["tol_reached"] and model.solve(place=0.3).field_error < 1e-3
    for place in (0.55, 0.65, 0.75):
        solution = model.solve(place=place)
        assert (
            abs(solution.outputs["flux"] - plain_solve(problem, place=place)["flux"])
            < solution.errors["flux"]
        )
