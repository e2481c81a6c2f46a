"""Terms that are polynomials in the reduced coordinates, and so need no mesh."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from romkit.kernels.forms import FormTerm, Summand
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm


@dataclass(frozen=True, eq=False)
class Monomial:
    """Σ θ_q T_q(operands).

    Attributes:
        operands: What each of the tensor's last axes multiplies: a `past_name` or "u", in that order.
        factors: (Q,) the place of each θ_q among the term's.
        tensor: (Q, m, w, ...). It is symmetric in two operands that are the same.
    """

    operands: list[str]
    factors: np.ndarray
    tensor: np.ndarray

    def values(self, theta: np.ndarray, vectors: list[np.ndarray]) -> np.ndarray:
        """(cases..., m), for a vector of each operand. Any argument may have a first axis of cases."""
        out, (count, size) = self.tensor, self.tensor.shape[:2]
        if vectors:
            width = self.tensor.shape[-1]
            out = vectors[-1] @ self.tensor.reshape(-1, width).T
            if len(vectors) == 2:
                out = (out.reshape(*out.shape[:-1], count * size, width) @ vectors[0][..., None])[..., 0]
            out = out.reshape(*out.shape[:-1], count, size)
        return (theta[..., None, self.factors] @ out)[..., 0, :]

    def slope(self, theta: np.ndarray, first: np.ndarray) -> np.ndarray:
        """(m, w) the derivative by u in one case, where the first operand is `first`."""
        out = self.tensor if len(self.operands) == 1 else first @ self.tensor
        factors = self.operands.count("u") * theta[self.factors]
        return (factors @ out.reshape(len(out), -1)).reshape(out.shape[1:])


@dataclass(frozen=True, eq=False)
class ExactTerm:
    """A sum of monomials with m values. It reads the w coordinates from the start of a local vector. As a
    term of a residual it adds to the last m entries, which the test vectors pick out.

    Attributes:
        factors: θ, an expression of the parameters and the time at one point.
        size: m.
        width: w.
    """

    factors: PointTerm
    size: int
    width: int
    monomials: list[Monomial]

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether its derivative by u is the same for any u, and not zero."""
        return max(each.operands.count("u") for each in self.monomials) == 1

    def values(self, state: State, role: str = "value") -> np.ndarray:
        """(cases..., m). The role `sensitivity` differentiates along the parameters."""
        theta = self._theta(state.constants, "value" if role == "value" else "tangent")
        out = np.zeros((*state.cases, self.size))
        for each in self.monomials:
            out += each.values(theta, [state.operand(name)[..., : self.width] for name in each.operands])
        return out

    def jacobian(self, state: State) -> np.ndarray:
        """(m, w) in one case."""
        theta, out = self._theta(state.constants, "value"), np.zeros((self.size, self.width))
        for each in self.monomials:
            if "u" in each.operands:
                out += each.slope(theta, state.operand(each.operands[0])[: self.width])
        return out

    def add_to(self, out: np.ndarray, state: State, role: str = "value") -> None:
        """As a `FormTerm` of a residual does."""
        results = slice(out.shape[-1] - self.size, None)
        if role == "adjoint":
            for rows, jacobian, direction in self._jacobians(state):
                out[rows][..., : self.width] += direction[..., results] @ jacobian
        else:
            out[..., results] += self._changes(state) if role == "tangent" else self.values(state, role)

    def elements(self, state: State, role: str = "value") -> np.ndarray:
        """As a `FormTerm` of an output does, on one entity."""
        if role == "value":
            return self.values(state)[..., None, :]
        return (self._changes(state) + self.values(state, "sensitivity"))[..., None, :]

    def _theta(self, constants: np.ndarray, role: str) -> np.ndarray:
        if constants.ndim == 1:
            return self._theta_of_step(constants.tobytes(), role)
        return _evaluated(self.factors, constants, role)

    @functools.cached_property
    def _theta_of_step(self) -> Callable[[bytes, str], np.ndarray]:
        """The iterations of a step ask for the same."""
        factors = self.factors
        return functools.lru_cache(8)(
            lambda constants, role: _evaluated(factors, np.frombuffer(constants), role)
        )

    def _changes(self, state: State) -> np.ndarray:
        out = np.empty((*state.cases, self.size))
        for rows, jacobian, direction in self._jacobians(state):
            out[rows] = direction[..., : self.width] @ jacobian.T
        return out

    def _jacobians(self, state: State) -> Iterator[tuple[int | slice, np.ndarray, np.ndarray]]:
        """Some cases of a state, with their Jacobian and their directions."""
        assert state.direction is not None
        if state.has_one_jacobian or not state.cases:
            yield slice(None), self.jacobian(state), state.direction
            return
        for index in range(*state.cases):
            case = state.case(index)
            yield index, self.jacobian(case), np.asarray(case.direction)


def with_exact(forms: list[FormTerm], exact: ExactTerm | None) -> list[Summand]:
    """Sampled terms, and then the exact one if there is any."""
    return [*forms] if exact is None else [*forms, exact]


def _evaluated(factors: PointTerm, constants: np.ndarray, role: str) -> np.ndarray:
    nothing = np.empty((1, 1, 0))
    return factors.call(role, constants, nothing, nothing)[..., 0, 0, :]
