"""The reduced model."""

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

    @property
    def steady(self) -> bool:
        """Whether there is no time."""
        return isinstance(self.steps, OneStep)

    def solve(self, points: np.ndarray) -> list[Answer]:
        """The answer at each row of `points`."""
        return self.steps.solve(self.residual, points)

    def state(self, answer: Answer) -> State:
        """An answer in coordinates, with one case for each step."""
        return self.steps.state(self.residual, answer)
