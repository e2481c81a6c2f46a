"""The basis as its own test space."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.reduction.balance import Balance
from romkit.reduction.projection.base import Kind, TestSpace


class GalerkinSpace(TestSpace):
    """Ψ = WZ, where W weighs the equations of several fields."""

    kind, nested = Kind.GALERKIN, True

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        return weighted(basis, self.balance)


def weighted(basis: np.ndarray, balance: Balance) -> np.ndarray:
    """WZ."""
    return basis * balance.spread(balance.weights) if balance.several else basis
