"""Proper orthogonal decomposition: plain, hierarchical and nested."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from romkit.errors import InputError
from romkit.linalg.inner import DEPENDENT, EUCLIDEAN, InnerProduct

# A Gram matrix resolves its eigenvalues down to this share of the largest. Smaller ones take another pass.
RESOLVED = 1e-10
# Modes above this share are orthonormal to 1e-12 as they come.
ORTHONORMAL = 1e-3
ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Modes:
    """Orthonormal `vectors` (n, N), their singular `values` (n,), and their `images` under X."""

    vectors: np.ndarray
    values: np.ndarray
    images: np.ndarray


def pod(
    snapshots: np.ndarray,
    inner: InnerProduct = EUCLIDEAN,
    *,
    modes: int | None = None,
    tol: float = 0.0,
    images: np.ndarray | None = None,
) -> Modes:
    """The leading modes of `snapshots` (k, N), by the method of snapshots with deflation.

    Args:
        snapshots: One vector in each row.
        inner: The inner product.
        modes: The most modes to return.
        tol: Stop once the squared projection errors add up to at most tol². It is absolute.
        images: `inner.apply(snapshots)`, where the caller has it.
    """
    images = inner.apply(snapshots) if images is None else images
    wanted = len(snapshots) if modes is None else min(modes, len(snapshots))
    found = Modes(snapshots[:0], np.empty(0), images[:0])
    while len(found.values) < wanted:
        energies, mixing = _spectrum(inner.pair(snapshots, images), inner)
        if not len(found.values):
            tol = max(tol, ROUND_OFF * np.sqrt(energies.sum()))
        needed = min(int(np.sum(np.cumsum(energies[::-1]) > tol**2)), wanted - len(found.values))
        count = min(needed, int(np.sum(energies > RESOLVED * energies[0])))
        if count == 0:
            break
        values = np.sqrt(energies[:count])
        weights = (mixing[:, :count] / values).T
        vectors = weights @ snapshots
        new = Modes(vectors, values, vectors if images is snapshots else weights @ images)
        if len(found.values) or energies[count - 1] < ORTHONORMAL * energies[0]:
            new = _append(found, new, inner)
        found = new
        if count == needed and energies[count - 1] > 100 * RESOLVED * energies[0]:
            break
        snapshots = snapshots - inner.pair(snapshots, found.images) @ found.vectors
        images = inner.apply(snapshots)
    return found


def hapod(
    previous: Modes,
    snapshots: np.ndarray,
    inner: InnerProduct = EUCLIDEAN,
    *,
    modes: int | None = None,
    tol: float = 0.0,
    images: np.ndarray | None = None,
) -> Modes:
    """One step of incremental HAPOD: the POD of the scaled previous modes and the new snapshots.

    The squared projection errors of all snapshots so far add up to at most the sum of each step's tol².
    """

    def stack(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        both = np.empty((len(old) + len(new), new.shape[1]))
        np.multiply(old, previous.values[:, None], out=both[: len(old)])
        both[len(old) :] = new
        return both

    if images is not None:
        images = stack(previous.images, images)
    return pod(stack(previous.vectors, snapshots), inner, modes=modes, tol=tol, images=images)


def nested_pod(
    basis: np.ndarray,
    snapshots: np.ndarray,
    weights: np.ndarray,
    tol: float,
    inner: InnerProduct = EUCLIDEAN,
    *,
    modes: int | None = None,
) -> np.ndarray:
    """Append to `basis` the fewest modes for which Σ wₖ‖uₖ − Πuₖ‖² ≤ tol² Σ wₖ‖uₖ‖².

    The weights of a trajectory are its time steps. `modes` bounds the size of the result.
    """
    scaled = np.sqrt(weights)[:, None] * snapshots
    bound = max(tol, DEPENDENT) * float(np.linalg.norm(inner.norms(scaled)))
    room = None if modes is None else modes - len(basis)
    new = pod(inner.deflate(basis, scaled), inner, modes=room, tol=bound).vectors
    return np.vstack([basis, inner.deflate(basis, new)])


def _spectrum(gram: np.ndarray, inner: InnerProduct) -> tuple[np.ndarray, np.ndarray]:
    """Eigenpairs, largest first. One rank computes them, so that all agree on their signs."""
    if not np.isfinite(gram).all():
        raise InputError(f"snapshot {np.argmin(np.isfinite(np.diag(gram)))} holds NaN or infinity")
    energies, mixing = inner.comm.bcast(np.linalg.eigh(gram) if inner.comm.rank == 0 else None)
    return np.maximum(energies[::-1], 0.0), mixing[:, ::-1]


def _append(found: Modes, new: Modes, inner: InnerProduct) -> Modes:
    """Join nearly orthonormal modes to `found`, and make them orthonormal to round-off."""
    vectors = new.vectors
    if len(found.values):
        vectors = vectors - inner.pair(vectors, found.images) @ found.vectors
    images = inner.apply(vectors)
    factor = np.linalg.cholesky(inner.pair(vectors, images))
    inverse = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    return Modes(
        np.vstack([found.vectors, inverse @ vectors]),
        np.concatenate([found.values, new.values]),
        np.vstack([found.images, inverse @ images]),
    )
