"""Inputs in time: signals, other times, and single steps."""

import dataclasses
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem

import romkit
from benchmarks.plain import Script
from romkit.online.waveforms import waveform
from tests import signal_case
from tests.support import ROOT, cli, example, refusal, relative, train, trained

THERMOSTAT = example("thermostat")
TIMES = np.array([0, 7, 20, 25, 45, 60, 80.0])
POWERS = np.array([200, 0, 120, 200, 0, 35.0])


@pytest.fixture(scope="module")
def model(thermostat_file):
    return romkit.load(thermostat_file)


def block(**changes):
    return dataclasses.replace(THERMOSTAT["problem"](MPI.COMM_SELF, 0), **changes)


def test_a_closed_loop_at_another_step_and_for_longer_follows_dolfinx(model):
    steps, tol = THERMOSTAT["closed_loop"](model, 35.0, 5.0, 3600.0), THERMOSTAT["DEFAULTS"]["tol"]
    problem, powers, found = block(times=5.0 * np.arange(721)), [200.0], []
    T, reduced = problem.u, fem.Function(problem.u.function_space)
    (sensor,) = fem.locate_dofs_geometrical(
        T.function_space, lambda x: np.hypot(x[0] - 0.04, x[1] - 0.02) < 1e-9
    )
    squares = [fem.form(each**2 * ufl.dx) for each in (T - reduced, T)]
    # DOLFINx has a thermostat of its own.
    for index in Script(problem).steps({"convection": 35.0, "power": lambda _: powers[-1]}):
        steps[index].field(reduced)
        found.append((T.x.array[sensor], *map(fem.assemble_scalar, squares)))
        powers.append(200.0 if found[-1][0] <= 88 else 0.0 if found[-1][0] >= 92 else powers[-1])
    readings, gaps, sizes = np.transpose(found)
    assert [each.parameters["power"] for each in steps] == powers[:-1] and np.count_nonzero(
        np.diff(powers)
    ) > 20
    assert np.sqrt(gaps / sizes).max() < 3 * tol
    errors = np.abs([each.outputs["sensor"] for each in steps] - readings)
    assert errors.max() < 3 * tol * readings.max()
    assert np.mean(errors <= [each.errors["sensor"] for each in steps]) > 0.9


def test_steps_give_the_whole_solve_and_a_copy_branches(model):
    whole = model.solve(convection=20, power=POWERS, times=TIMES)
    assert whole.outputs["time"].tolist() == TIMES[1:].tolist() and whole.errors["loss"].shape == (6,)
    assert whole.parameters["power"].tolist() == POWERS.tolist()
    run, branches = model.start(convection=20), []
    for index, (step, power) in enumerate(zip(np.diff(TIMES), POWERS, strict=True)):
        branches.append(run.copy())
        one = run.step(step, power=power)
        assert one.outputs == pytest.approx(
            {name: each[index] for name, each in whole.outputs.items()}, rel=1e-12
        )
        assert one.coordinates == pytest.approx(whole.coordinates[index], rel=1e-9)
    assert relative(one.field(), whole.field()) < 1e-12 and one.field_error == pytest.approx(
        whole.field_error
    )
    assert run.time == 80 and branches[-1].time == 60
    assert branches[-1].copy().step(20, power=0).outputs["sensor"] < one.outputs["sensor"] - 0.1
    assert pickle.loads(pickle.dumps(branches[-1])).step(dt=20, power=35).outputs == one.outputs
    exact = romkit.solve(block(), convection=20, power=POWERS, times=TIMES).outputs
    assert whole.outputs["sensor"] == pytest.approx(exact["sensor"], abs=3e-4 * exact["sensor"].max())


def test_a_signal_is_a_number_a_list_or_a_function(model):
    ends = 20.0 * np.arange(1, 61)
    for first, second in ((80, [80] * 60), (lambda time: time / 6, ends / 6)):
        one, other = (model.solve(convection=20, power=each).outputs["loss"] for each in (first, second))
        assert one.tolist() == other.tolist()
    assert model.signals == {"power": (0, 200)} and list(model.parameters) == ["convection"]
    many = model.solve_many(convection=[20, 30], power=[POWERS, 5], times=TIMES, arrays=True)
    assert (
        many.outputs["loss"][0].tolist()
        == model.solve(convection=20, power=POWERS, times=TIMES).outputs["loss"].tolist()
    )
    assert many.parameters["power"].tolist() == [POWERS.tolist(), [5] * 6]


def test_threads_share_a_model(model):
    def last(convection):
        return THERMOSTAT["closed_loop"](model, convection, 10.0, 1500.0)[-1].outputs

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(last, range(10, 60, 7))) == list(map(last, range(10, 60, 7)))


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({}, "missing signal power"),
        ({"power": 201}, r"power = 201 is outside the trained range \[0, 200\]"),
        ({"power": lambda time: time}, "in the step to time 220: power = 220 is outside"),
        ({"power": 1, "convection": np.cos}, "only a romkit.Signal may vary"),
        ({"power": [1, 2]}, "one value for each of the 60 steps, not 2"),
        ({"power": [np.nan] * 60, "extrapolate": True}, "not a finite number"),
        ({"power": 1, "powr": 1}, "the parameters are: convection; the signals are: power"),
        ({"power": 1, "times": [5, 10]}, "the initial time, 0, and then"),
        ({"power": 1, "times": [0, 10, 10]}, "increase"),
    ],
)
def test_bad_inputs_are_refused(model, given, text):
    with pytest.raises(romkit.InputError, match=text):
        model.solve({"convection": 20}, **given)


def test_a_step_that_is_refused_or_fails_leaves_the_run_where_it_was(model):
    run, free = model.start(convection=20), model.start(convection=20, extrapolate=True)
    for step, power, text in (
        (10, -1, "outside"),
        (10, [1, 2], "solve takes lists"),
        (0, 1, "finite length"),
        (np.nan, 1, "not a finite"),
    ):
        with pytest.raises(romkit.InputError, match=text):
            run.step(step, power=power)
    with pytest.raises(romkit.InputError, match="a run keeps the convection"):
        run.step(10, power=1, convection=30)
    failed = free.step(10, power=1e200)
    assert (
        not failed.converged and np.isnan(failed.outputs["sensor"]) and "did not converge" in failed.message
    )
    assert run.time == free.time == 0
    inside, beyond = free.copy().step(10, power=200), free.step(10, power=220)
    assert run.step(10, power=200).outputs == inside.outputs and beyond.field_error > 5 * inside.field_error
    with pytest.raises(romkit.InputError, match="no gradients"):
        _ = inside.gradients


def test_gradients_match_differences_of_dolfinx_also_at_a_bound(model):
    script = Script(problem := block(times=TIMES))
    loss = fem.form(problem.outputs["loss"])

    def exact(convection):
        values = {"convection": convection, "power": lambda end: POWERS[TIMES[1:] == end].item()}
        return np.array([fem.assemble_scalar(loss) for _ in script.steps(values)])

    for convection in (10, 31.0):
        found = model.solve(convection=convection, power=POWERS, times=TIMES).gradients["loss"]
        assert list(found) == ["convection"]
        assert relative(found["convection"], (exact(convection + 0.1) - exact(convection - 0.1)) / 0.2) < 1e-4


def test_without_its_fields_a_model_gives_the_same_outputs(model, tmp_path):
    model.save(tmp_path / "small.rom", fields=False)
    small = pickle.loads(pickle.dumps(romkit.load(tmp_path / "small.rom")))
    solution = small.solve(convection=20, power=50)
    assert solution.outputs["loss"].tolist() == model.solve(convection=20, power=50).outputs["loss"].tolist()
    with pytest.raises(romkit.InputError, match="saved with fields=False"):
        solution.field()


def test_the_command_takes_signals_and_times(model, thermostat_file):
    words = [f"{name}={','.join(map(str, values))}" for name, values in (("power", POWERS), ("times", TIMES))]
    found = json.loads(cli("eval", thermostat_file, "convection=20", *words, "--json", "--gradients").stdout)
    expected = model.solve(convection=20, power=POWERS, times=TIMES)
    assert found["gradients"]["sensor"]["convection"] == expected.gradients["sensor"]["convection"].tolist()
    table = cli(
        "eval", thermostat_file, "--table", "-", input="power;convection\n7,5;20\n"
    ).stdout.splitlines()
    assert float(table[1].split(",")[-2]) == model.solve(convection=20, power=7.5).outputs["loss"][-1]
    assert "one value for each of the 60 steps" in refusal(
        "eval", thermostat_file, "convection=20", "power=7,5"
    )


def test_training_makes_varied_signals_that_depend_only_on_the_point():
    points = np.random.default_rng(0).random((200, 2))
    shapes = np.array([waveform(each, 1, 60) for each in points])
    assert shapes.min() == 0 and shapes.max() == 1 and np.array_equal(shapes[0], waveform(points[0], 1, 60))
    levels = np.array([len(set(each)) for each in shapes])
    assert min(np.mean(levels == 2), np.mean((levels > 2) & (levels < 15)), np.mean(levels == 60)) > 0.1
    assert waveform(np.array([0.3, 1.0]), 1, 3).tolist() == [1, 1, 1]


def test_vector_signals_and_dirichlet_data_without_parameters_on_two_ranks(tmp_path):
    case = ROOT / "tests" / "signal_case.py"
    summary = train(case, tmp_path, "--tol", 1e-4, "--test", 4, ranks=2)
    assert summary["tol_reached"] and summary["test_error"]["max"] < 3e-4
    assert train(case, tmp_path, "--tol", 1e-4, "--test", 0)["selected"] == summary["selected"]
    values = {"wall": lambda time: np.cos(30 * time) ** 2, "source": lambda time: [time > 0.1, -time]}
    problem = signal_case.problem(MPI.COMM_SELF)
    mean = fem.form(problem.outputs["mean"])
    exact = [fem.assemble_scalar(mean) for _ in Script(problem).steps(values)]
    solution = romkit.load(tmp_path / "model.rom").solve(values)
    assert relative(solution.outputs["mean"], exact) < 3e-4 and solution.parameters["source"].shape == (12, 2)


def test_other_steps_need_the_problems_step_and_no_time_passes_a_history():
    problem = signal_case.problem(MPI.COMM_SELF)
    space, v = problem.u.function_space, problem.F.arguments()[0]
    history = romkit.History(space, [0, 0.3], np.outer([0, 1], np.ones(len(problem.u.x.array))))
    fixed = dataclasses.replace(problem, F=problem.F - history.now * v * ufl.dx, step=None)
    model, values = trained(fixed, 1e-3, by_dolfinx=False), {"wall": 0.5, "source": [1, 0]}
    longer = 0.02 * np.arange(16)
    exact = romkit.solve(fixed, values, times=longer).outputs["mean"]
    assert relative(model.solve(values, times=longer).outputs["mean"], exact) < 3e-3
    for solve in (model.solve, lambda *row, **times: romkit.solve(fixed, *row, **times)):
        with pytest.raises(romkit.InputError, match="ther steps need a problem whose `step`"):
            solve(values, times=[0, 0.01])
        with pytest.raises(romkit.InputError, match=r"0\.32 is past 0\.3, where a History ends"):
            solve(values, times=0.02 * np.arange(17))
    with pytest.raises(romkit.InputError, match="not as long as the trained one"):
        model.start().step(0.01, values)


def test_signals_are_refused_where_they_have_no_meaning():
    problem = signal_case.problem(MPI.COMM_SELF)
    wall, x = problem.signals["wall"], ufl.SpatialCoordinate(problem.u.function_space.mesh)
    for changes, text in (
        ({"initial": wall.constant * x[0]}, "cannot depend on a signal"),
        ({"mesh_motion": wall.constant * x}, "nor on a signal"),
        ({"training_set": [{"wall": 1}]}, "training makes its own signals"),
        ({"parameters": {"wall": wall}, "signals": {}}, "belongs in the `signals`"),
        ({"signals": {"wall": romkit.Parameter(wall.constant, 0, 1)}}, "must be a romkit.Signal"),
    ):
        with pytest.raises(romkit.InputError, match=text):
            romkit.train(dataclasses.replace(problem, **changes))


def test_a_stiff_contact_that_lets_go_does_not_freeze_the_run():
    problem = signal_case.problem(MPI.COMM_SELF)
    u, v = problem.u, problem.F.arguments()[0]
    problem = dataclasses.replace(problem, F=problem.F + 1e9 * ufl.max_value(u - 0.05, 0) * v * ufl.ds)
    problem = dataclasses.replace(problem, bcs=[], signals={"source": problem.signals["source"]})
    values = {"source": lambda time: [1, 1] if time < 0.13 else [-1, -0.3]}
    exact = romkit.solve(problem, values).outputs["mean"]
    assert relative(trained(problem, 1e-3, by_dolfinx=False).solve(values).outputs["mean"], exact) < 3e-3


def test_a_long_run_that_leaves_the_trained_states_says_so():
    values = {"convection": 10, "power": 200, "times": 20.0 * np.arange(121)}
    short = trained(block(times=20.0 * np.arange(7), step_range=None))
    found, exact = short.solve(values), romkit.solve(block(), values).outputs["loss"]
    errors, known = np.abs(found.outputs["loss"] - exact), np.isfinite(found.errors["loss"])
    assert known[:7].all() and np.all(errors[known] < 3 * found.errors["loss"][known])
    assert errors[-1] > 10 * errors[1] and not known[-1] and "has left the states" in found.message
