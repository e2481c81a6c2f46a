"""One step of a reduced model, as Newton's method sees it."""

from typing import Any

import numpy as np

from romkit.online.residual import ReducedResidual
from romkit.online.stepping.march import Equations

# Further from the minimum than this share of the solution, steps leave out how J has changed.
_NEAR = 1e-2
# A new Jacobian takes a product for each mode. An iteration costs as much as so many of those, and a
# Jacobian at least as much as so many iterations.
_PRODUCTS_PER_ITERATION, _LEAST_PATIENCE = 3.0, 8.0


class ReducedEquations(Equations):
    """The minimum of ‖r‖ is a root of its gradient Jᵀr, and the steps towards it are Gauss-Newton's.

    With as many test vectors as modes, that is a root of r itself. On a kink of R the gradient jumps, and
    may have no root. Such a step is tried again with J held at its value on one side.
    """

    def __init__(self, reduced: ReducedResidual) -> None:
        super().__init__(reduced.terms, reduced.laws)
        self.reduced, self.modes, self.test = reduced, reduced.trial[: reduced.modes], reduced.test
        self.sizes = np.sqrt(np.abs(np.diag(reduced.gram)))
        self.inverse = np.zeros((len(reduced.trial), len(self.test)))
        self.patience = max(_LEAST_PATIENCE, reduced.modes / _PRODUCTS_PER_ITERATION)
        self.random = np.random.default_rng(0)
        self._inverted: Any = None

    def begin(self, constants: np.ndarray, past: np.ndarray | None = None) -> None:
        super().begin(constants, past)
        self._holds_jacobian = len(self.test) == len(self.modes)

    def ease(self) -> bool:
        was_held, self._holds_jacobian = self._holds_jacobian, True
        return not was_held

    def local(self, u: np.ndarray) -> np.ndarray:
        return u @ self.reduced.trial

    def residual(self, u: np.ndarray) -> np.ndarray:
        self.at = u
        return super().residual(u)

    def project(self, local: np.ndarray) -> np.ndarray:
        return self.dot(local, self.test)

    def dot(self, local: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The product of local forces with each of some local vectors."""
        return local @ vectors.T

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

    def solve_linear(self, guess: np.ndarray) -> np.ndarray | None:
        """The solution of a linear step, or None. Steps with one matrix share its inverse."""
        u, exact = self.impose(guess), self.reduced.exact
        assert exact is not None
        residual, matrix = self.residual(u), exact.jacobian(self.state)[:, : len(self.modes)]
        if not np.array_equal(matrix, self._inverted):
            self._inverted = matrix if self._invert(matrix) else None
        self.iterations += 1
        u = u - self.inverse @ residual
        return u if self._inverted is not None and np.isfinite(u).all() else None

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
