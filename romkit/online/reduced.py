"""What the steady and the unsteady reduced model have in common."""

from dataclasses import dataclass

import numpy as np

from romkit.kernels.forms import FormTerm
from romkit.online.lifting import Lifting
from romkit.online.parameters import Box


@dataclass(frozen=True)
class Answer:
    """One reduced solve.

    Attributes:
        mu: The parameters.
        coordinates: (K, w), one row for each step and one in all for a steady model. The first n columns
            are α; the lifting's coefficients follow.
        times: (K,) the end of each step, sub-steps included. Zero for a steady model.
        failure: Why it did not converge, or "".
        iterations: Residual evaluations.
    """

    mu: np.ndarray
    coordinates: np.ndarray
    times: np.ndarray
    failure: str
    iterations: int


@dataclass(frozen=True, eq=False)
class Reduced:
    """A residual on sampled entities, for u = g(μ) + Zα.

    Attributes:
        box: The parameters.
        template: The problem's constants.
        modes: n.
        lifting: The coefficients of g.
        trial: (w, L) maps coordinates to the local vector, which starts with the coordinates themselves.
        forms: The sampled terms, with their quadrature weights.
    """

    box: Box
    template: np.ndarray
    modes: int
    lifting: Lifting
    trial: np.ndarray
    forms: list[FormTerm]
