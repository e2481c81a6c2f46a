"""The reduced solve of a steady problem."""

import math
from dataclasses import dataclass, replace

import numpy as np

from romkit.kernels.inputs import State
from romkit.online.guess import Interpolant, distances
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.runtime import describe
from romkit.online.runtime.records import Record, Rows, entry
from romkit.online.solvers.equations import ReducedEquations
from romkit.online.solvers.sensitivity import is_root, residual_at
from romkit.online.stepping.march import solve_step

# The iteration ends with a step this small relative to the solution, and takes it.
TOLERANCE = 1e-8
# The stages of a continuation.
_STAGES = 8
_TIMES = np.zeros(1)
_FAILURE = "the iteration did not converge: there may be no solution, as past a fold"
_NO_ROOT = "the residual is least there, but is not zero: there may be no solution, as past a fold"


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
        answers = self._iterate(reduced, points, start, tol)
        for row, answer in enumerate(answers):
            if answer.failure:
                answer = self._continue_to(reduced, answer.mu, tol)
            if not answer.failure and self._is_doubtful(reduced, answer) and not is_root(reduced, answer):
                answer = replace(answer, failure=_NO_ROOT)
            answers[row] = answer
        return answers

    def described(self, reduced: ReducedResidual) -> Record:
        """As answer.c sees it."""
        starts = (
            describe.interpolant(self.guess),
            describe.cloud(self.anchors),
            describe.doubles(self.inverses),
        )
        return Record(
            describe.residual(reduced), *starts, math.inf if self.ceiling is None else float(self.ceiling)
        )

    def state(self, reduced: ReducedResidual, *answers: Answer) -> State:
        """See `Reduced.state`."""
        points, coordinates = np.array([a.mu for a in answers]), np.vstack([a.coordinates for a in answers])
        return State(constants_at(reduced.template, points), coordinates)

    def follow(self, equations: ReducedEquations, mu: np.ndarray) -> Answer:
        """The minimum of given equations, by Newton's method from the stored guess."""
        reduced = equations.reduced
        (alpha,) = self.guess(reduced.box.to_unit(mu[None]))
        found = _by_newton(equations, constants_at(reduced.template, mu), alpha, TOLERANCE)
        if found is None:
            return Answer(
                mu, np.full((1, len(reduced.trial)), np.nan), self.times, _FAILURE, equations.iterations
            )
        return Answer(mu, found[None], self.times, "", equations.iterations)

    def _iterate(
        self, reduced: ReducedResidual, points: np.ndarray, start: np.ndarray | None, tol: float
    ) -> list[Answer]:
        layout, step = Rows(points.shape[1], len(reduced.trial)), self.described(reduced)
        rows = layout.new(points)
        if start is not None:
            rows[:, layout.coordinates][:, : reduced.modes] = start
        entry("solve")(step.address, len(rows), layout.length, rows.ctypes.data, start is not None, tol)
        return [answer_in(row, layout) for row in rows]

    def _is_doubtful(self, reduced: ReducedResidual, answer: Answer) -> bool:
        return self.ceiling is not None and answer.residual > self.ceiling * reduced.norms(
            answer.coordinates[0]
        )

    def _continue_to(self, reduced: ReducedResidual, mu: np.ndarray, tol: float) -> Answer:
        """Where the guess was too poor: small steps from the nearest point with a known solution."""
        box, guess, count, bare = reduced.box, self.guess, reduced.modes, OneStep.from_guess(self.guess)
        known = guess.points[distances(box.to_unit(mu[None]), guess.points).argmin(1)]
        origin, alpha, total = box.from_unit(known), guess(known), 0
        # The round-off of 1 + ∇u does not shrink with u. Near u = 0, the other solutions give the scale.
        largest = np.abs(guess(guess.points)).max(0)
        for share in np.arange(1, _STAGES + 1) / _STAGES:
            (answer,) = bare._iterate(reduced, (1 - share) * origin + share * mu, alpha, tol)
            found, total = answer.coordinates[0], total + answer.iterations
            if answer.failure:
                # Newton's method is slower, but copes with kinks and with round-off.
                equations = ReducedEquations(reduced)
                equations.remember(np.pad(largest, (0, len(reduced.trial) - count)))
                found = _by_newton(equations, constants_at(reduced.template, answer.mu), alpha[0], tol)
                total += equations.iterations
                if found is None:
                    return Answer(
                        mu, np.full((1, len(reduced.trial)), np.nan), _TIMES, _FAILURE, total, np.nan
                    )
            alpha = found[None, :count]
        left = float(np.linalg.norm(residual_at(reduced, mu, found)))
        return Answer(mu, found[None], _TIMES, "", total, left)


def answer_in(row: np.ndarray, layout: Rows) -> Answer:
    """The answer in a row that has been solved."""
    spent = int(row.item(layout.spent))
    failure = "" if spent > 0 else _FAILURE
    return Answer(
        row[layout.mu], row[None, layout.coordinates], _TIMES, failure, abs(spent), row.item(layout.left)
    )


def _by_newton(
    equations: ReducedEquations, constants: np.ndarray, alpha: np.ndarray, tol: float
) -> np.ndarray | None:
    equations.begin(constants)
    guess = np.pad(alpha, (0, len(equations.reduced.trial) - len(alpha)))
    return solve_step(equations, guess, tol, max(tol, TOLERANCE))
