"""`tol_reached` rests on evidence, and a run that falls short says why."""

import dataclasses
import json
import math
import re

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.online.solvers.steady import OneStep
from romkit.training.journal import Batch, Round
from romkit.training.options import Options
from romkit.training.verdict import Evidence, is_hopeless, objection
from tests.support import plain_solve, relative, trained


def source(shape, unsteady=False, **settings):
    """-u'' / 10 + u = shape(x, s), for s from 0 to 1."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 100)
    V = fem.functionspace(domain, ("P", 1))
    u, old, v, s = fem.Function(V), fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 0.5)
    x = ufl.SpatialCoordinate(domain)[0]
    F = (u.dx(0) * v.dx(0) / 10 + (u - shape(x, s)) * v) * ufl.dx(degree=4)
    settings |= {"parameters": {"s": romkit.Parameter(s, 0, 1)}, "outputs": {"moment": u * x * ufl.dx}}
    if unsteady:
        F += (u - old) * v * ufl.dx
        return romkit.UnsteadyProblem(F, u, times=np.arange(13), previous=old, **settings)
    return romkit.SteadyProblem(F, u, **settings)


@pytest.mark.parametrize("unsteady", [False, True], ids=["steady", "unsteady"])
@pytest.mark.parametrize("strategy", ["vanilla", "incremental", "fast"])
def test_small_solutions_meet_the_tolerance_too(strategy, unsteady):
    problem = source(lambda x, s: ufl.exp(-16 * s - 60 * (x - s) ** 2), unsteady)
    model = trained(problem, 1e-3, strategy=strategy)
    for s in (0.77, 0.93):
        assert relative(model.solve(s=s).outputs["moment"], plain_solve(problem, s=s)["moment"]) < 1e-3


@pytest.mark.parametrize("unsteady", [False, True], ids=["steady", "unsteady"])
def test_a_search_that_skips_parameters_does_not_miss_a_local_feature(unsteady):
    problem = source(lambda x, s: 1 + s + 50 * ufl.max_value(0.03 - abs(s - 0.36), 0) * x**3, unsteady)
    model = trained(problem)
    assert relative(model.solve(s=0.36).outputs["moment"], plain_solve(problem, s=0.36)["moment"]) < 1e-4


def aliased(x, s):
    """It is the same at every quarter of s."""
    return 1 + ufl.sin(4 * np.pi * s) ** 4 * x


def test_a_grid_is_checked_between_its_points():
    problem = source(aliased, training_set=romkit.Grid(5))
    assert trained(problem).solve(s=0.4).outputs == pytest.approx(plain_solve(problem, s=0.4), rel=1e-4)


def test_the_test_set_overrules_training():
    problem = source(aliased, training_set={"s": np.linspace(0, 1, 5)})
    with pytest.warns(RuntimeWarning, match=r"not reached: the error is .* on the test set.*training_set"):
        summary = romkit.train(problem, test=5).info["summary"]
    assert (summary["stopped"], summary["tol_reached"]) == ("tolerance", False)


def test_a_solution_that_is_zero_in_part_of_the_box_is_no_evidence():
    problem = source(lambda x, s: ufl.max_value(s - 0.6, 0) * ufl.exp(-30 * (x - s) ** 2))
    for strategy in ("vanilla", "fast"):
        model = romkit.train(problem, tol=1e-3, strategy=strategy)
        assert model.info["summary"]["tol_reached"]
        assert model.solve(s=0.7).outputs == pytest.approx(plain_solve(problem, s=0.7), rel=1e-3)
        assert model.solve(s=0.2).outputs["moment"] == pytest.approx(0, abs=1e-12)


def test_reduced_solves_that_fail_are_named_and_end_the_run(monkeypatch, capsys):
    solve = OneStep.solve

    def failing(*arguments):
        return [dataclasses.replace(each, failure="no") for each in solve(*arguments)]

    monkeypatch.setattr(OneStep, "solve", failing)
    with pytest.warns(RuntimeWarning) as caught:
        summary = romkit.train(source(lambda x, s: 1 + s * x), verbose=True).info["summary"]
    assert any(re.search("could not mend.*the reduced solve fails", str(each.message)) for each in caught)
    assert (summary["stopped"], summary["hf_solves"], summary["last_check"]) == ("unmended", 4, None)
    text = json.dumps(summary) + capsys.readouterr().err
    assert "e+308" not in text and "did not converge there" in text
    assert re.search(r"(\d+) of \1 reduced solves of the search did not converge", text)


def test_a_solved_parameter_overrules_the_last_check():
    found = Evidence("tolerance", 1e-5, math.inf, None, None, True)
    assert "did not converge at a solved parameter" in objection(found, 1e-4)


@pytest.mark.parametrize(
    ("error", "hopeless"),
    [
        (lambda n: n**-0.5, True),
        (lambda n: math.inf, True),
        (lambda n: math.exp(-n / 40), False),
        (lambda n: 5e-5, False),
    ],
)
def test_an_error_that_falls_too_slowly_ends_the_run_early(error, hopeless):
    rounds = [Round(Batch(error=error(n)), modes=n, solves=n // 5) for n in range(10, 170, 10)]
    assert is_hopeless(rounds, 1e-4) == hopeless
    assert not is_hopeless(rounds[:10], 1e-4)


def test_the_speed_up_is_beside_solves_that_had_a_guess():
    trainer = api.begin(source(lambda x, s: ufl.exp(s * x)), MPI.COMM_SELF, Options()).run()
    snapshots = trainer.reducer.snapshots
    snapshots[:] = [dataclasses.replace(s, cost=dataclasses.replace(s.cost, seconds=1e6)) for s in snapshots]
    assert [each.cost.warm_seconds is None for each in snapshots[:3]] == [True, True, False]
    assert api.finish(trainer).model.info["summary"]["full_seconds"] < 1e6
