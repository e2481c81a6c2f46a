"""The numbers behind the estimate of an answer's error.

reduction/accuracy/calibration.py fits them to true errors, and runtime/read/estimate.h applies them.
"""

from dataclasses import dataclass

import numpy as np

# The shares of the modes, the least used ones, whose part of a solution is a sign of its error.
TAILS = (0.15, 0.45)
# A sign counts as at least this share of its typical value, and a response as at least this share.
LEAST_SIGN, LEAST_RESPONSE = 0.2, 0.25
# Outside the box, an estimate is four times as large at this distance, in units of the box.
DOUBLING = 0.05
LARGEST = 1e100
SIGNS = len(TAILS) + 2


@dataclass(frozen=True, eq=False)
class Signs:
    """What an answer shows of its error, without the mesh: the part of it in each of `TAILS`, its
    least-squares residual, and its distance from the nearest snapshot.

    Attributes:
        weakest: (n, n) the directions of the basis, from the one that solutions use least.
        solved: The parameters of the snapshots, in the unit cube.
        spans: (2, n) for a model with signals or a range of steps: the middle and half the width of the
            values that solutions have taken along each direction. They tell a new state from a known one.
    """

    weakest: np.ndarray
    solved: np.ndarray
    spans: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Estimator:
    """An estimate is a level that the signs give, times the errors measured nearby relative to their levels.
    An output's is also scaled by how it responds to a push, which carries its size and its sensitivity.

    Column 0 is the field's, and the T others are the outputs'.

    Attributes:
        signs: What to look at.
        typical: (4,) the usual value of each sign; `powers` has its power in the level.
        pushes: (2, w) moves of the coordinates, relative to the norm of the solution.
        responses: (T,) the usual change of each output under those. Zero where it has none.
        points: (C, d) where true errors were measured, in the unit cube.
        squares: (C, 1 + T) their squares over those of their scales, times the calibrated factors.
        firsts: (1 + O,) the first column of the field and of each output.
        caps: (1 + O,) no entry of a list gets more than this share of the largest one's estimate.
        reaches: (T,) for an output that is flat in most of the box, what turns its change under a push, times
            the field's estimate, into a floor. Zero for the others.
        floors: (1 + T,) the least estimates.
        knows_cuts: Whether any of the true errors is that of a run in which a step had to be halved.
        early: (K,) the field's least estimate for a run that stops after each step. The first steps are often
            the least accurate, and count little in a whole run.
    """

    signs: Signs
    typical: np.ndarray
    powers: np.ndarray
    pushes: np.ndarray
    responses: np.ndarray
    points: np.ndarray
    squares: np.ndarray
    firsts: np.ndarray
    caps: np.ndarray
    reaches: np.ndarray
    floors: np.ndarray
    knows_cuts: bool = False
    early: np.ndarray | None = None


def tail_lengths(modes: int) -> list[int]:
    """How many directions each of `TAILS` has."""
    return [min(1 + int(share * modes), modes) for share in TAILS]


def spacing(count: int, dimension: int) -> float:
    """How far apart so many points of the unit cube are."""
    return count ** (-1 / max(dimension, 1))
