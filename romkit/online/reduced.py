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

    @property
    def pasts(self) -> int:
        """How many vectors a step inherits."""
        return 0 if isinstance(self.steps, OneStep) else self.steps.memory.count

    @property
    def varies_its_course(self) -> bool:
        """Whether each of training's runs has signals or steps of its own."""
        steps = self.steps
        return isinstance(steps, TimeSteps) and bool(self.residual.box.signals or steps.step_range)

    def solve(self, points: np.ndarray) -> list[Answer]:
        """The answer at each row of `points`."""
        return self.steps.solve(self.residual, points)

    def constants(self, answer: Answer) -> np.ndarray:
        """Those of each of its steps."""
        if (course := answer.course) is None:
            return self.state(answer).constants
        return course.constants(self.residual.template, answer.mu, answer.times, course.times[0])

    def state(self, *answers: Answer) -> State:
        """A trajectory in coordinates, with one case for each step; or steady answers, with one for each."""
        return self.steps.state(self.residual, *answers)
