"""Sets of parameters: for training, for the first solves and for testing."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from romkit.errors import InputError
from romkit.fem.problem import Grid, Rows
from romkit.online.guess import distances
from romkit.online.parameters import Box
from romkit.online.rows import as_rows

MAX_POINTS = 100_000
# Points between those of a grid, for each parameter.
_BETWEEN = 4
# Listed parameters get about so many signals in all, and each at least so many.
_SIGNALS, _FEWEST_SIGNALS = 32, 2


def parameter_set(box: Box, given: Grid | Rows | None, what: str = "the training set") -> np.ndarray:
    """The points of a `Grid`, rows or columns.

    The default is a Sobol set, after a grid if there are three parameters or fewer. A grid alone has so
    few values of each parameter that a model can learn them all, and still be poor between them.
    """
    count = len(box.ranges)
    if given is None:
        grid = [parameter_set(box, Grid({1: 33, 2: 9, 3: 5}[count]))] if count <= 3 else []
        return np.vstack([*grid, sobol(box, min(2 ** math.ceil(math.log2(32 * count**1.5)), 1024))])
    if isinstance(given, Grid):
        if not 2 <= given.points <= MAX_POINTS ** (1 / count):
            raise InputError(
                f"{what} needs at least 2 values of each parameter, and at most {MAX_POINTS:,} points"
            )
        return box.from_unit(np.array(list(itertools.product(np.linspace(0, 1, given.points), repeat=count))))
    rows = as_rows(box.by_component(given), MAX_POINTS, what, box.names)
    if box.signals:
        if named := [name for row in rows for name in box.separated(row)[1]]:
            raise InputError(f"{what} names the signal {named[0]}; training makes its own signals")
        return _with_signals(box, parameter_set(box.of_parameters, rows, what))
    if not rows:
        raise InputError(f"{what} is empty")
    try:
        points = np.array([box.vector(row) for row in rows])
    except InputError as error:
        raise InputError(f"in {what}: {str(error).split('; pass')[0]}") from None
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _with_signals(box: Box, points: np.ndarray) -> np.ndarray:
    """Listed parameters, each with the two constant signals and with several others."""
    count = max(_SIGNALS // len(points), _FEWEST_SIGNALS)
    ends = box.of_signals.from_unit(np.repeat([[0.0], [1.0]], box.signals, axis=1))
    signals = np.vstack([ends, sobol(box.of_signals, count)])
    return np.hstack([points.repeat(len(signals), 0), np.tile(signals, (len(points), 1))])


def between_points(box: Box, given: Grid | Rows | None) -> np.ndarray:
    """Parameters at which to look for errors that a training set would hide.

    Only a `Grid` needs them. The default set has scattered points, and rows may skip a region on purpose.
    """
    return sobol(box, _BETWEEN * len(box.ranges) * isinstance(given, Grid))


def sobol(box: Box, count: int) -> np.ndarray:
    """The first points of one fixed low-discrepancy sequence."""
    sequence = qmc.Sobol(len(box.ranges), seed=0).random_base2(math.ceil(math.log2(max(count, 1))))
    return box.from_unit(sequence[:count])


def random_points(box: Box, count: int, seed: int) -> np.ndarray:
    """Points that are uniform on the parameters' scales."""
    return box.from_unit(np.random.default_rng(seed).random((count, len(box.ranges))))


def unseen_points(box: Box, count: int, draw: int) -> np.ndarray:
    """Points that spread evenly, and are other ones in each `draw`."""
    return box.from_unit(qmc.Halton(len(box.ranges), seed=draw).random(count))


def spread_out(box: Box, points: np.ndarray, count: int, first: Sequence[int] = ()) -> list[int]:
    """Up to `count` rows, each far from the centre and from those before it. On a grid: its corners.

    The list starts with the rows `first`, if there are any.
    """
    unit = box.to_unit(points)
    outward = np.linalg.norm(unit - 0.5, axis=1)
    chosen = list(first) or [int(np.argmax(outward.round(9)))]
    gap = distances(unit, unit[chosen]).min(1)
    while len(chosen) < min(count, len(points)):
        gap = np.minimum(gap, distances(unit, unit[chosen[-1:]])[:, 0])
        gap[chosen] = -np.inf
        chosen.append(int(np.argmax((gap + 1e-3 * outward).round(6))))
    return chosen[:count]


def apart_from(box: Box, points: np.ndarray, known: np.ndarray, count: int) -> list[int]:
    """Up to `count` rows, each far from the `known` points and from those before it."""
    rows = spread_out(box, np.vstack([known, points]), len(known) + count, range(len(known)))
    return [each - len(known) for each in rows[len(known) :]]


def nearest(box: Box, mu: np.ndarray, points: Sequence[np.ndarray] | np.ndarray) -> int:
    """The row of `points` that is nearest to μ."""
    return int(distances(box.to_unit(mu[None]), box.to_unit(np.array(points))).round(6).argmin())
