"""Reduces the outputs. Each integral gets a quadrature rule of its own."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from romkit.fem.mesh.entities import Entities
from romkit.full.model import FullModel
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import Term, chunks, pieces
from romkit.online.outputs import Combination, Integral, Output, Probes, ReducedOutputs
from romkit.reduction.quadrature.rules import add_rows, allocate, fit
from romkit.reduction.restrict import restrict, sampled

_ENTITIES = 512
# Each row is relative to the output's value, or to this share of its gross value where its parts cancel.
_CANCELLED = 1e-3
# Where an output fades, as at the start of a trajectory, its gross value counts as this share of the largest.
_FADED = 1e-3


def reduce_outputs(
    model: FullModel, trial: np.ndarray, states: Sequence[State], delta: float
) -> ReducedOutputs:
    """The outputs for local basis vectors `trial`, exact to δ on `states`, which are in coordinates.

    If no reduced solve has converged, there are no states, and the integrals stay whole.
    """
    terms: list[Term] = []

    def collect(output: Output) -> None:
        if isinstance(output, Combination):
            for each in output.inputs:
                collect(each)
        elif isinstance(output, Integral) and states:
            terms.extend(_sample(model, output, trial, states, delta))
        else:
            terms.extend(output.terms)

    def rebuild(output: Output) -> Output:
        if isinstance(output, Combination):
            return dataclasses.replace(output, inputs=[rebuild(each) for each in output.inputs])
        own = [short.pop(0) for _ in output.terms]
        if isinstance(output, Probes):
            return Probes([each for each in own if isinstance(each, PointTerm)], output.shape)
        return Integral(own)

    for output in model.outputs.values():
        collect(output)
    short, basis, _ = restrict(terms, trial, model.comm)
    return ReducedOutputs(basis, {name: rebuild(output) for name, output in model.outputs.items()})


def _sample(
    model: FullModel, output: Integral, trial: np.ndarray, states: Sequence[State], delta: float
) -> list[Term]:
    entities, rows = Entities.of(model.mesh, output.terms), sum(len(each.u) for each in states)
    matrix = allocate(entities, rows, model.comm)
    for whole in output.terms:
        for piece in pieces(whole):
            (term,), basis, _ = restrict([piece], trial, MPI.COMM_SELF)
            values = [term.elements(each.expand(basis.__rmatmul__))[..., 0] for each in states]
            add_rows(matrix[:, :rows], entities.columns(term), np.concatenate(values).T)
    shares = matrix[:, :rows]
    shares[:, ~np.isfinite(model.total(shares.sum(0)))] = 0.0
    gross = sum((np.abs(shares[part]).sum(0) for part in chunks(len(shares), _ENTITIES)), np.zeros(rows))
    net, gross = model.total(np.array([shares.sum(0), gross]))
    sizes = np.maximum(np.abs(net), _CANCELLED * np.maximum(gross, _FADED * gross.max()))
    shares /= np.where(sizes > 0, sizes, 1.0) * np.sqrt(rows)
    weights = fit(matrix, delta, model.comm).weights
    return [sampled(term, weights[entities.columns(term)]) for term in output.terms]
