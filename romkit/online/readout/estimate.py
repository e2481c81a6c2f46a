"""The estimate of an answer's error. reduction/accuracy/calibration.py fits it to true errors."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romkit.online.guess import distances
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer

# The shares of the modes, the least used ones, whose part of a solution is a sign of its error.
TAILS = (0.15, 0.45)
# A sign counts as at least this share of its typical value, and a response as at least this share.
LEAST_SIGN, LEAST_RESPONSE = 0.2, 0.25
# Outside the box, an estimate is four times as large at this distance, in units of the box.
DOUBLING = 0.05
LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Signs:
    """What an answer shows of its error, without the mesh.

    Attributes:
        weakest: (n, n) the directions of the basis, from the one that solutions use least.
        solved: The parameters of the snapshots, in the unit cube.
    """

    weakest: np.ndarray
    solved: np.ndarray

    def of(
        self, reduced: Reduced, answers: Sequence[Answer], unit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The norm of each answer; and its signs, (answers, 4): the part of it in each of `TAILS`, its least
        squares residual, and its distance from the nearest snapshot."""
        residual, modes = reduced.residual, len(self.weakest)
        rows = np.array([reduced.reported(each) for each in answers])
        sizes = np.sqrt(residual.norms(rows) ** 2 @ reduced.shares)
        energies = reduced.shares @ (rows[..., :modes] @ self.weakest.T) ** 2
        tails = [np.sqrt(energies[:, :count].sum(1)) for count in tail_lengths(modes)]
        # With as many test vectors as modes, the residual is only what the iteration has left.
        left = np.array([each.residual for each in answers]) * (len(residual.test) > modes)
        relative = np.column_stack([*tails, left]) / np.where(sizes > 0, sizes, 1.0)[:, None]
        return sizes, np.column_stack([relative, distances(unit, self.solved).min(1)])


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

    def errors(
        self, unit: np.ndarray, beyond: np.ndarray, signs: np.ndarray, changes: np.ndarray
    ) -> np.ndarray:
        """(answers, 1 + T), from their places, distances from the box, signs and `changes` under pushes."""
        nearby = np.sqrt(closeness(distances(unit, self.points), self.points.shape[1]) @ self.squares)
        growth = (1 + np.minimum(beyond, LARGEST) / DOUBLING) ** 2
        factors = scales(levels(signs, self.typical, self.powers), changes, self.responses)
        return self.limited(growth[:, None] * factors * nearby, changes)

    def limited(self, estimates: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Estimates below their caps, and above their floors."""
        tops = np.maximum.reduceat(estimates, self.firsts, axis=1) * self.caps
        estimates = np.minimum(estimates, tops.take(self._owners, axis=1))
        estimates[:, 1:] = np.fmax(estimates[:, 1:], self.reaches * changes * estimates[:, :1])
        return np.maximum(estimates, self.floors)

    @functools.cached_property
    def _owners(self) -> np.ndarray:
        return np.searchsorted(self.firsts, np.arange(len(self.floors)), side="right") - 1


def tail_lengths(modes: int) -> list[int]:
    """How many directions each of `TAILS` has."""
    return [min(1 + int(share * modes), modes) for share in TAILS]


def spacing(count: int, dimension: int) -> float:
    """How far apart so many points of the unit cube are."""
    return count ** (-1 / dimension)


def sign_ratios(signs: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """The logarithm of each sign over its typical value."""
    return np.log(signs / typical + LEAST_SIGN)


def levels(signs: np.ndarray, typical: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """How much larger than usual the error of each answer should be."""
    return np.exp(sign_ratios(signs, typical) @ powers)


def responses_to(table: np.ndarray) -> np.ndarray:
    """The mean change of each column, from outputs (answers, 1 + pushes, T) whose first are not pushed."""
    return np.sqrt(np.mean((table[:, 1:] - table[:, :1]) ** 2, axis=1))


def scales(level: np.ndarray, changes: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """(answers, 1 + T). A push that leaves an output without a value says nothing."""
    gains = np.ones((len(level), 1 + len(responses)))
    np.divide(changes, responses, out=gains[:, 1:], where=(responses > 0) & np.isfinite(changes))
    return level[:, None] * (gains + LEAST_RESPONSE)


def closeness(gaps: np.ndarray, dimension: int) -> np.ndarray:
    """Weights that favour the few nearest of C points of the unit cube, at the distances `gaps`."""
    weights = (1 + (gaps / spacing(gaps.shape[1], dimension)) ** 2) ** -2.0
    return weights / weights.sum(1, keepdims=True)
