"""The reduced solve of an unsteady problem."""

from dataclasses import dataclass, field

import numpy as np

from romkit.errors import ConvergenceError
from romkit.kernels.inputs import State, interleaved
from romkit.online.lifting import Lifting
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.equations import ReducedEquations
from romkit.online.stepping.march import StepSolver, march, solve_step, step_constants
from romkit.online.stepping.memory import Memory


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """The steps of a trajectory. The last coordinates multiply the vectors of the initial state.

    Attributes:
        schedule: The initial time, then the end of each step.
        tol: The relative error of the iteration.
        cuts: How often a step may be halved.
        memory: How the past follows the solution.
        first: For each vector of the first past, the coefficients of its own coordinates. Without them, the
            past is the last coordinate's vector.
    """

    schedule: np.ndarray
    tol: float
    cuts: int
    memory: Memory = field(default_factory=Memory)
    first: list[Lifting] | None = None

    @property
    def times(self) -> np.ndarray:
        """Those at which solutions are reported."""
        return self.schedule[1:]

    def solve(self, reduced: ReducedResidual, points: np.ndarray) -> list[Answer]:
        """A trajectory for each row of `points`."""
        return [self.follow(ReducedEquations(reduced), mu) for mu in points]

    def state(self, reduced: ReducedResidual, answer: Answer) -> State:
        """See `Reduced.state`."""
        constants = step_constants(reduced.template, answer.mu, self.schedule[0], answer.times)
        return self.memory.state(constants, answer.coordinates, self._at_start(reduced, answer.mu))

    def follow(self, equations: ReducedEquations, mu: np.ndarray) -> Answer:
        """The trajectory of given equations."""
        template, past = equations.reduced.template, self._at_start(equations.reduced, mu)
        equations.pasts = self.memory.count
        step_by: StepSolver = solve_step
        if equations.reduced.is_linear:
            step_by = lambda _, guess, *tolerances: equations.solve_linear(guess)  # noqa: E731
        try:
            times, rows = march(
                equations,
                template,
                mu,
                self.schedule,
                self.memory,
                past,
                self.tol,
                self.cuts,
                step_by=step_by,
            )
        except ConvergenceError as error:
            unknown = np.full((len(self.times), len(equations.reduced.trial)), np.nan)
            return Answer(mu, unknown, self.times, str(error), equations.iterations)
        return Answer(mu, rows, times, "", equations.iterations)

    def _at_start(self, reduced: ReducedResidual, mu: np.ndarray) -> np.ndarray:
        width, constants = len(reduced.trial), constants_at(reduced.template, mu)
        parts = [np.ones(1)] if self.first is None else [each.coefficients(constants) for each in self.first]
        ends = width - sum(map(len, parts)) + np.cumsum(list(map(len, parts)))
        return interleaved(
            [np.pad(e, (end - len(e), width - end)) for e, end in zip(parts, ends, strict=True)]
        )
