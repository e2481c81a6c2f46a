"""The full-order solver of a steady problem."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError
from romkit.fem.problem import SteadyProblem
from romkit.full.equations import FullEquations
from romkit.full.model import TOLERANCE, FullModel, Snapshot
from romkit.full.pseudo_time import PseudoTransient
from romkit.full.stepping.newton import newton, refine
from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at

_SMALLEST_STEP = 1 / 64
# The step of the central difference of Dirichlet data, in unit coordinates.
_DIFFERENCE = 1e-5
# Each adjoint takes a vector on the whole mesh at each of a dozen snapshots.
_MOST_SCALARS = 16


class SteadyModel(FullModel):
    """Solves R(u; μ) = 0, and applies R and its derivatives to owned vectors."""

    problem: SteadyProblem

    def __init__(self, problem: SteadyProblem, petsc_options: Mapping[str, Any] | None = None) -> None:
        super().__init__(problem, petsc_options)
        self.nominal = np.array([float(each.constant.value) for each in self.problem.parameters.values()])
        given = self.problem.pseudo_time
        self.pseudo_time = given and PseudoTransient(given, self.symbols)

    @property
    def scalars(self) -> list[str]:
        names = [name for name, each in self.outputs.items() if math.prod(getattr(each, "shape", ())) == 1]
        return names[:_MOST_SCALARS]

    def state(self, snapshot: Snapshot) -> State:
        return State(constants_at(self.template, snapshot.mu[None]), snapshot.solution)

    def apply(
        self, role: str, mu: np.ndarray, u: np.ndarray, direction: np.ndarray | None = None
    ) -> np.ndarray:
        """R(u) for the role `value`, or J(u) times `direction` for `tangent`. Arguments may have cases."""
        return self.residuals(State(constants_at(self.template, mu), u, direction), role)

    def solve(
        self,
        mu: np.ndarray,
        guess: np.ndarray | None = None,
        tol: float = TOLERANCE,
        *,
        second: Callable[[], np.ndarray | None] | None = None,
        solved: Snapshot | None = None,
        derivatives: float | None = None,
        strict: bool = False,
    ) -> Snapshot:
        """Solve by Newton's method; failing that in pseudo-time, and then by continuation.

        Args:
            mu: The parameters.
            guess: Where to start, if not from the problem's initial state.
            tol: The relative error to reach.
            second: Makes another guess, if Newton's method has trouble with the first.
            solved: Where continuation starts, if not at the values that the parameters' constants hold.
            derivatives: If given, also find ∂u/∂μ to this tolerance.
            strict: See `System`.
        """
        start, equations = time.perf_counter(), FullEquations(self, strict)
        u = None
        if second is not None:
            u = None if guess is None else self._attempt(equations, mu, guess, tol, briefly=True)
            if u is None and (better := second()) is not None:
                guess = better
        u = self._attempt(equations, mu, guess, tol) if u is None else u
        if u is None:
            reason = equations.diagnosis()
            self.direct.distrust()
            u = self._continue_to(equations, mu, solved, tol)
            if u is None:
                place = f" at {self.box.describe(mu)}" if len(mu) else ""
                raise ConvergenceError(f"the full-order solve{place} did not converge: {reason}")
        warm = None if guess is None else time.perf_counter() - start
        rows = [u, *(self._derivatives(equations, mu, u, derivatives) if derivatives else [])]
        return Snapshot(
            mu, np.array(rows), np.zeros(1), equations.cost(time.perf_counter() - start, tol, warm)
        )

    def _attempt(
        self,
        equations: FullEquations,
        mu: np.ndarray,
        guess: np.ndarray | None,
        tol: float,
        briefly: bool = False,
    ) -> np.ndarray | None:
        equations.begin(constants_at(self.template, mu))
        equations.factorised = False
        start = equations.impose(self.initial if guess is None else guess)
        if briefly or not self.pseudo_time:
            return newton(equations, start, tol, persist=not briefly)
        u = None if guess is None else newton(equations, start, tol, persist=False)
        return self.pseudo_time.solve(equations, start, tol, cold=guess is None) if u is None else u

    def _continue_to(
        self, equations: FullEquations, mu: np.ndarray, solved: Snapshot | None, tol: float
    ) -> np.ndarray | None:
        origin = self.nominal if solved is None else solved.mu
        u = self._attempt(equations, origin, None, 1e-6) if solved is None else solved.rows[0]
        log = np.array([each.log for each in self.box.ranges], dtype=bool) & (origin > 0) & (mu > 0)
        ratio = np.divide(mu, origin, out=np.ones(len(mu)), where=log)
        done, step = 0.0, 0.5
        while u is not None and step >= _SMALLEST_STEP:
            share = min(done + step, 1.0)
            between = np.where(log, origin * ratio**share, origin + share * (mu - origin))
            target, accuracy = (mu, tol) if share == 1 else (between, 1e-6)
            found = self._attempt(equations, target, u, accuracy, briefly=bool(self.pseudo_time))
            if found is None:
                step = (share - done) / 2
            elif share == 1:
                return found
            else:
                u, done, step = found, share, 1.5 * step
        return None

    def _derivatives(self, equations: FullEquations, mu: np.ndarray, u: np.ndarray, tol: float) -> np.ndarray:
        """∂u by each unit coordinate, with the factorisation that the solve left. A failure gives none."""
        shifts = np.diag(self.box.stretch(mu))
        linear = _Linearised(equations, constants_at(self.template, mu, direction=shifts), u)
        ends = [
            [self.conditions.values(c) for c in constants_at(self.template, mu + h * shifts)]
            for h in (_DIFFERENCE, -_DIFFERENCE)
        ]
        start, found = np.subtract(ends[0], ends[1]).ravel() / (2 * _DIFFERENCE), None
        if np.isfinite(self.total(np.asarray(start.sum() + linear.forcing.sum()))):
            found = refine(linear, start, tol)
        equations.iterations += linear.iterations
        equations.factorisations += linear.factorisations
        return np.empty((0, len(u))) if found is None else found.reshape(len(mu), -1)


class _Linearised(FullEquations):
    """J w + ∂R/∂μ = 0 at a solution, for all parameters as one vector: a block solve costs little more."""

    def __init__(self, solved: FullEquations, constants: np.ndarray, u: np.ndarray) -> None:
        super().__init__(solved.model)
        self.begin(constants[0])
        self.shape, self.u = (len(constants), len(u)), u
        self.factorised, self.excess = solved.factorised, solved.excess
        self.state = State(self.constants, self.local(u))
        self.forcing = assemble(self.forms, State(constants, self.state.u), "sensitivity")

    def residual(self, u: np.ndarray) -> np.ndarray:
        change = assemble(self.forms, self.state.along(self.local(u.reshape(self.shape))), "tangent")
        return self.project(self.forcing + change).ravel()

    def solve(self, residual: np.ndarray) -> np.ndarray:
        return self.direct.solve(residual.reshape(self.shape)).ravel()

    def magnitude(self, u: np.ndarray, tol: float) -> np.ndarray:
        """Each field's size in the solution and its derivatives together."""
        joint = np.sqrt(self.shape[0] * self.u**2 + np.sum(u.reshape(self.shape) ** 2, axis=0))
        return np.broadcast_to(super().magnitude(joint, tol), self.shape).ravel()
