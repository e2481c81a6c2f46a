"""The reduced model."""

import functools
from dataclasses import dataclass

import numpy as np

from romkit.kernels.inputs import State
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.steady import OneStep
from romkit.online.solvers.unsteady import TimeSteps


@dataclass(frozen=True, eq=False)
class Reduced:
    """Minimises ‖ΨᵀR_ρ(g + Zα)‖ in each of its `steps`. Galerkin is Ψ = Z; a steady problem has one step."""

    residual: ReducedResidual
    steps: OneStep | TimeSteps

    @functools.cached_property
    def steady(self) -> bool:
        """Whether there is no time."""
        return isinstance(self.steps, OneStep)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """The share of the whole time that each reported step takes."""
        if isinstance(self.steps, OneStep):
            return np.ones(1)
        return np.diff(self.steps.schedule) / np.ptp(self.steps.schedule)

    def reported(self, answer: Answer) -> np.ndarray:
        """The coordinates of an answer without its sub-steps."""
        return answer.coordinates[np.searchsorted(answer.times, self.steps.times)]

    def solve(self, points: np.ndarray) -> list[Answer]:
        """The answer at each row of `points`."""
        return self.steps.solve(self.residual, points)

    def state(self, *answers: Answer) -> State:
        """A trajectory in coordinates, with one case for each step; or steady answers, with one for each."""
        return self.steps.state(self.residual, *answers)
