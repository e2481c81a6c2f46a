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
# And above this one to 1e-10, which is enough for a step of HAPOD.
ONE_PASS = 1e-5
ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Modes:
    """Orthonormal `vectors` (n, N), and their singular `values` (n,)."""

    vectors: np.ndarray
    values: np.ndarray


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
    found, values = snapshots[:0], np.empty(0)
    while len(found) < wanted:
        energies, mixing = _spectrum(inner.pair(snapshots, images), inner)
        if not len(found):
            tol = max(tol, ROUND_OFF * np.sqrt(energies.sum()))
        needed = min(_needed(energies, tol), wanted - len(found))
        count = min(needed, int(np.sum(energies > RESOLVED * energies[0])))
        if count == 0:
            break
        values = np.concatenate([values, np.sqrt(energies[:count])])
        new = (mixing[:, :count] / values[-count:]).T @ snapshots
        if len(found) or energies[count - 1] < ORTHONORMAL * energies[0]:
            new = np.vstack([found, _orthonormal(inner.deflate(found, new), inner)])
        found = new
        if count == needed and energies[count - 1] > 100 * RESOLVED * energies[0]:
            break
        snapshots = snapshots - inner.pair(images, found) @ found
        images = inner.apply(snapshots)
    return Modes(found, values)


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
    images = inner.apply(snapshots) if images is None else images
    old, scales = previous.vectors, previous.values
    # The previous modes are orthonormal, so only the new rows of the Gram matrix take any work.
    across = inner.pair(images, old) * scales
    gram = np.block([[np.diag(scales**2), across.T], [across, inner.pair(snapshots, images)]])
    energies, mixing = _spectrum(gram, inner)
    count = min(_needed(energies, tol), len(gram) if modes is None else modes)
    if not count or energies[count - 1] < ONE_PASS * energies[0]:
        return pod(np.vstack([scales[:, None] * old, snapshots]), inner, modes=modes, tol=tol)
    values = np.sqrt(energies[:count])
    weights = (mixing[:, :count] / values).T
    vectors = weights[:, len(old) :] @ snapshots
    vectors += (weights[:, : len(old)] * scales) @ old
    return Modes(vectors, values)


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


def _needed(energies: np.ndarray, tol: float) -> int:
    """The fewest modes that leave out at most tol²."""
    return int(np.sum(np.cumsum(energies[::-1]) > tol**2))


def _orthonormal(vectors: np.ndarray, inner: InnerProduct) -> np.ndarray:
    """Make nearly orthonormal vectors so to round-off."""
    factor = np.linalg.cholesky(inner.gram(vectors, vectors))
    return scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True) @ vectors
