"""What the reducer asks of a test space."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from romkit.full.model import FullModel, Snapshot
from romkit.reduction.balance import Balance
from romkit.reduction.projection.anchors import Anchors

# m / n, where the test space is larger than the basis.
RATIO = 2


class Kind(enum.StrEnum):
    """The test spaces, by their names in the summary."""

    GALERKIN = "galerkin"
    ADJOINT = "adjoint"
    RIESZ = "riesz"


class TestSpace(ABC):
    """Chooses Ψ for a basis that grows.

    Attributes:
        nested: Whether earlier test vectors stay as they are when the basis grows.
        keeps_energy: Whether it keeps that of a time scheme, which another test space would not.
        riesz_solves: How many solves with the test norm there have been; `adjoint_solves`, with some Jᵀ.
    """

    kind: Kind
    nested = keeps_energy = False
    # Where Ψ only combines Galerkin's vectors: the condition number of that combination.
    condition = np.inf

    def __init__(self, model: FullModel, balance: Balance, anchors: Anchors) -> None:
        self.model, self.balance, self.anchors = model, balance, anchors
        self.riesz_solves = self.adjoint_solves = 0
        self.reset()

    def reset(self) -> None:  # noqa: B027
        """Forget what was kept from earlier bases."""

    @abstractmethod
    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> np.ndarray:
        """The owned test vectors, (m, N), for the snapshots and the basis so far."""

    def leave_galerkin(self) -> bool:
        """Change from Galerkin's test space to a stable one. Return False if there is no such choice."""
        return False

    def add_anchor(self, snapshot: Snapshot) -> bool:
        """Take in the Jacobian at a snapshot where the projection has failed. Return False if it cannot."""
        return False
