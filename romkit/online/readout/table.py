"""All the outputs of several answers as one array, with a row for each answer."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.readout.outputs import ReducedOutputs
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer


@dataclass(frozen=True)
class Columns:
    """Where each output is in a row. Its shape has a first axis of steps if the model is unsteady."""

    shapes: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, reduced: Reduced, outputs: ReducedOutputs) -> "Columns":
        """Those of a model."""
        steps = () if reduced.steady else reduced.steps.times.shape
        return cls({name: (*steps, *getattr(each, "shape", ())) for name, each in outputs.items.items()})

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """The columns of each output."""
        ends = itertools.accumulate(map(math.prod, self.shapes.values()), initial=0)
        return dict(zip(self.shapes, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))

    @functools.cached_property
    def width(self) -> int:
        """The length of a row."""
        return sum(map(math.prod, self.shapes.values()))

    def split(self, row: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs in a row, or in each of several."""
        cases = row.shape[:-1]
        return {name: row[..., part].reshape(cases + self.shapes[name]) for name, part in self.slices.items()}

    def named(self, row: np.ndarray) -> dict[str, Any]:
        """The outputs in a row, with single numbers as floats."""
        return {
            name: row[part].reshape(shape) if (shape := self.shapes[name]) else row.item(part.start)
            for name, part in self.slices.items()
        }

    def largest(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The largest magnitude of each output in each row, among the entries that have a value."""
        return {
            name: np.fmax.reduce(np.abs(rows[:, part]), axis=1, initial=0.0)
            for name, part in self.slices.items()
        }


def gaps(exact: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The error of each entry. One without a value counts as zero, so that it is right if both have none."""
    exact, found = (np.where(np.isfinite(each), each, 0.0) for each in (exact, found))
    return np.abs(exact - found)


def joined(values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """`count` rows of outputs whose first axis runs through those rows, and maybe through their steps."""
    return np.hstack([np.empty((count, 0)), *[each.reshape(count, -1) for each in values.values()]])


def tabulate(
    reduced: Reduced, outputs: ReducedOutputs, answers: Sequence[Answer], moves: np.ndarray
) -> np.ndarray:
    """The outputs at the reported steps, (answers, moves, columns), with each of `moves` (answers, moves, w)
    added to the coordinates in turn."""
    count, each = moves.shape[:2]
    if reduced.steady:
        points = np.array([answer.mu for answer in answers]).repeat(each, 0)
        moved = np.array([answer.coordinates for answer in answers]) + moves
        state = State(constants_at(reduced.residual.template, points), moved.reshape(len(points), -1))
        rows = joined(outputs.evaluate(state), len(points))
    else:
        pairs = zip(answers, moves, strict=True)
        rows = np.vstack([_along(reduced, outputs, answer, move) for answer, own in pairs for move in own])
    return rows.reshape(count, each, rows.shape[1])


def _along(reduced: Reduced, outputs: ReducedOutputs, answer: Answer, move: np.ndarray) -> np.ndarray:
    state, steps = reduced.state(answer), np.searchsorted(answer.times, reduced.steps.times)
    values = outputs.evaluate(replace(state, u=state.u + move))
    return joined({name: each[steps] for name, each in values.items()}, 1)
