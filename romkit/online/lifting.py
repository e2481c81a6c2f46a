"""The coefficients c(μ, t) of the Dirichlet lifting g = Σ cⱼ gⱼ."""

from dataclasses import dataclass

import numpy as np

from romkit.kernels.inputs import PARAMETERS, TIME, State
from romkit.kernels.points import PointTerm

# The place of the time among the features.
TIME_FEATURE = 1


@dataclass(frozen=True)
class Lifting:
    """Dirichlet data are linear in a list of features: 1, the time, the parameters, and the values of
    `terms`. The `chosen` features span the rest, and are the coefficients."""

    parameters: int
    terms: list[PointTerm]
    chosen: np.ndarray

    @property
    def feature_count(self) -> int:
        """F."""
        return 2 + self.parameters + sum(each.weights.size * each.size for each in self.terms)

    def features(self, constants: np.ndarray, role: str = "value") -> np.ndarray:
        """Every feature, (cases..., F); or with the role `tangent`, its derivative by the parameters."""
        cases = constants.shape[:-1]
        head = np.zeros((*cases, 2 + self.parameters))
        first = PARAMETERS if role == "value" else PARAMETERS + self.parameters
        head[..., 2:] = constants[..., first : first + self.parameters]
        if role == "value":
            head[..., 0], head[..., 1] = 1.0, constants[..., TIME]
        state = State(constants, np.empty(0), np.empty(0))
        return np.concatenate([head, *[t.values(state, role).reshape(*cases, -1) for t in self.terms]], -1)

    def coefficients(self, constants: np.ndarray, role: str = "value") -> np.ndarray:
        """c, (cases..., r)."""
        if not len(self.chosen):
            return np.empty((*constants.shape[:-1], 0))
        return self.features(constants, role)[..., self.chosen]
