"""The residual that a reduced model minimises, and the result of a solve."""

from dataclasses import dataclass

import numpy as np

from romkit.kernels.exact import ExactTerm, with_exact
from romkit.kernels.forms import FormTerm, Summand
from romkit.kernels.laws import LawTerm
from romkit.kernels.subsets import Term
from romkit.online.course import Course
from romkit.online.lifting import Lifting
from romkit.online.parameters import Box


@dataclass(frozen=True, eq=False)
class ReducedResidual:
    """r = ΨᵀR_ρ(u) on the sampled entities, for u = g(μ, t) + Zα.

    The w coordinates of u are α, the lifting's coefficients, and for a trajectory the initial state's.

    Attributes:
        box: The parameters.
        template: The problem's constants.
        modes: n.
        lifting: The coefficients of g.
        trial: (w, L) maps coordinates to the local vector, which starts with the coordinates themselves.
        test: (m, L) Ψ on the local vector, with m ≥ n.
        forms: The sampled terms, with their quadrature weights.
        laws: The laws on their sampled entities, which alone keep internal variables.
        gram: (w, w) the inner products of the coordinates' vectors.
        exact: The terms that need no quadrature, if there are any.
        only_loads: Whether there is an exact term, and no sampled one depends on u.
    """

    box: Box
    template: np.ndarray
    modes: int
    lifting: Lifting
    trial: np.ndarray
    test: np.ndarray
    forms: list[FormTerm]
    laws: list[LawTerm]
    gram: np.ndarray
    exact: ExactTerm | None = None
    only_loads: bool = False

    @property
    def terms(self) -> list[Summand]:
        """All but the laws."""
        return with_exact(self.forms, self.exact)

    @property
    def sampled(self) -> list[Term]:
        """All but the exact term."""
        return [*self.forms, *self.laws]

    @property
    def is_linear(self) -> bool:
        """Whether the Jacobian is that of the exact term, and the same for any u."""
        return self.only_loads and self.exact is not None and self.exact.is_linear

    def norms(self, coordinates: np.ndarray) -> np.ndarray:
        """‖u‖ for each row."""
        return np.sqrt(np.abs(np.einsum("...i,...i", coordinates @ self.gram, coordinates)))


@dataclass(frozen=True)
class Answer:
    """One reduced solve.

    Attributes:
        mu: The parameters.
        coordinates: (K, w), one row for each step and one in all for a steady model.
        times: (K,) the end of each step, sub-steps included. Zero for a steady model.
        failure: Why it did not converge, or "".
        iterations: Residual evaluations. Each Jacobian counts as several.
        residual: ‖r‖ at the end of a steady solve.
        course: What a trajectory has followed. A steady solve has none, and nor has a single step.
        path: The rows of runtime/solve/path.h, for steps that have converged.
    """

    mu: np.ndarray
    coordinates: np.ndarray
    times: np.ndarray
    failure: str
    iterations: int
    residual: float = 0.0
    course: Course | None = None
    path: np.ndarray | None = None

    @property
    def reported(self) -> np.ndarray:
        """The rows that end a step which was asked for."""
        return np.searchsorted(self.times, self.times[-1:] if self.course is None else self.course.times[1:])
