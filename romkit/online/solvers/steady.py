"""The reduced solve of a steady problem. runtime/solve/one_step.h does the work."""

import math
from dataclasses import dataclass

import numpy as np

from romkit.kernels.inputs import State
from romkit.online.guess import Interpolant
from romkit.online.notes import NOT_FINITE
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.runtime import describe
from romkit.online.runtime.describe_terms import cloud, interpolant
from romkit.online.runtime.entries import Rows, Status, entry
from romkit.online.runtime.records import Record, doubles

# The iteration ends with a step this small relative to the solution, and takes it.
TOLERANCE = 1e-8
_TIMES = np.zeros(1)
_FAILURES = {
    Status.SOLVED: "",
    Status.NOT_CONVERGED: "the iteration did not converge: there may be no solution, as past a fold",
    Status.NOT_FINITE: f"the iteration did not converge: {NOT_FINITE}",
    Status.NO_ROOT: "the residual is least there, but is not zero: there may be no solution, as past a fold",
}


@dataclass(frozen=True, eq=False)
class OneStep:
    """Where the one step of a steady model starts.

    Attributes:
        guess: α over the unit cube.
        anchors: (A, d) points of the unit cube with a stored Jacobian.
        inverses: (A, n, n) at each: the inverse of J if that is square, or else of the Hessian of ‖r‖² / 2.
        ceiling: The ‖r‖ / ‖u‖ above which an answer must show that it is a root, if there is one.
    """

    guess: Interpolant
    anchors: np.ndarray
    inverses: np.ndarray
    ceiling: float | None = None

    @classmethod
    def from_guess(cls, guess: Interpolant) -> "OneStep":
        """One without stored Jacobians."""
        count = guess.coefficients.shape[1]
        return cls(guess, guess.points[:0], np.empty((0, count, count)))

    @property
    def times(self) -> np.ndarray:
        """Those at which solutions are reported."""
        return _TIMES

    def solve(
        self,
        reduced: ReducedResidual,
        points: np.ndarray,
        start: np.ndarray | None = None,
        tol: float = TOLERANCE,
    ) -> list[Answer]:
        """Solve for each row of `points`, from the stored guess or from the rows of `start`."""
        layout, rom = Rows(points.shape[1], len(reduced.trial)), describe.rom(*self.described(reduced))
        rows = layout.new(points)
        if start is not None:
            rows[:, layout.coordinates][:, : reduced.modes] = start
        arguments = (len(rows), layout.length, rows.ctypes.data, start is not None, tol)
        if entry("solve", True)(rom.address, *arguments) < 0:
            raise MemoryError
        return [answer_in(row, layout) for row in rows]

    def described(self, reduced: ReducedResidual) -> tuple[Record, Record]:
        """The runtime's `residual` and `one_step`."""
        described = describe.residual(reduced, 0)
        return described.residual, Record(
            "one_step",
            guess=interpolant(self.guess),
            anchors=cloud(self.anchors),
            inverses=doubles(self.inverses),
            ceiling=math.inf if self.ceiling is None else self.ceiling,
            largest=float(np.linalg.norm(np.abs(self.guess(self.guess.points)).max(0))),
            tol=TOLERANCE,
            linear=described.linear,
            upper=described.upper,
        )

    def state(self, reduced: ReducedResidual, *answers: Answer) -> State:
        """See `Reduced.state`."""
        points, coordinates = np.array([a.mu for a in answers]), np.vstack([a.coordinates for a in answers])
        return State(constants_at(reduced.template, points), coordinates)


def answer_in(row: np.ndarray, layout: Rows) -> Answer:
    """The answer in a row that has been solved."""
    status, coordinates = Status(int(row.item(layout.status))), row[None, layout.coordinates]
    if status in (Status.NOT_CONVERGED, Status.NOT_FINITE):
        coordinates = np.full(coordinates.shape, np.nan)
    spent, left = int(row.item(layout.spent)), row.item(layout.left)
    return Answer(row[layout.mu], coordinates, _TIMES, _FAILURES[status], spent, left)
