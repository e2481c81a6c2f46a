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
from romkit.online.outputs import ReducedOutputs
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import parameter_set, random_points
from romkit.snapshots.solver import Guesses, Request, SnapshotSolver
from romkit.training.guesses import predicted_solution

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
        error: The relative error of the field.
        seconds: The time of the reduced solve, outputs included.
        full: The outputs of `snapshot`, at the reported `times`.
        reduced: Those of `answer`.
    """

    snapshot: Snapshot
    answer: Answer
    error: float
    seconds: float
    times: np.ndarray
    full: dict[str, np.ndarray]
    reduced: dict[str, np.ndarray]

    @property
    def output_gaps(self) -> dict[str, tuple[float, float]]:
        """The largest error of each output, and its largest value."""
        return {
            name: (float(np.abs(self.reduced[name] - exact).max()), float(np.abs(exact).max()))
            for name, exact in self.full.items()
        }


@dataclass(frozen=True)
class Trial:
    """One test parameter: the `error` of the field, that of each of the `outputs`, and the `seconds` of the
    reduced solve."""

    parameters: dict[str, float]
    error: float
    outputs: dict[str, float]
    seconds: float


def test_points(model: FullModel, count: int | None, seed: int, solved: Sequence[Snapshot]) -> np.ndarray:
    """`count` random parameters; or else the problem's test set, without those that training solved."""
    box, given = model.box, model.problem.test_set
    if count is not None or given is None:
        return random_points(box, count or 0, seed)
    points, known = parameter_set(box, given, "the test set"), box.to_unit(np.array([s.mu for s in solved]))
    return points[[np.abs(known - each).max(1).min() > _SAME_POINT for each in box.to_unit(points)]]


def compare(reducer: Reducer, rom: Reduced, outputs: ReducedOutputs, snapshot: Snapshot) -> Comparison:
    """Solve the reduced model at a snapshot's parameter."""
    model, start = reducer.model, time.perf_counter()
    (answer,) = rom.solve(snapshot.mu[None])
    reduced = outputs.evaluate(rom.state(answer))
    answer, seconds = model.comm.bcast((answer, time.perf_counter() - start))
    times, full = model.reported()[0], model.evaluate(snapshot)
    full = {name: each[reducer.measures.steps(snapshot.times)] for name, each in full.items()}
    reduced = {name: each[reducer.measures.steps(answer.times)] for name, each in reduced.items()}
    return Comparison(snapshot, answer, reducer.error(snapshot, answer), seconds, times, full, reduced)


def assess(
    reducer: Reducer, rom: Reduced, outputs: ReducedOutputs, tests: Iterable[Snapshot]
) -> tuple[list[Trial], Comparison]:
    """The trial at each of `tests`, and the worst comparison. Without a test set, the last snapshot's."""
    # The first solve loads the kernels, so only the second is timed.
    compare(reducer, rom, outputs, reducer.snapshots[-1])
    last = compare(reducer, rom, outputs, reducer.snapshots[-1])
    trials, gaps, worst = [], [], None
    for snapshot in tests:
        found = compare(reducer, rom, outputs, snapshot)
        trials.append(Trial(reducer.model.box.named(snapshot.mu), found.error, {}, found.seconds))
        gaps.append(found.output_gaps)
        if worst is None or np.nan_to_num(found.error, posinf=-1) > np.nan_to_num(worst.error, posinf=-1):
            worst = found
    for name, (_, size) in last.output_gaps.items():
        largest = max([size, *[each[name][1] for each in gaps]])
        for trial, each in zip(trials, gaps, strict=True):
            trial.outputs[name] = _output_error(*each[name], largest)
    return trials, worst or last


def solved_error(reducer: Reducer, rom: Reduced) -> float:
    """The largest error of the finished model at the parameters that training solved."""
    points = np.array([each.mu for each in reducer.snapshots])
    answers = (
        reducer.answers(points)
        if rom is reducer.rom
        else reducer.ranks.map_rows(rom.solve, points, reducer.BLOCK)
    )
    return max(map(reducer.error, reducer.snapshots, answers))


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
