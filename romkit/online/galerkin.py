"""The time-marching Galerkin model with empirical quadrature."""

from dataclasses import dataclass

import numpy as np

from romkit.errors import ConvergenceError
from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.kernels.laws import LawTerm
from romkit.online.march import Equations, march, trajectory_state
from romkit.online.reduced import Answer, Reduced


@dataclass(frozen=True, eq=False)
class Galerkin(Reduced):
    """Solves Zᵀ R_ρ(u) = 0 in each step. The last coordinate multiplies the initial state.

    Attributes:
        laws: The laws on their sampled entities, which alone keep internal variables.
        schedule: The initial time, then the end of each step.
        tol: Newton's tolerance.
        cuts: How often a step may be halved.
    """

    laws: list[LawTerm]
    schedule: np.ndarray
    tol: float
    cuts: int

    def solve(self, points: np.ndarray) -> list[Answer]:
        """A trajectory for each row of `points`."""
        return [self._solve(mu) for mu in points]

    def state(self, answer: Answer) -> State:
        """The steps of an answer, in coordinates."""
        start = (self.schedule[0], self._initial())
        return trajectory_state(self.template, answer.mu, *start, answer.times, answer.coordinates)

    def _initial(self) -> np.ndarray:
        return np.eye(len(self.trial))[-1]

    def _solve(self, mu: np.ndarray) -> Answer:
        equations = _Projected(self)
        try:
            times, rows = march(
                equations, self.template, mu, self.schedule, self._initial(), self.tol, self.cuts
            )
        except ConvergenceError as error:
            unknown = np.full((len(self.schedule) - 1, len(self.trial)), np.nan)
            return Answer(mu, unknown, self.schedule[1:], str(error), equations.iterations)
        return Answer(mu, rows, times, "", equations.iterations)


class _Projected(Equations):
    patience = 8.0

    def __init__(self, model: Galerkin) -> None:
        super().__init__(model.forms, model.laws)
        self.model, self.modes = model, model.trial[: model.modes]
        self.inverse = np.zeros((len(model.trial), model.modes))

    def local(self, u: np.ndarray) -> np.ndarray:
        return u @ self.model.trial

    def project(self, local: np.ndarray) -> np.ndarray:
        return local @ self.modes.T

    def impose(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([u[: len(self.modes)], self.model.lifting.coefficients(self.constants), [0.0]])

    def factorise(self) -> bool:
        count = len(self.modes)
        try:
            matrix = self.project(assemble(self.forms, self.state.along(self.modes), "tangent")).T
            self.inverse[:count] = np.linalg.inv(sum((k[:count, :count] for k in self.stiffnesses()), matrix))
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(self.inverse).all())

    def solve(self, residual: np.ndarray) -> np.ndarray:
        return self.inverse @ residual
