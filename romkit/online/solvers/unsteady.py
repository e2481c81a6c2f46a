"""The reduced solve of an unsteady problem."""

from dataclasses import dataclass

import numpy as np

from romkit.errors import ConvergenceError
from romkit.kernels.inputs import State
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.equations import ReducedEquations
from romkit.online.stepping.march import StepSolver, march, solve_step, trajectory_state


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """The steps of a trajectory. The last coordinate multiplies the initial state.

    Attributes:
        schedule: The initial time, then the end of each step.
        tol: The relative error of the iteration.
        cuts: How often a step may be halved.
    """

    schedule: np.ndarray
    tol: float
    cuts: int

    @property
    def times(self) -> np.ndarray:
        """Those at which solutions are reported."""
        return self.schedule[1:]

    def solve(self, reduced: ReducedResidual, points: np.ndarray) -> list[Answer]:
        """A trajectory for each row of `points`."""
        return [self.follow(ReducedEquations(reduced), mu) for mu in points]

    def state(self, reduced: ReducedResidual, answer: Answer) -> State:
        """See `Reduced.state`."""
        start = (self.schedule[0], _initial(reduced))
        return trajectory_state(reduced.template, answer.mu, *start, answer.times, answer.coordinates)

    def follow(self, equations: ReducedEquations, mu: np.ndarray) -> Answer:
        """The trajectory of given equations."""
        template, initial = equations.reduced.template, _initial(equations.reduced)
        step_by: StepSolver = solve_step
        if equations.reduced.is_linear:
            step_by = lambda _, guess, *tolerances: equations.solve_linear(guess)  # noqa: E731
        try:
            times, rows = march(
                equations, template, mu, self.schedule, initial, self.tol, self.cuts, step_by=step_by
            )
        except ConvergenceError as error:
            unknown = np.full((len(self.times), len(initial)), np.nan)
            return Answer(mu, unknown, self.times, str(error), equations.iterations)
        return Answer(mu, rows, times, "", equations.iterations)


def _initial(reduced: ReducedResidual) -> np.ndarray:
    return np.eye(len(reduced.trial))[-1]
