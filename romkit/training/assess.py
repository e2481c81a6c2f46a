"""Measures a reduced model against full-order solves that training did not see."""

import functools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.fem.model import TOLERANCE, Snapshot
from romkit.kernels.subsets import chunks
from romkit.online.outputs import ReducedOutputs
from romkit.online.reduced import Answer
from romkit.training.guesses import reduced_prediction
from romkit.training.sampling import parameter_set, random_points
from romkit.training.trainer import Trainer

# A strict trajectory takes a factorisation in every step, so only the first few of a test set are.
STRICT_TRAJECTORIES = 2
_SOLVES_PER_GROUP = 6
# Below this share of its largest value, an output is the solver's error.
_VANISHED = 1e-12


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


def test_points(trainer: Trainer) -> np.ndarray:
    """The test set, without the parameters that training solved."""
    box, options, given = trainer.model.box, trainer.options, trainer.model.problem.test_set
    if options.test is not None or given is None:
        return random_points(box, options.test or 0, options.seed)
    points = parameter_set(box, given, "the test set")
    solved = box.to_unit(np.array([each.mu for each in trainer.reducer.snapshots]))
    return points[[np.abs(solved - each).max(1).min() > 1e-9 for each in box.to_unit(points)]]


def compare(trainer: Trainer, rom: Any, outputs: ReducedOutputs, snapshot: Snapshot) -> Comparison:
    """Solve the reduced model at a snapshot's parameter."""
    start = time.perf_counter()
    (answer,) = rom.solve(snapshot.mu[None])
    reduced = outputs.evaluate(rom.state(answer))
    answer, seconds = trainer.model.comm.bcast((answer, time.perf_counter() - start))
    times, full = trainer.model.reported()[0], trainer.model.evaluate(snapshot)
    full = {name: each[np.searchsorted(snapshot.times, times)] for name, each in full.items()}
    reduced = {name: each[np.searchsorted(answer.times, times)] for name, each in reduced.items()}
    return Comparison(
        snapshot, answer, trainer.reducer.error(snapshot, answer), seconds, times, full, reduced
    )


def assess(trainer: Trainer, rom: Any, outputs: ReducedOutputs) -> tuple[list[dict[str, Any]], Comparison]:
    """A record of each test parameter, and the worst comparison. Without a test set, the last snapshot's."""
    shop, points, worst = trainer.shop, test_points(trainer), None
    records: list[dict[str, Any]] = []
    # The first solve loads the kernels, so only the second is timed.
    compare(trainer, rom, outputs, trainer.reducer.snapshots[-1])
    last = compare(trainer, rom, outputs, trainer.reducer.snapshots[-1])
    if len(points):
        trainer.say(f"testing on {len(points)} unseen parameters")
    for snapshots in _test_solves(trainer, points):
        for found in [compare(trainer, rom, outputs, each) for each in snapshots]:
            record = {"parameters": shop.model.box.named(found.snapshot.mu), "error": found.error}
            records.append(record | {"outputs": found.output_gaps, "seconds": found.seconds})
            if worst is None or np.nan_to_num(found.error, posinf=-1) > np.nan_to_num(worst.error, posinf=-1):
                worst = found
    for name, (_, size) in last.output_gaps.items():
        largest = max([size, *[each["outputs"][name][1] for each in records]])
        for each in records:
            gap, size = each["outputs"][name]
            each["outputs"][name] = _output_error(gap, size, largest)
    return records, worst or last


def _output_error(gap: float, size: float, largest: float) -> float:
    """The paper's E_max: the largest error over the largest value. An output that vanishes at one parameter
    is measured against its `largest` at the others."""
    return gap / (size if size > _VANISHED * largest else largest or 1.0)


def _test_solves(trainer: Trainer, points: np.ndarray) -> Iterator[list[Snapshot]]:
    """The solves that converge, a few at a time.

    They must be able to disagree with training, so they are tighter, and `strict`: they do without its old
    and rounded factors. The reduced model gives a steady one its first guess, and a trajectory nothing.
    """
    shop, reducer = trainer.shop, trainer.reducer
    guesses = functools.partial(reduced_prediction, shop, reducer) if trainer.steady else shop.cold
    tol = max(min(trainer.options.accuracy / 1000, 1e-7), TOLERANCE)
    count = len(points) if trainer.steady else STRICT_TRAJECTORIES
    for strict, chosen in ((True, points[:count]), (False, points[count:])):
        for part in chunks(len(chosen), _SOLVES_PER_GROUP * shop.team.count):
            found = shop.solve(
                chosen[part], guesses, trainer.test_folder, tol=tol, solved=reducer.snapshots, strict=strict
            )
            yield [each for each in found if each is not None]
