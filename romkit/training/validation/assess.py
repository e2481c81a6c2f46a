"""Measures a reduced model against full-order solves that training did not see."""

import functools
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from romkit.full.model import TOLERANCE, FullModel, Snapshot
from romkit.full.steady import SteadyModel
from romkit.kernels.subsets import chunks
from romkit.online.readout.readout import Readout
from romkit.online.readout.table import gaps, joined
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.reduction.accuracy.truths import true_values
from romkit.reduction.predictions import predicted_solution
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import parameter_set, random_points
from romkit.snapshots.solver import Guesses, Request, SnapshotSolver

# A strict trajectory takes a factorisation in every step, so only the first few of a test set are.
STRICT_TRAJECTORIES = 2
_SOLVES_PER_GROUP = 6
# Below this share of its largest value, an output is the solver's error.
_VANISHED = 1e-12
# Parameters that are nearer than this in the unit cube are the same.
_SAME_POINT = 1e-9
# The tolerance of a test solve: this share of the model's, and at most so much.
_TEST_SHARE, _LOOSEST = 1e-3, 1e-7


@dataclass(frozen=True)
class Comparison:
    """The full and the reduced solution at one parameter.

    Attributes:
        error: The relative error of the field, and `estimate` the model's own idea of it.
        seconds: The time of the reduced solve, outputs included.
        full: The outputs of `snapshot`, at the reported `times`.
        reduced: Those of `answer`, and `estimates` their estimated errors.
    """

    snapshot: Snapshot
    answer: Answer
    error: float
    estimate: float
    seconds: float
    times: np.ndarray
    full: dict[str, np.ndarray]
    reduced: dict[str, np.ndarray]
    estimates: dict[str, np.ndarray]


@dataclass(frozen=True)
class Trial:
    """One test parameter.

    Attributes:
        error: That of the field, and `estimate` the model's own idea of it.
        outputs: The largest error of each, over its largest value here.
        seconds: The time of the reduced solve.
    """

    parameters: dict[str, float]
    error: float
    outputs: dict[str, float]
    seconds: float
    estimate: float


@dataclass(frozen=True)
class Assessment:
    """The `trials` of a test set, and the `example` that is worst among them; without one, the last snapshot.

    `errors`, `estimates` and `values` have a row for each trial, as those of a `Validation` do.
    """

    trials: list[Trial]
    example: Comparison
    errors: np.ndarray
    estimates: np.ndarray
    values: np.ndarray


def test_points(model: FullModel, count: int | None, seed: int, solved: Sequence[Snapshot]) -> np.ndarray:
    """`count` random parameters; or else the problem's test set, without those that training solved."""
    box, given = model.box, model.problem.test_set
    if count is not None or given is None:
        return random_points(box, count or 0, seed)
    points, known = parameter_set(box, given, "the test set"), box.to_unit(np.array([s.mu for s in solved]))
    return points[[np.abs(known - each).max(1).min() > _SAME_POINT for each in box.to_unit(points)]]


def compare(reducer: Reducer, readout: Readout, snapshot: Snapshot) -> Comparison:
    """Solve the reduced model at a snapshot's parameter."""
    model, start = reducer.model, time.perf_counter()
    found = readout.solve(snapshot.mu[None])
    own = (
        time.perf_counter() - start,
        found.answer(0),
        found.field_errors[0],
        found.values[0],
        found.errors[0],
    )
    seconds, answer, estimate, *rows = model.comm.bcast(own)
    errors = (reducer.error(snapshot, answer), float(estimate))
    full, reduced, estimates = (_by_step(readout, each) for each in (true_values(reducer, snapshot), *rows))
    return Comparison(
        snapshot, answer, *errors, seconds, model.reported_times(snapshot.mu), full, reduced, estimates
    )


def assess(reducer: Reducer, readout: Readout, tests: Iterable[Snapshot]) -> Assessment:
    """Compare at each of `tests`."""
    # The first solve loads the kernels, so only the second is timed.
    compare(reducer, readout, reducer.snapshots[-1])
    last = compare(reducer, readout, reducer.snapshots[-1])
    trials, rows, worst = [], [], None
    for snapshot in tests:
        found = compare(reducer, readout, snapshot)
        trials.append(
            Trial(reducer.model.box.named(snapshot.mu), found.error, {}, found.seconds, found.estimate)
        )
        full, reduced, estimates = (
            joined(each, 1)[0] for each in (found.full, found.reduced, found.estimates)
        )
        missed = np.full(len(full), np.inf) if found.answer.failure else gaps(full, reduced)
        rows.append([[found.error, *missed], [found.estimate, *estimates], [0.0, *full]])
        if worst is None or np.nan_to_num(found.error, posinf=-1) > np.nan_to_num(worst.error, posinf=-1):
            worst = found
    errors, estimates, values = np.reshape(rows, (len(rows), 3, 1 + readout.columns.width)).swapaxes(0, 1)
    worst_gaps, sizes = map(readout.columns.largest, (errors[:, 1:], values[:, 1:]))
    for name, own in last.full.items():
        largest = sizes[name].max(initial=np.fmax.reduce(np.abs(own), axis=None, initial=0.0))
        for trial, gap, size in zip(trials, worst_gaps[name].tolist(), sizes[name].tolist(), strict=True):
            trial.outputs[name] = _output_error(gap, size, float(largest))
    return Assessment(trials, worst or last, errors, estimates, values[:, 1:])


def solved_error(reducer: Reducer, rom: Reduced) -> float:
    """The largest error of the finished model at the parameters that training solved."""
    answers = reducer.answers_of(rom, np.array([each.mu for each in reducer.snapshots]))
    return max(map(reducer.error, reducer.snapshots, answers))


def _by_step(readout: Readout, row: np.ndarray) -> dict[str, np.ndarray]:
    named = readout.columns.split(row)
    return {name: each[None] for name, each in named.items()} if readout.reduced.steady else named


def _output_error(gap: float, size: float, largest: float) -> float:
    """The paper's E_max: the largest error over the largest value. An output that vanishes at one parameter
    is measured against its `largest` at the others."""
    return gap / (size if size > _VANISHED * largest else largest or 1.0)


def test_solves(
    solver: SnapshotSolver, reducer: Reducer, points: np.ndarray, folder: Path | None
) -> Iterator[Snapshot]:
    """The solves that converge. They are made a few at a time.

    They must be able to disagree with training, so they are tighter, and `strict`: they do without its old
    and rounded factors. The reduced model gives a steady one its first guess, and a trajectory nothing.
    """
    guesses: Guesses = solver.cold
    count, tol = STRICT_TRAJECTORIES, max(min(_TEST_SHARE * reducer.goal.accuracy, _LOOSEST), TOLERANCE)
    if isinstance(solver.model, SteadyModel):
        guesses, count = functools.partial(predicted_solution, solver, reducer), len(points)
    for strict, chosen in ((True, points[:count]), (False, points[count:])):
        for part in chunks(len(chosen), _SOLVES_PER_GROUP * solver.team.count):
            request = Request(tol, strict=strict)
            yield from filter(None, solver.solve(chosen[part], guesses, folder, request, reducer.snapshots))
