"""Restricts terms and bases to sampled entities, and gathers them on every rank."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np
from mpi4py import MPI

from romkit.kernels.forms import FormTerm
from romkit.kernels.subsets import T, Term, join, take
from romkit.messages import allgather


def sampled(term: T, weights: np.ndarray) -> T:
    """A term on those of its entities that have a positive weight, with that weight."""
    rows = np.flatnonzero(weights)
    part = take(term, rows)
    return dataclasses.replace(part, weights=(part.weights.T * weights[rows]).T)


def restrict(
    terms: Sequence[T], trial: np.ndarray, comm: MPI.Comm, test: np.ndarray | None = None
) -> tuple[list[T], np.ndarray, np.ndarray]:
    """Rewrite terms for a short local vector: the coordinates, a zero, then the unknowns that forms touch.

    Args:
        terms: This rank's terms.
        trial: (w, L) the local vector of each coordinate.
        comm: The ranks whose terms are joined.
        test: (m, L) more local vectors to restrict.

    Returns:
        The terms, and both bases on the short vector.
    """
    width, test = len(trial), trial[:0] if test is None else test
    forms = [term for term in terms if isinstance(term, FormTerm)]
    used = [term.dofs.ravel() if term.idle is None else term.dofs[~term.idle] for term in forms]
    dofs = np.unique(np.concatenate([np.empty(0, int), *used]))
    first = width + 1 + sum(comm.allgather(len(dofs))[: comm.rank])
    short: list[T] = []
    for term in terms:
        if isinstance(term, FormTerm):
            places = first + np.searchsorted(dofs, term.dofs)
            places = places if term.idle is None else np.where(term.idle, width, places)
            part: Term = dataclasses.replace(term, dofs=places.astype(np.int32), idle=None)
        else:
            part = term.reduced(trial)
        short.append(cast(T, join(part, comm)))
    trial = np.hstack([np.eye(width, width + 1), *allgather(comm, trial[:, dofs])])
    test = np.hstack([np.zeros((len(test), width + 1)), *allgather(comm, test[:, dofs])])
    return short, np.ascontiguousarray(trial), np.ascontiguousarray(test)
