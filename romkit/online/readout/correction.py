"""The adjoint correction of a steady model's scalar outputs."""

from dataclasses import dataclass

import numpy as np

from romkit.kernels.exact import ExactTerm, with_exact
from romkit.kernels.forms import FormTerm, assemble
from romkit.kernels.inputs import State
from romkit.online.guess import Interpolant
from romkit.online.parameters import Box

# The step of a central difference of the interpolation, in the unit cube.
_DIFFERENCE = 1e-6
# The rule of a correction soon fails outside the box. Further out than this, it only adds to the estimate.
REACH = 1e-3


@dataclass(frozen=True, eq=False)
class Correction:
    """−λ(μ)ᵀR(u), which is an output's error to first order if λ = J⁻ᵀ ∂Q/∂u.

    Attributes:
        names: The O outputs.
        shares: λ(μ) as a combination of the adjoints at S solved parameters, over the unit cube.
        trial: (w, L) maps coordinates to the local vector.
        adjoints: (O, S, L) on the local vector.
        forms: The residual's sampled terms, on a rule of their own; `exact` has any others.
    """

    names: list[str]
    shares: Interpolant
    trial: np.ndarray
    adjoints: np.ndarray
    forms: list[FormTerm]
    exact: ExactTerm | None = None

    def derivatives(self, box: Box, mu: np.ndarray, state: State) -> np.ndarray:
        """(parameters, O), for a state whose directions are the derivatives by each parameter."""
        local, unit = state.expand(lambda each: each @ self.trial), box.to_unit(mu)
        terms = with_exact(self.forms, self.exact)
        changes = assemble(terms, local, "tangent") + assemble(terms, local, "sensitivity")
        steps = _DIFFERENCE * np.eye(len(mu))
        # Outside the box, the shares are those of the nearest point inside.
        rates = np.divide(0.5 / _DIFFERENCE, box.stretch(mu), out=0 * mu, where=box.beyond(mu) == 0)
        slopes = rates[:, None] * (self.shares(unit + steps) - self.shares(unit - steps))
        residuals = assemble(terms, local)
        return self._weighted(self.shares(unit[None]), changes) + self._weighted(slopes, residuals)

    def _weighted(self, shares: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        outputs, sites, size = self.adjoints.shape
        products = (residuals @ self.adjoints.reshape(-1, size).T).reshape(-1, outputs, sites)
        return -np.sum(shares[:, None] * products, axis=2)
