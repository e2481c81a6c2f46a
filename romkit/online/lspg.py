"""The least-squares Petrov-Galerkin model of a steady problem."""

import ctypes
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from romkit.kernels.compiler import function, kernel_address, prepare
from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.online.guess import Interpolant, blend, distances
from romkit.online.parameters import constants_at
from romkit.online.reduced import Answer, Reduced

# The iteration ends with a step this small relative to the solution, and takes it.
TOLERANCE = 1e-8
# A solution may be far smaller than its guess. One that is zero is measured against this share of that.
_SHARE_OF_GUESS = 1e-4
_ROLES = ("value", "tangent", "adjoint")


class _Model(ctypes.Structure):
    _fields_ = [
        *[(name, ctypes.c_int64) for name in ("terms", "n", "width", "m", "size")],
        *[(name, ctypes.c_void_p) for name in ("batches", *_ROLES, "trial", "test")],
    ]


@dataclass(frozen=True, eq=False)
class Lspg(Reduced):
    """Minimises ‖r‖, where r = Ψᵀ R_ρ(g + Zα).

    Attributes:
        test: (m, L) Ψ on the local vector. Any test space will do, so it is rounded to single precision.
        gram: (w, w) inner products of the basis, for the norm of u.
        guess: α over the unit cube.
        anchors: (A, d) points of the unit cube with a stored Jacobian.
        inverses: (A, n, n) the inverse Hessian of ‖r‖² / 2 at each.
    """

    test: np.ndarray
    gram: np.ndarray
    guess: Interpolant
    anchors: np.ndarray
    inverses: np.ndarray

    def solve(
        self, points: np.ndarray, start: np.ndarray | None = None, tol: float = TOLERANCE
    ) -> list[Answer]:
        """Solve for each row of `points`, from the stored guess or from the rows of `start`."""
        unit = self.box.to_unit(points)
        constants = constants_at(self.template, points)
        alpha = self.guess(unit) if start is None else start
        coordinates = np.hstack([alpha, self.lifting.coefficients(constants)])
        if len(self.anchors):
            inverses = blend(unit, self.anchors, self.inverses)
        else:
            inverses = np.zeros((len(points), self.modes, self.modes))
        counts = self._minimise(constants, coordinates, inverses, tol)
        for row in np.flatnonzero(counts < 0):
            coordinates[row], counts[row] = self._continue_to(points[row], tol)
        failure = "Gauss-Newton did not converge"
        return [
            Answer(mu, row[None], np.zeros(1), "" if count > 0 else failure, abs(count))
            for mu, row, count in zip(points, coordinates, counts.tolist(), strict=True)
        ]

    def state(self, answer: Answer) -> State:
        """An answer as a state with one case, in coordinates."""
        return State(constants_at(self.template, answer.mu[None]), answer.coordinates)

    def norms(self, coordinates: np.ndarray) -> np.ndarray:
        """‖u‖ for each row."""
        return np.sqrt(np.abs(np.einsum("...i,...i", coordinates @ self.gram, coordinates)))

    def inverse_hessian(self, answer: Answer) -> np.ndarray:
        """What a solve near this answer starts with. Gauss-Newton's stands in where it is not definite."""
        jacobian, hessian = self._second_order(answer)
        hessian = (hessian + hessian.T) / 2
        definite = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min(initial=1.0) > 0
        return np.linalg.pinv(hessian if definite else jacobian.T @ jacobian, hermitian=True)

    def derivatives(self, answer: Answer) -> State:
        """The answer with one case for each parameter, whose direction is the derivative by it.

        It differentiates the optimality condition Jᵀr = 0.
        """
        mu, n = answer.mu, self.modes
        constants = constants_at(self.template, mu, direction=np.eye(len(mu)))
        direction = np.hstack([np.zeros((len(mu), n)), self.lifting.coefficients(constants, "tangent")])
        state = State(constants, answer.coordinates[0] @ self.trial, direction @ self.trial)
        forcing = assemble(self.forms, state, "tangent") + assemble(self.forms, state, "sensitivity")
        jacobian, hessian = self._second_order(answer)
        mixed = self._curvature(answer, direction, np.eye(len(mu)), 1e-6 * self.box.stretch(mu))
        direction[:, :n] = -np.linalg.solve(hessian, jacobian.T @ (self.test @ forcing.T) + mixed).T
        return State(constants, np.tile(answer.coordinates, (len(mu), 1)), direction)

    def _second_order(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        """J = ∂r/∂α, and the derivative of Jᵀr by α."""
        (coordinates,), n = answer.coordinates, self.modes
        state = State(constants_at(self.template, answer.mu), coordinates @ self.trial, self.trial[:n])
        jacobian = self.test @ assemble(self.forms, state, "tangent").T
        steps = np.full(n, 1e-6 * (self.norms(coordinates) or 1.0))
        curvature = self._curvature(answer, np.eye(n, len(coordinates)), np.zeros((n, len(answer.mu))), steps)
        return jacobian, jacobian.T @ jacobian + curvature

    def _curvature(
        self, answer: Answer, moves: np.ndarray, shifts: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """The derivative of Jᵀr at a fixed r, along `moves` of the coordinates with `shifts` of μ.

        It is a central difference of the kernel for Jᵀλ. Its error is multiplied by r, which is small.
        """
        u, change = answer.coordinates[0] @ self.trial, moves @ self.trial
        residual = self.test @ assemble(self.forms, State(constants_at(self.template, answer.mu), u))
        forward, backward = (
            assemble(
                self.forms,
                State(
                    constants_at(self.template, answer.mu + h * shifts), u + h * change, residual @ self.test
                ),
                "adjoint",
            )
            for h in (steps[:, None], -steps[:, None])
        )
        return self.trial[: self.modes] @ (forward - backward).T / (2 * steps)

    def _continue_to(self, mu: np.ndarray, tol: float) -> tuple[np.ndarray, int]:
        """Where the guess was too poor: small steps from the nearest point with a known solution."""
        known = self.guess.points[distances(self.box.to_unit(mu[None]), self.guess.points).argmin(1)]
        origin, alpha, total = self.box.from_unit(known), self.guess(known), 0
        largest = np.linalg.norm(self.guess(self.guess.points), axis=1).max()
        for share in np.linspace(0.125, 1.0, 8):
            constants = constants_at(self.template, (1 - share) * origin + share * mu)
            coordinates = np.hstack([alpha, self.lifting.coefficients(constants)])
            # The round-off of 1 + ∇u does not shrink with u. Where it stops the iteration near a u of
            # zero, the other solutions give the scale.
            for least in (0.0, _SHARE_OF_GUESS * largest):
                inverses = np.zeros((1, self.modes, self.modes))
                (count,) = self._minimise(constants, coordinates, inverses, tol, least)
                total += abs(count)
                if count > 0:
                    break
            alpha = coordinates[:, : self.modes]
            if count < 0:
                return np.full(len(self.trial), np.nan), -total
        return coordinates[0], total

    def _minimise(
        self,
        constants: np.ndarray,
        coordinates: np.ndarray,
        inverses: np.ndarray,
        tol: float,
        least: float = 0.0,
    ) -> np.ndarray:
        lifted = coordinates * (np.arange(coordinates.shape[1]) >= self.modes)
        scales = np.maximum(self.norms(lifted), _SHARE_OF_GUESS * self.norms(coordinates)).clip(least)
        counts = np.empty(len(constants), dtype=np.int64)
        results = [each.ctypes.data for each in (coordinates, inverses, counts)]
        solve, model = self._compiled
        arguments = (len(constants), constants.ctypes.data, constants.shape[1], scales.ctypes.data, tol)
        solve(ctypes.addressof(model), *arguments, *results)
        return counts

    @functools.cached_property
    def _compiled(self) -> tuple[Callable[..., int], _Model]:
        prepare([term.kernels[role] for term in self.forms for role in _ROLES])
        batches = [term.batch for term in self.forms]
        pointers = [[ctypes.addressof(each) for each in batches]]
        pointers += [[kernel_address(term.kernels[role]) or 0 for term in self.forms] for role in _ROLES]
        arrays = [np.array(each, dtype=np.uintp) for each in pointers]
        arrays += [np.ascontiguousarray(self.trial), np.ascontiguousarray(self.test, np.float32)]
        sizes = (len(self.forms), self.modes, len(self.trial), *self.test.shape)
        model = _Model(*sizes, *[each.ctypes.data for each in arrays])
        # Threads may each have made a term's batch, and only one of those stays with the term.
        model.owned = (arrays, batches)
        return function(Path(__file__).with_name("lspg.c"), "solve", "pipipdppp"), model
