"""Interpolation over the parameter box, for first guesses."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Interpolant:
    """Cubic radial basis functions with a linear tail, through `points` (P, d) of the unit cube."""

    points: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray) -> "Interpolant":
        """The interpolant of `values` (P, n). Too few points for a linear tail give the flattest one."""
        rows = _functions(points, points)
        count, width = rows.shape
        matrix = np.zeros((width, width))
        matrix[:count], matrix[count:, :count] = rows, rows[:, count:].T
        right = np.vstack([values, np.zeros((width - count, values.shape[1]))])
        return cls(points, np.linalg.lstsq(matrix, right, rcond=1e-13)[0])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at `points` (Q, d)."""
        return _functions(points, self.points) @ self.coefficients


def distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distance from each of `points` to each of `others`."""
    squares = (points**2).sum(1)[:, None] + (others**2).sum(1) - 2 * points @ others.T
    return np.sqrt(np.maximum(squares, 0.0))


def _functions(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.hstack([distances(points, centres) ** 3, np.ones((len(points), 1)), points - centres.mean(0)])
