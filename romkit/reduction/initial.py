"""Puts the initial values of a scheme with rates, as Newmark's is, into the basis.

Its first step would lose what the basis lacks of those, and divide that loss by the length of the step.
"""

import numpy as np

from romkit.full.model import FullModel
from romkit.linalg.pod import pod

# What is left of an initial value that the modes hold, relative to its norm.
_ROUND_OFF = 1e-12


class InitialValues:
    """Owned `vectors`, each as its `shares` of the `lifting`'s vectors and a `free` part. Collective."""

    def __init__(self, model: FullModel, lifting: np.ndarray, vectors: np.ndarray) -> None:
        self.model, self.lifting, self.vectors, fixed = model, lifting, vectors, model.conditions.fixed
        gram, products = (model.total((each * fixed) @ lifting.T) for each in (lifting, vectors))
        scales = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
        shares = np.linalg.lstsq(gram / scales / scales[:, None], (products / scales).T, rcond=None)[0]
        self.shares = model.comm.bcast(shares.T / scales)
        self.free = model.nullspace.without((vectors - self.shares @ lifting) * ~fixed)

    def modes(self, most: int | None) -> np.ndarray:
        """Orthonormal vectors that span the free parts."""
        inner = self.model.norm.inner
        sizes = inner.norms(self.vectors)
        return pod(
            self.free / np.where(sizes > 0, sizes, 1.0)[:, None], inner, modes=most, tol=_ROUND_OFF
        ).vectors

    def in_basis(self, basis: np.ndarray) -> np.ndarray:
        """See `TimeSteps`. A vector that does not meet the Dirichlet data keeps its own coordinate."""
        inner, spanning = self.model.norm.inner, np.vstack([basis, self.lifting])
        coordinates = np.hstack([inner.gram(self.free, basis), self.shares])
        gaps, sizes = inner.norms(self.vectors - coordinates @ spanning), inner.norms(self.vectors)
        held, matrix = (
            np.flatnonzero(gaps <= 10 * _ROUND_OFF * sizes),
            np.eye(len(spanning) + len(self.vectors)),
        )
        matrix[len(spanning) + held] = np.pad(coordinates[held], [(0, 0), (0, len(self.vectors))])
        return matrix
