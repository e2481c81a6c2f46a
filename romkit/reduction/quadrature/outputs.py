"""Reduces the outputs. Each integral is exact, or gets a quadrature rule of its own."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from romkit.fem.mesh.entities import Entities
from romkit.fem.terms.exact import as_polynomial
from romkit.full.model import FullModel
from romkit.kernels.exact import ExactTerm
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import Term, chunks, pieces
from romkit.online.readout import table
from romkit.online.readout.outputs import Combination, Integral, Output, Probes, ReducedOutputs
from romkit.reduction.exact import reduce_exactly
from romkit.reduction.quadrature.rules import add_rows, allocate, fit
from romkit.reduction.restrict import restrict, sampled

_ENTITIES = 512
# Each row is relative to the output's value, or to this share of its gross value where its parts cancel.
_CANCELLED = 1e-3
# Where an output fades, as at the start of a trajectory, its gross value counts as this share of the largest.
_FADED = 1e-3
# A rule is fitted again if it misses by so many δ at unseen states.
_POOR = 10.0
# An integral over so many entities takes about a millisecond.
_AFFORDABLE = 20_000
# The share of the states that is only a few.
_FEW_IDLE = 0.25
# An exact output is compared with its integral at so many solutions.
_EXACT_CHECKS = 3


@dataclass(frozen=True)
class Demand:
    """The error that its own quadrature may give an output, over its largest value.

    Attributes:
        limits: By name; `others` is for the rest.
        firm: The outputs that are to meet theirs, whatever that costs online.
    """

    limits: Mapping[str, float]
    others: float
    firm: Set[str]


class OutputRules:
    """The outputs on the entities that they need, for local basis vectors `trial`. States are in coordinates.

    Attributes:
        rough: The error of each output whose rule misses its limit.
    """

    def __init__(self, model: FullModel, trial: np.ndarray, delta: float, exact: bool) -> None:
        """If `exact`, integrals that are polynomials need no rule."""
        self.model, self.trial, self.delta, self.rough = model, trial, delta, dict[str, float]()
        self._tensors: dict[int, ExactTerm] = {}
        self.outputs = dict(model.outputs)
        for integral in (each for output in self.outputs.values() for each in _integrals(output) if exact):
            if polynomial := as_polynomial(integral.terms, model.symbols):
                self._tensors[id(integral)] = reduce_exactly(polynomial, trial, None, model.total)

    def fit(
        self,
        states: Sequence[State],
        further: Callable[[], Sequence[State]],
        unseen: Sequence[State],
        demand: Demand,
    ) -> None:
        """Fit each rule to δ on `states`, and try it on `unseen` ones. One that does poorly there is fitted
        on `further` states too; failing that, the integral stays whole. So it does without any states.

        No rule suits a threshold, or a peak that moves far: each entity matters at some parameter. So an
        integral that `_switches` stays whole from the start, since the states may not show where it matters.
        """
        model = self.model
        self._drop_cancelling(unseen[:_EXACT_CHECKS])
        names = [name for name, each in model.outputs.items() if states and self._inexact(each)]
        may_stay = {name: name in demand.firm or self._is_affordable(model.outputs[name]) for name in names}
        self.outputs |= {name: self._sampled(model.outputs[name], states, may_stay[name]) for name in names}
        gaps = self._gaps(names, unseen)
        if (poor := [name for name in names if gaps[name] > _POOR * self.delta]) and (more := further()):
            for name in poor:
                self.outputs[name] = self._sampled(model.outputs[name], [*states, *more], may_stay[name])
            gaps |= self._gaps(poor, unseen)
        for name, gap in gaps.items():
            if gap > demand.limits.get(name, demand.others):
                if may_stay[name]:
                    self.outputs[name] = model.outputs[name]
                else:
                    self.rough[name] = gap

    def reduced(self) -> ReducedOutputs:
        """The outputs on a short vector, on every rank."""

        def rebuild(output: Output) -> Output:
            if isinstance(output, Combination):
                return dataclasses.replace(output, inputs=[rebuild(each) for each in output.inputs])
            if id(output) in self._tensors:
                return Integral([], self._tensors[id(output)])
            own = [short.pop(0) for _ in output.terms]
            if isinstance(output, Probes):
                return Probes([each for each in own if isinstance(each, PointTerm)], output.shape)
            return Integral(own)

        leaves = [
            e for output in self.outputs.values() for e in _leaves(output) if id(e) not in self._tensors
        ]
        terms: list[Term] = [term for each in leaves for term in each.terms]
        short, basis, _ = restrict(terms, self.trial, self.model.comm)
        return ReducedOutputs(basis, {name: rebuild(output) for name, output in self.outputs.items()})

    def _drop_cancelling(self, states: Sequence[State]) -> None:
        """Multiplied out, a misfit (u − measured)² loses its digits to an offset in u. A rule does not."""
        integrals = [
            e for output in self.outputs.values() for e in _integrals(output) if id(e) in self._tensors
        ]
        for integral in integrals:
            exact, gap, gross = Integral([], self._tensors[id(integral)]), 0.0, 0.0
            is_quadratic = any(len(each.operands) == 2 for each in self._tensors[id(integral)].monomials)
            for state in states if is_quadratic else ():
                local = state.expand(self.trial.__rmatmul__)
                shares = np.hstack([term.elements(local)[..., 0] for term in integral.terms])
                net, sizes = self.model.total(np.array([shares.sum(1), np.abs(shares).sum(1)]))
                gap, gross = max(gap, table.gaps(net, exact.evaluate(state)).max()), max(gross, sizes.max())
            if self.model.comm.bcast(gap > _CANCELLED * self.delta * gross):
                del self._tensors[id(integral)]

    def _inexact(self, output: Output) -> list[Integral]:
        return [each for each in _integrals(output) if id(each) not in self._tensors]

    def _is_affordable(self, output: Output) -> bool:
        count = sum(len(term.entities) for each in self._inexact(output) for term in each.terms)
        return self.model.comm.allreduce(count) <= _AFFORDABLE

    def _sampled(self, output: Output, states: Sequence[State], may_stay: bool) -> Output:
        if isinstance(output, Combination):
            inputs = [self._sampled(each, states, may_stay) for each in output.inputs]
            return dataclasses.replace(output, inputs=inputs)
        if isinstance(output, Integral) and id(output) not in self._tensors:
            return Integral(_sample(self.model, output.terms, self.trial, states, self.delta, may_stay))
        return output

    def _gaps(self, names: Sequence[str], states: Sequence[State]) -> dict[str, float]:
        gaps, sizes = np.zeros((2, len(names)))
        for state in states if names else ():
            local = state.expand(self.trial.__rmatmul__)
            for index, name in enumerate(names):
                whole, part = (
                    each[name].evaluate(local, "value", self.model.total)
                    for each in (self.model.outputs, self.outputs)
                )
                gaps[index] = np.fmax(gaps[index], table.gaps(whole, part).max())
                sizes[index] = np.fmax(sizes[index], np.fmax.reduce(np.abs(whole)))
        return dict(zip(names, (gaps / np.where(sizes > 0, sizes, 1.0)).tolist(), strict=True))


def _leaves(output: Output) -> list[Integral | Probes]:
    if isinstance(output, Combination):
        return [leaf for each in output.inputs for leaf in _leaves(each)]
    return [output]


def _integrals(output: Output) -> list[Integral]:
    return [each for each in _leaves(output) if isinstance(each, Integral)]


def _sample(
    model: FullModel,
    terms: list[Term],
    trial: np.ndarray,
    states: Sequence[State],
    delta: float,
    may_stay: bool,
) -> list[Term]:
    entities, rows = Entities.of(model.mesh, terms), sum(len(each.u) for each in states)
    matrix = allocate(entities, rows, model.comm)
    for whole in terms:
        for piece in pieces(whole):
            (term,), basis, _ = restrict([piece], trial, MPI.COMM_SELF)
            values = [term.elements(each.expand(basis.__rmatmul__))[..., 0] for each in states]
            add_rows(matrix[:, :rows], entities.columns(term), np.concatenate(values).T)
    shares = matrix[:, :rows]
    shares[:, ~np.isfinite(model.total(shares.sum(0)))] = 0.0
    if may_stay and _switches(shares, model):
        return terms
    gross = sum((np.abs(shares[part]).sum(0) for part in chunks(len(shares), _ENTITIES)), np.zeros(rows))
    net, gross = model.total(np.array([shares.sum(0), gross]))
    sizes = np.maximum(np.abs(net), _CANCELLED * np.maximum(gross, _FADED * gross.max()))
    shares /= np.where(sizes > 0, sizes, 1.0) * np.sqrt(rows)
    weights = fit(matrix, delta, model.comm).weights
    return [sampled(term, weights[entities.columns(term)]) for term in terms]


def _switches(shares: np.ndarray, model: FullModel) -> bool:
    """Whether an integrand is exactly zero on some entities in one state, and not in another. A few states in
    which it is zero everywhere, as before a load begins, do not count."""
    active = shares != 0
    states = model.total(1.0 * active.any(0)) > 0
    changing = active.any(1) & ~active[:, states].all(1)
    return bool(states.mean() < 1 - _FEW_IDLE or model.comm.allreduce(int(changing.any())))
