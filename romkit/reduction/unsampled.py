"""A reduced model without its quadrature: the same projection on the whole mesh, which the ranks share."""

import functools

import numpy as np
from mpi4py import MPI

from romkit.errors import ConvergenceError
from romkit.fem.undefined import what_is_undefined
from romkit.full.model import Snapshot
from romkit.full.stepping.march import Equations, march, solve_step
from romkit.kernels.inputs import interleaved
from romkit.linalg.inner import total
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.steady import TOLERANCE, OneStep
from romkit.online.solvers.unsteady import TimeSteps
from romkit.reduction.reducer import Reducer

# Further from the minimum than this share of the solution, steps leave out how J has changed.
_NEAR = 1e-2
# A new Jacobian takes a product for each mode. An iteration costs as much as so many of those, and a
# Jacobian at least as much as so many iterations.
_PRODUCTS_PER_ITERATION, _LEAST_PATIENCE = 3.0, 8.0


def solve_unsampled(reducer: Reducer, snapshot: Snapshot) -> tuple[Answer, str]:
    """At a snapshot's parameters; and the part of the residual without a value, if any. Collective."""
    equations, steps, mu = _Projected(reducer), reducer.steps_near(snapshot), snapshot.mu
    try:
        if isinstance(steps, OneStep):
            return Answer(mu, _steady(equations, steps, mu)[None], steps.times, "", equations.iterations), ""
        times, rows = _unsteady(equations, steps, mu)
        return Answer(mu, rows, times, "", equations.iterations), ""
    except ConvergenceError as error:
        unknown = np.full((len(steps.times), len(equations.trial)), np.nan)
        undefined = (
            "" if np.isfinite(equations.last).all() else what_is_undefined(reducer.model, equations.state)
        )
        return Answer(mu, unknown, steps.times, str(error), equations.iterations), undefined


def _steady(equations: "_Projected", step: OneStep, mu: np.ndarray) -> np.ndarray:
    reduced = equations.reduced
    (alpha,) = step.guess(reduced.box.to_unit(mu[None]))
    equations.begin(constants_at(reduced.template, mu))
    found = solve_step(equations, np.pad(alpha, (0, len(reduced.trial) - len(alpha))), TOLERANCE, TOLERANCE)
    if found is None:
        raise ConvergenceError("the iteration did not converge")
    return found


def _unsteady(equations: "_Projected", steps: TimeSteps, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    reduced, equations.pasts = equations.reduced, steps.memory.count
    course, first = steps.course(reduced, mu), functools.partial(_first_past, reduced, steps, mu)
    return march(equations, reduced.template, mu, course, steps.memory, first, steps.tol, steps.cuts)


def _first_past(reduced: ReducedResidual, steps: TimeSteps, mu: np.ndarray, end: float) -> np.ndarray:
    width, constants = len(reduced.trial), constants_at(reduced.template, mu, step=end - steps.schedule[0])
    parts = [each.coefficients(constants) for each in steps.liftings(reduced)]
    ends = width - sum(map(len, parts)) + np.cumsum(list(map(len, parts)))
    rows = np.array([np.pad(e, (last - len(e), width - last)) for e, last in zip(parts, ends, strict=True)])
    return interleaved(list(rows if steps.in_basis is None else rows @ steps.in_basis))


class _Projected(Equations):
    """The minimum of ‖r‖ is a root of its gradient Jᵀr, and the steps towards it are Gauss-Newton's.

    With as many test vectors as modes, that is a root of r itself. On a kink of R the gradient jumps, and
    may have no root. Such a step is tried again with J held at its value on one side.
    """

    def __init__(self, reducer: Reducer) -> None:
        model, reduced = reducer.model, reducer.rom.residual
        super().__init__(model.forms, model.laws)
        self.reduced, self.comm, self.trial = reduced, model.comm, model.layout.local(reducer.rows)
        self.modes, self.test = self.trial[: reduced.modes], model.layout.local(reducer.test).astype(float)
        self.sizes = np.sqrt(np.abs(np.diag(reduced.gram)))
        self.inverse = np.zeros((len(reduced.trial), len(self.test)))
        self.patience = max(_LEAST_PATIENCE, reduced.modes / _PRODUCTS_PER_ITERATION)
        self.random = np.random.default_rng(0)

    def total(self, values: np.ndarray) -> np.ndarray:
        """All ranks have the same coordinates. The first rank's value keeps them on one path."""
        return self.comm.bcast(values)

    def is_finite(self, value: float) -> bool:
        return self.comm.allreduce(bool(np.isfinite(value)), MPI.LAND)

    def begin(self, constants: np.ndarray, past: np.ndarray | None = None) -> None:
        super().begin(constants, past)
        self._holds_jacobian = len(self.test) == len(self.modes)

    def ease(self) -> bool:
        was_held, self._holds_jacobian = self._holds_jacobian, True
        return not was_held

    def local(self, u: np.ndarray) -> np.ndarray:
        return u @ self.trial

    def residual(self, u: np.ndarray) -> np.ndarray:
        self.at = u
        return super().residual(u)

    def project(self, local: np.ndarray) -> np.ndarray:
        return self.dot(local, self.test)

    def dot(self, local: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The product of local forces with each of some local vectors."""
        return total(self.comm, local @ vectors.T)

    def magnitude(self, u: np.ndarray, tol: float) -> np.ndarray:
        """The lifting's coefficients may be in any unit, so each counts by the norm of its vector."""
        sized = self.sizes * u
        return np.sqrt(sized @ sized)

    def typical(self, u: np.ndarray) -> np.ndarray:
        return self.magnitude(u, 0.0)

    def pattern(self, u: np.ndarray) -> np.ndarray:
        return np.pad(self.random.uniform(0.5, 2.0, len(self.modes)), (0, len(u) - len(self.modes)))

    def impose(self, u: np.ndarray) -> np.ndarray:
        count, lifted = len(self.modes), self.reduced.lifting.coefficients(self.constants)
        met, end = np.zeros(len(u)), count + len(lifted)
        met[:count], met[count:end] = u[:count], lifted
        if u[end:].any():
            # The initial state, which is no mode, gives way to its projection.
            gram = self.reduced.gram[:, :count]
            met[:count] += u[end:] @ gram[end:] - lifted @ gram[count:end]
        return met

    def factorise(self) -> bool:
        return self._invert(self.project(self.tangents(self.modes)).T)

    def _invert(self, matrix: np.ndarray) -> bool:
        try:
            if len(self.test) > len(self.modes):
                orthonormal, triangle = np.linalg.qr(matrix)
                self.inverse[: len(self.modes)] = np.linalg.solve(triangle, orthonormal.T)
            else:
                self.inverse[: len(self.modes)] = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(self.inverse).all())

    def solve(self, residual: np.ndarray) -> np.ndarray:
        step = self.inverse @ residual
        if self._holds_jacobian or not np.linalg.norm(step) <= _NEAR * self.magnitude(self.at, 0.0):
            return step
        gradient = self.dot(self.transposed(residual @ self.test), self.modes)
        return self.inverse @ (gradient @ self.inverse[: len(self.modes)])
