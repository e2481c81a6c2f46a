"""The basis as its own test space."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.reduction.projection.base import TestSpace


class GalerkinSpace(TestSpace):
    """Ψ = WZ, where W weighs the equations of several fields."""

    name, nested = "galerkin", True

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        return basis * self.balance.spread(self.balance.weights) if self.balance.several else basis
