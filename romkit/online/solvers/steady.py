"""The reduced solve of a steady problem."""

from dataclasses import dataclass, replace

import numpy as np

from romkit.kernels.inputs import State
from romkit.online.guess import Interpolant, blend, distances
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.compiled import minimise
from romkit.online.solvers.equations import ReducedEquations
from romkit.online.solvers.sensitivity import is_root, residual_at
from romkit.online.stepping.march import solve_step

# The iteration ends with a step this small relative to the solution, and takes it.
TOLERANCE = 1e-8
# A solution may be far smaller than its guess. One that is zero is measured against this share of that.
_SHARE_OF_GUESS = 1e-4
# The stages of a continuation.
_STAGES = 8
_FAILURE = "Gauss-Newton did not converge"
_NO_ROOT = "the residual is least there, but is not zero: there may be no solution, as past a fold"


@dataclass(frozen=True, eq=False)
class OneStep:
    """Where the one step of a steady model starts.

    Attributes:
        guess: α over the unit cube.
        anchors: (A, d) points of the unit cube with a stored Jacobian.
        inverses: (A, n, n) the inverse Hessian of ‖r‖² / 2 at each.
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
        return np.zeros(1)

    def solve(
        self,
        reduced: ReducedResidual,
        points: np.ndarray,
        start: np.ndarray | None = None,
        tol: float = TOLERANCE,
    ) -> list[Answer]:
        """Solve for each row of `points`, from the stored guess or from the rows of `start`."""
        unit, constants = reduced.box.to_unit(points), constants_at(reduced.template, points)
        alpha = self.guess(unit) if start is None else start
        coordinates = np.hstack([alpha, reduced.lifting.coefficients(constants)])
        if len(self.anchors):
            inverses = blend(unit, self.anchors, self.inverses)
        else:
            inverses = np.zeros((len(points), reduced.modes, reduced.modes))
        counts, norms = minimise(
            reduced, constants, coordinates, inverses, _scales(reduced, coordinates), tol
        )
        for row in np.flatnonzero(counts < 0):
            coordinates[row], counts[row] = self._continue_to(reduced, points[row], tol)
            norms[row] = np.linalg.norm(residual_at(reduced, points[row], coordinates[row]))
        answers = [
            Answer(mu, row[None], self.times, "" if count > 0 else _FAILURE, abs(count), norm)
            for mu, row, count, norm in zip(points, coordinates, counts.tolist(), norms.tolist(), strict=True)
        ]
        if self.ceiling is not None:
            for row in np.flatnonzero((counts > 0) & (norms > self.ceiling * reduced.norms(coordinates))):
                if not is_root(reduced, answers[row]):
                    answers[row] = replace(answers[row], failure=_NO_ROOT)
        return answers

    def state(self, reduced: ReducedResidual, answer: Answer) -> State:
        """See `Reduced.state`."""
        return State(constants_at(reduced.template, answer.mu[None]), answer.coordinates)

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

    def _continue_to(self, reduced: ReducedResidual, mu: np.ndarray, tol: float) -> tuple[np.ndarray, int]:
        """Where the guess was too poor: small steps from the nearest point with a known solution."""
        box, guess, count = reduced.box, self.guess, reduced.modes
        known = guess.points[distances(box.to_unit(mu[None]), guess.points).argmin(1)]
        origin, alpha, total = box.from_unit(known), guess(known), 0
        # The round-off of 1 + ∇u does not shrink with u. Near u = 0, the other solutions give the scale.
        largest = np.abs(guess(guess.points)).max(0)
        for share in np.arange(1, _STAGES + 1) / _STAGES:
            constants = constants_at(reduced.template, (1 - share) * origin + share * mu)
            coordinates = np.hstack([alpha, reduced.lifting.coefficients(constants)])
            inverses, scales = np.zeros((1, count, count)), _scales(reduced, coordinates)
            (spent,), _ = minimise(reduced, constants, coordinates, inverses, scales, tol)
            total += abs(spent)
            if spent < 0:
                # Newton's method is slower, but copes with kinks and with round-off.
                equations = ReducedEquations(reduced)
                equations.remember(np.pad(largest, (0, len(reduced.trial) - count)))
                found = _by_newton(equations, constants[0], alpha[0], tol)
                total += equations.iterations
                if found is None:
                    return np.full(len(reduced.trial), np.nan), -total
                coordinates[0] = found
            alpha = coordinates[:, :count]
        return coordinates[0], total


def _scales(reduced: ReducedResidual, coordinates: np.ndarray) -> np.ndarray:
    lifted = coordinates * (np.arange(coordinates.shape[1]) >= reduced.modes)
    return np.maximum(reduced.norms(lifted), _SHARE_OF_GUESS * reduced.norms(coordinates))


def _by_newton(
    equations: ReducedEquations, constants: np.ndarray, alpha: np.ndarray, tol: float
) -> np.ndarray | None:
    equations.begin(constants)
    guess = np.pad(alpha, (0, len(equations.reduced.trial) - len(alpha)))
    return solve_step(equations, guess, tol, max(tol, TOLERANCE))
