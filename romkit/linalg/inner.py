"""Inner products of distributed vectors, and Gram-Schmidt."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

# A vector whose new part is smaller than this, relative to its norm, is in the span already.
DEPENDENT = 1e-11


def total(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Sum an array over the ranks."""
    if comm.size == 1:
        return values
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


@dataclass(frozen=True)
class InnerProduct:
    """(a, b) = aᵀXb, where `apply` multiplies each row by X. The default is Euclidean."""

    apply: Callable[[np.ndarray], np.ndarray] = np.asarray
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    def pair(self, vectors: np.ndarray, images: np.ndarray) -> np.ndarray:
        """The matrix of products of `vectors` with rows that X has multiplied already."""
        return total(self.comm, vectors @ images.T)

    def gram(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The matrix of products (leftᵢ, rightⱼ)."""
        return self.pair(left, self.apply(right))

    def norms(self, vectors: np.ndarray, images: np.ndarray | None = None) -> np.ndarray:
        """The norm of each row."""
        images = self.apply(vectors) if images is None else images
        return np.sqrt(np.abs(total(self.comm, np.einsum("ij,ij->i", vectors, images))))

    def deflate(self, basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Remove from each vector its projection on an orthonormal basis."""
        # The second pass removes the round-off of the first.
        for _ in range(2 if len(basis) else 0):
            vectors = vectors - self.gram(basis, vectors).T @ basis
        return vectors


EUCLIDEAN = InnerProduct()


def gram_schmidt(basis: np.ndarray, vectors: np.ndarray, inner: InnerProduct = EUCLIDEAN) -> np.ndarray:
    """Extend an orthonormal basis (n, N) by those of `vectors` (k, N) that are not in its span."""
    for vector, norm in zip(vectors, inner.norms(vectors), strict=True):
        rest = inner.deflate(basis, vector[None])
        size = inner.norms(rest)[0]
        if size > DEPENDENT * norm:
            basis = np.vstack([basis, rest / size])
    return basis
