"""The time-marching Galerkin model with empirical quadrature."""

import functools
from dataclasses import dataclass

import numpy as np

from romkit.errors import ConvergenceError
from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.kernels.laws import LawTerm
from romkit.online.reduced import Answer, Reduced
from romkit.online.stepping.march import Equations, march, trajectory_state


@dataclass(frozen=True, eq=False)
class Galerkin(Reduced):
    """Solves (WZ)ᵀ R_ρ(u) = 0 in each step. The last coordinate multiplies the initial state.

    Attributes:
        laws: The laws on their sampled entities, which alone keep internal variables.
        schedule: The initial time, then the end of each step.
        tol: Newton's tolerance.
        cuts: How often a step may be halved.
        sizes: (w,) the norm of each coordinate's vector. Files of format 1 have none.
        test: (n, L) WZ on the local vector, where W weighs the equations of several fields. Without it,
            W is the identity.
    """

    laws: list[LawTerm]
    schedule: np.ndarray
    tol: float
    cuts: int
    sizes: np.ndarray | None = None
    test: np.ndarray | None = None

    def solve(self, points: np.ndarray) -> list[Answer]:
        """A trajectory for each row of `points`."""
        return [self._solve(mu) for mu in points]

    def state(self, answer: Answer) -> State:
        """The steps of an answer, in coordinates."""
        start = (self.schedule[0], self._initial())
        return trajectory_state(self.template, answer.mu, *start, answer.times, answer.coordinates)

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        """`sizes`; or else an estimate from the sampled entities, on which a mode has the norm one."""
        if self.sizes is not None:
            return self.sizes
        width = len(self.trial)
        squares = np.sum(self.trial[:, width:] ** 2, axis=1)
        if self.laws:
            squares = np.sum(self.laws[0].operator ** 2, axis=(0, 1, 2))
        sizes = np.sqrt(squares / (squares[: self.modes].max(initial=0.0) or 1.0))
        return np.concatenate([np.ones(self.modes), sizes[self.modes :]])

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
        self.test = self.modes if model.test is None else model.test
        self.random = np.random.default_rng(0)

    def local(self, u: np.ndarray) -> np.ndarray:
        return u @ self.model.trial

    def project(self, local: np.ndarray) -> np.ndarray:
        return local @ self.test.T

    def magnitude(self, u: np.ndarray, tol: float) -> np.ndarray:
        """The lifting's coefficients may be in any unit, so each counts by the norm of its vector."""
        sized = self.model._sizes * u
        return np.sqrt(sized @ sized)

    def typical(self, u: np.ndarray) -> np.ndarray:
        return self.magnitude(u, 0.0)

    def pattern(self, u: np.ndarray) -> np.ndarray:
        return np.pad(self.random.uniform(0.5, 2.0, len(self.modes)), (0, len(u) - len(self.modes)))

    def impose(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([u[: len(self.modes)], self.model.lifting.coefficients(self.constants), [0.0]])

    def factorise(self) -> bool:
        count = len(self.modes)
        matrix = self.project(assemble(self.forms, self.state.along(self.modes), "tangent")).T
        for stiffness in self.stiffnesses():
            matrix += self.test[:, : len(stiffness)] @ stiffness[:, :count]
        try:
            self.inverse[:count] = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(self.inverse).all())

    def solve(self, residual: np.ndarray) -> np.ndarray:
        return self.inverse @ residual
