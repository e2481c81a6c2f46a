"""Off the trained steps, an error is within three times its estimate; or that is NaN, with a reason."""

import dataclasses

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from tests import problems
from tests.judge import script_of, true_errors


def rod(**settings):
    """A flux heats its face. After a jump, a short step leaves a thin layer there."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 100)
    V, (x,) = fem.functionspace(domain, ("P", 1)), ufl.SpatialCoordinate(domain)
    u, old, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    k, flux, step = (fem.Constant(domain, each) for each in (1.0, 0.0, 0.1))
    F = ((u - old) / step * v + k * (1 + 0.1 * u**2) * u.dx(0) * v.dx(0)) * ufl.dx
    return romkit.UnsteadyProblem(
        F + (x * u - (1 - x) * flux) * v * ufl.ds,
        u,
        times=np.linspace(0, 2, 21),
        previous=old,
        step=step,
        parameters={"k": romkit.Parameter(k, 0.5, 2)},
        signals={"flux": romkit.Signal(flux, 0, 2)},
        outputs={"face": (1 - x) * u * ufl.ds},
        **settings,
    )


def worst_ratio(model, problem, times, **values):
    """Of an error to its estimate."""
    solution = model.solve(values, times=times)
    with script_of(dataclasses.replace(problem, times=times)) as script:
        _, outputs = true_errors(script, solution, values)
    assert not solution.message
    return max(np.max(np.abs(solution.outputs[k] - v) / solution.errors[k]) for k, v in outputs.items())


def test_a_step_that_training_has_not_taken_has_no_estimate():
    model, times = romkit.train(rod()), [0, 0.1, 0.2, 0.2001, 0.3001]
    solution = model.solve(k=1, flux=2, times=times)
    assert solution.converged and "0.2001" in solution.message and "step_range" in solution.message
    assert np.isnan(solution.errors["face"]).tolist() == [False, False, True, True]
    run = model.start(k=1)
    steps = [run.step(each, flux=2) for each in np.diff(times)]
    assert [np.isnan(each.field_error) for each in steps] == [False, False, True, True]
    assert steps[-1].message == solution.message


@pytest.fixture(scope="module")
def ranged():
    return romkit.train(rod(step_range=(1e-4, 0.2)))


@pytest.mark.parametrize("step", [1e-4, 1e-3, 0.03, 0.2])
def test_estimates_hold_over_the_range_of_steps(ranged, step):
    times = step * np.arange(11)
    assert worst_ratio(ranged, rod(), times, k=1.3, flux=lambda time: 2.0 * (time < 5.5 * step)) < 3
    assert "step_range" in ranged.solve(k=1, flux=2, times=times * 1e-4).message


def test_the_fields_estimate_holds_for_a_run_of_one_step(ranged):
    values, times = {"k": 1.3, "flux": lambda _: 2.0}, np.array([0, 1e-4])
    solution = ranged.solve(values, times=times)
    with script_of(dataclasses.replace(rod(), times=times)) as script:
        assert true_errors(script, solution, values)[0] < 3 * solution.field_error


@pytest.mark.parametrize("first", [1e-4, 1e-6])
def test_a_short_first_step_does_not_spoil_newmarks_rule(first):
    times = np.concatenate([[0], first + np.linspace(0, 1.9, 20)])
    solution = romkit.train(problems.spring()).solve(k=2.7, times=times)
    with script_of(dataclasses.replace(problems.spring(), times=times)) as script:
        assert true_errors(script, solution, {"k": 2.7})[0] < 1e-3
    assert np.isnan(solution.field_error) and solution.message
    assert (
        worst_ratio(romkit.train(problems.spring(step_range=(first, 0.1))), problems.spring(), times, k=2.7)
        < 3
    )


def test_a_model_without_signals_has_no_estimate_after_its_end():
    solution = romkit.train(problems.spring()).solve(k=2.7, times=0.1 * np.arange(23))
    assert np.flatnonzero(np.isnan(solution.errors["place"])).tolist() == [20, 21]
    assert "after the trained end" in solution.message


def test_initial_values_follow_the_first_step():
    problem = problems.spring()
    (speed, _), times = problem.updates, np.linspace(0, 1, 41)
    problem = dataclasses.replace(problem, initial={**problem.initial, speed: 5 * problem.step})
    problem.step.value = 0.025
    with script_of(dataclasses.replace(problem, times=times)) as script:
        for solution in (
            romkit.train(problem).solve(k=2, times=times),
            romkit.solve(problem, k=2, times=times),
        ):
            assert true_errors(script, solution, {"k": 2})[0] < 1e-3


@pytest.mark.parametrize(("ages", "viscosity"), [(True, 0.0), (False, 1e3), (False, 0.0)])
def test_a_step_is_halved_only_if_no_law_counts_steps(ages, viscosity):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    u, time = fem.Function(V := fem.functionspace(domain, ("P", 1))), fem.Constant(domain, 0.0)

    def respond(strain, state, _):
        memory = state["memory"] + 1 if ages else ufl.max_value(state["memory"], strain)
        return romkit.Response(
            ufl.exp(strain) - 1 + viscosity * (strain - state["memory"]), {"memory": memory}
        )

    law = romkit.Law(respond, u.dx(0), ufl.dx(degree=1), state={"memory": 0.0})
    problem = romkit.UnsteadyProblem(
        -1e7 * time**4 * ufl.TestFunction(V) * ufl.ds,
        u,
        [fem.dirichletbc(0.0, problems.where(V, problems.left), V)],
        laws=[law],
        times=[0, 1, 2],
        time=time,
        outputs={"memory": law.integral(lambda response: response.state["memory"])},
    )
    if ages or viscosity:
        with pytest.raises(romkit.ConvergenceError, match="would do so twice"):
            romkit.solve(problem)
    else:
        assert romkit.solve(problem).outputs["memory"] == pytest.approx(np.log1p([1e7, 16e7]))


@pytest.mark.parametrize("given", [(0, 1), (0.2, 0.1), 0.1, (0.1, np.inf)])
def test_a_bad_range_is_refused(given):
    with pytest.raises(romkit.InputError, match="step_range"):
        romkit.train(rod(step_range=given))


@pytest.mark.parametrize("flux", [2.0, 0.02])
def test_a_weak_signal_too_leaves_the_trained_states(flux):
    problem = rod()
    slow = {"k": romkit.Parameter(problem.parameters["k"].constant, 0.008, 0.012)}
    problem, times = dataclasses.replace(problem, parameters=slow), 0.1 * np.arange(301)
    solution = romkit.train(problem).solve(values := {"k": 0.01, "flux": lambda _: flux}, times=times)
    with script_of(dataclasses.replace(problem, times=times)) as script:
        errors = np.abs(solution.outputs["face"] - true_errors(script, solution, values)[1]["face"])
    assert not np.any(errors > 3 * solution.errors["face"]) and "has left the states" in solution.message
