"""Second derivatives of ‖r‖² / 2 at a steady answer, and the answer's derivatives by the parameters."""

import numpy as np

from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.residual import Answer, ReducedResidual

# The step of a central difference, relative to the solution or to the box.
_DIFFERENCE = 1e-6


def inverse_hessian(reduced: ReducedResidual, answer: Answer) -> np.ndarray:
    """What a solve near this answer starts with. Gauss-Newton's stands in where it is not definite."""
    jacobian, hessian = _second_order(reduced, answer)
    hessian = (hessian + hessian.T) / 2
    definite = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min(initial=1.0) > 0
    return np.linalg.pinv(hessian if definite else jacobian.T @ jacobian, hermitian=True)


def derivatives(reduced: ReducedResidual, answer: Answer) -> State:
    """The answer with one case for each parameter, whose direction is the derivative by it.

    It differentiates the optimality condition Jᵀr = 0.
    """
    mu, n = answer.mu, reduced.modes
    constants = constants_at(reduced.template, mu, direction=np.eye(len(mu)))
    direction = np.hstack([np.zeros((len(mu), n)), reduced.lifting.coefficients(constants, "tangent")])
    state = State(constants, answer.coordinates[0] @ reduced.trial, direction @ reduced.trial)
    forcing = assemble(reduced.forms, state, "tangent") + assemble(reduced.forms, state, "sensitivity")
    jacobian, hessian = _second_order(reduced, answer)
    mixed = _curvature(reduced, answer, direction, np.eye(len(mu)), _DIFFERENCE * reduced.box.stretch(mu))
    direction[:, :n] = -np.linalg.solve(hessian, jacobian.T @ (reduced.test @ forcing.T) + mixed).T
    return State(constants, np.tile(answer.coordinates, (len(mu), 1)), direction)


def _second_order(reduced: ReducedResidual, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
    """J = ∂r/∂α, and the derivative of Jᵀr by α."""
    (coordinates,), n, trial = answer.coordinates, reduced.modes, reduced.trial
    state = State(constants_at(reduced.template, answer.mu), coordinates @ trial, trial[:n])
    jacobian = reduced.test @ assemble(reduced.forms, state, "tangent").T
    if len(reduced.test) == n:
        return jacobian, jacobian.T @ jacobian
    steps = np.full(n, _DIFFERENCE * (reduced.norms(coordinates) or 1.0))
    curvature = _curvature(reduced, answer, np.eye(n, len(trial)), np.zeros((n, len(answer.mu))), steps)
    return jacobian, jacobian.T @ jacobian + curvature


def _curvature(
    reduced: ReducedResidual, answer: Answer, moves: np.ndarray, shifts: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The derivative of Jᵀr at a fixed r, along `moves` of the coordinates with `shifts` of μ.

    It is a central difference of the kernel for Jᵀλ. Its error is multiplied by r, which is small.
    """
    u, change = answer.coordinates[0] @ reduced.trial, moves @ reduced.trial
    residual = reduced.test @ assemble(reduced.forms, State(constants_at(reduced.template, answer.mu), u))

    def gradient(h: np.ndarray) -> np.ndarray:
        constants = constants_at(reduced.template, answer.mu + h * shifts)
        return assemble(reduced.forms, State(constants, u + h * change, residual @ reduced.test), "adjoint")

    difference = gradient(steps[:, None]) - gradient(-steps[:, None])
    return reduced.trial[: reduced.modes] @ difference.T / (2 * steps)
