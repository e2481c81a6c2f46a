"""Second derivatives of ‖r‖² / 2 at a steady answer, and the answer's derivatives by the parameters."""

import numpy as np

from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual

# The step of a central difference, relative to the solution or to the box.
_DIFFERENCE = 1e-6


def residual_at(reduced: ReducedResidual, mu: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """r."""
    state = State(constants_at(reduced.template, mu), coordinates @ reduced.trial)
    return reduced.test @ assemble(reduced.terms, state)


def first_inverse(reduced: ReducedResidual, answer: Answer) -> np.ndarray:
    """What a solve near this answer starts with: the inverse of J if that is square, or else of the Hessian.
    Gauss-Newton's stands in where that is not definite."""
    if len(reduced.test) == reduced.modes:
        return np.linalg.pinv(np.nan_to_num(_jacobian(reduced, answer)))
    jacobian = _jacobian(reduced, answer)
    hessian = jacobian.T @ jacobian + _curvature_by_modes(reduced, answer)
    hessian = (hessian + hessian.T) / 2
    definite = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min(initial=1.0) > 0
    return np.linalg.pinv(hessian if definite else jacobian.T @ jacobian, hermitian=True)


def derivatives(reduced: ReducedResidual, answer: Answer) -> State:
    """The answer with one case for each parameter, whose direction is the derivative by it.

    It differentiates r = 0; or with more test vectors than modes, Jᵀr = 0. It never forms JᵀJ, whose
    condition number is the square of that of J.
    """
    mu, n = answer.mu, reduced.modes
    constants = constants_at(reduced.template, mu, direction=np.eye(len(mu)))
    direction = np.hstack([np.zeros((len(mu), n)), reduced.lifting.coefficients(constants, "tangent")])
    state = State(constants, answer.coordinates[0] @ reduced.trial, direction @ reduced.trial)
    forcing = assemble(reduced.terms, state, "tangent") + assemble(reduced.terms, state, "sensitivity")
    jacobian, right = _jacobian(reduced, answer), reduced.test @ forcing.T
    if len(jacobian) > n:
        # With J = QU, the equations are (JᵀJ + C) x = Jᵀb + c. Times U⁻ᵀ, they are (U + U⁻ᵀC) x = Qᵀb + U⁻ᵀc.
        orthonormal, upper = np.linalg.qr(jacobian)
        mixed = _curvature(reduced, answer, direction, np.eye(len(mu)), _DIFFERENCE * reduced.box.stretch(mu))
        jacobian = upper + np.linalg.solve(upper.T, _curvature_by_modes(reduced, answer))
        right = orthonormal.T @ right + np.linalg.solve(upper.T, mixed)
    direction[:, :n] = -np.linalg.solve(jacobian, right).T
    return State(constants, np.tile(answer.coordinates, (len(mu), 1)), direction)


def _jacobian(reduced: ReducedResidual, answer: Answer) -> np.ndarray:
    (coordinates,), trial = answer.coordinates, reduced.trial
    state = State(constants_at(reduced.template, answer.mu), coordinates @ trial, trial[: reduced.modes])
    return reduced.test @ assemble(reduced.terms, state, "tangent").T


def _curvature_by_modes(reduced: ReducedResidual, answer: Answer) -> np.ndarray:
    n = reduced.modes
    if reduced.is_linear:
        return np.zeros((n, n))
    steps = np.full(n, _DIFFERENCE * (reduced.norms(answer.coordinates[0]) or 1.0))
    return _curvature(reduced, answer, np.eye(n, len(reduced.trial)), np.zeros((n, len(answer.mu))), steps)


def _curvature(
    reduced: ReducedResidual, answer: Answer, moves: np.ndarray, shifts: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The derivative of Jᵀr at a fixed r, along `moves` of the coordinates with `shifts` of μ.

    It is a central difference of the kernel for Jᵀλ. Its error is multiplied by r, which is small.
    """
    u, change = answer.coordinates[0] @ reduced.trial, moves @ reduced.trial
    residual = residual_at(reduced, answer.mu, answer.coordinates[0])

    def gradient(h: np.ndarray) -> np.ndarray:
        constants = constants_at(reduced.template, answer.mu + h * shifts)
        return assemble(reduced.terms, State(constants, u + h * change, residual @ reduced.test), "adjoint")

    difference = gradient(steps[:, None]) - gradient(-steps[:, None])
    return reduced.trial[: reduced.modes] @ difference.T / (2 * steps)
