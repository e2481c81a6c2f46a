"""All the outputs of several answers as one array, with a row for each answer."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Columns:
    """Where each output is in a row. Before its `own_shapes`, each has an axis of `steps` if any."""

    own_shapes: dict[str, tuple[int, ...]]
    steps: int | None = None

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The whole shape of each output."""
        first = () if self.steps is None else (self.steps,)
        return {name: first + shape for name, shape in self.own_shapes.items()}

    @functools.cached_property
    def of_step(self) -> "Columns":
        """Those of a single step."""
        return Columns(self.own_shapes)

    @functools.cached_property
    def by_step(self) -> np.ndarray:
        """The columns, with a row for each step. That is how the runtime has them."""
        steps = self.steps or 1
        parts = [np.arange(part.start, part.stop).reshape(steps, -1) for part in self.slices.values()]
        return np.hstack([np.empty((steps, 0), dtype=int), *parts])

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
