"""Restricts terms and bases to sampled entities, and gathers them on every rank."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.kernels.forms import FormTerm
from romkit.kernels.subsets import join, take


def sampled(term: Any, weights: np.ndarray) -> Any:
    """A term on those of its entities that have a positive weight, with that weight."""
    rows = np.flatnonzero(weights)
    part = take(term, rows)
    return dataclasses.replace(part, weights=(part.weights.T * weights[rows]).T)


def restrict(
    terms: Sequence[Any], trial: np.ndarray, comm: MPI.Comm, test: np.ndarray | None = None
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """Rewrite terms for a short local vector: the coordinates, then the unknowns that forms touch.

    Args:
        terms: This rank's terms.
        trial: (w, L) the local vector of each coordinate.
        comm: The ranks whose terms are joined.
        test: (m, L) more local vectors to restrict.

    Returns:
        The terms, and both bases on the short vector.
    """
    width, test = len(trial), trial[:0] if test is None else test
    dofs = np.unique(np.concatenate([np.empty(0, int), *[t.dofs.ravel() for t in terms if isinstance(t, FormTerm)]]))
    first = width + comm.scan(len(dofs)) - len(dofs)
    short = []
    for term in terms:
        if isinstance(term, FormTerm):
            term = dataclasses.replace(term, dofs=(first + np.searchsorted(dofs, term.dofs)).astype(np.int32))
        else:
            values = trial[:, term.dofs].transpose(1, 2, 0)[:, None]
            term = dataclasses.replace(term, dofs=None, operator=term.operator @ values)
        short.append(join(term, comm))
    trial = np.hstack([np.eye(width), *comm.allgather(trial[:, dofs])])
    test = np.hstack([np.zeros((len(test), width)), *comm.allgather(test[:, dofs])])
    return short, np.ascontiguousarray(trial), np.ascontiguousarray(test)
