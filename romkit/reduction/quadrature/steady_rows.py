"""The EQ matrix of a steady model."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.fem.undefined import what_is_undefined
from romkit.full.model import FullModel
from romkit.kernels.forms import PADDING, FormTerm, assemble
from romkit.kernels.inputs import State
from romkit.kernels.subsets import chunks, take
from romkit.reduction.quadrature.rules import Rule, add_rows, allocate, candidates, fit, fit_among, is_crowded
from romkit.reduction.quadrature.sketch import FEWEST
from romkit.reduction.restrict import sampled

# The entries of G that are made at a time.
_PIECE = 2**21
# Rows are summed only if that leaves less than this share of them. A rule fits its own rows better than the
# others, so it aims at a share of δ; if it still misses, it gets so many times the rows.
_WORTH_MIXING, _AIM, _MORE = 0.75, 0.45, 1.6
# The rows that a rule is expected to need for each of its entities.
_PER_ENTITY = 4.0


@dataclass(frozen=True)
class Block:
    """Accuracy rows: the sum of the kernels `roles` at a state of owned vectors, scaled case by case."""

    state: State
    roles: tuple[str, ...]
    scales: np.ndarray


def _joined(blocks: Sequence[Block]) -> State:
    """One state with the cases of all."""

    def stacked(name: str) -> Any:
        arrays = [getattr(each.state, name) for each in blocks]
        if arrays[0] is None:
            return None
        pairs = zip(arrays, blocks, strict=True)
        return np.vstack([np.broadcast_to(array, (len(b.scales), array.shape[-1])) for array, b in pairs])

    return State(stacked("constants"), stacked("u"), stacked("direction"))


class SteadyRows:
    """Each entity's share of Ψᵀ R, for local test vectors `test` (m, L)."""

    def __init__(self, model: FullModel, test: np.ndarray, blocks: Sequence[Block]) -> None:
        self.model, self.test = model, test
        kinds: dict[tuple[str, ...], list[Block]] = {}
        for block in blocks:
            kinds.setdefault(block.roles, []).append(block)
        self.parts = [
            (_joined(alike).expand(lambda u: np.ascontiguousarray(model.layout.local(u))), roles)
            for roles, alike in kinds.items()
        ]
        scales = np.concatenate([each.scales for alike in kinds.values() for each in alike])
        self.scales, self.count = scales / np.sqrt(len(scales)), len(scales) * len(test)

    def matrix(self, chosen: np.ndarray | None = None, mixing: np.ndarray | None = None) -> np.ndarray:
        """Gᵀ, for all entities or for the `chosen` ones, which are sorted. With a `mixing` (cases, m, k),
        each case has k sums of its rows instead."""
        entities = self.model.entities
        chosen = np.arange(len(entities.codes)) if chosen is None else chosen
        count = self.count if mixing is None else len(mixing) * mixing.shape[2]
        matrix, by_unknown = (
            allocate(entities, count, self.model.comm, chosen),
            np.ascontiguousarray(self.test.T),
        )
        for whole in self.model.forms:
            part = take(whole, np.isin(entities.columns(whole), chosen))
            for rows in chunks(len(part.entities), max(_PIECE // max(self.count, 1), PADDING)):
                term = take(part, rows)
                values = [sum(term.elements(state, role) for role in roles) for state, roles in self.parts]
                values = (self.scales[:, None, None] * np.concatenate(values)).transpose(1, 0, 2)
                shares = values @ by_unknown[term.dofs].astype(float)
                if mixing is not None:
                    shares = (shares.transpose(1, 0, 2) @ mixing).transpose(1, 0, 2)
                places = np.searchsorted(chosen, entities.columns(term))
                add_rows(matrix[:, :count], places, shares.reshape(len(values), -1))
        return matrix

    def thrifty_rule(self, delta: float, last: Rule) -> Rule:
        """A rule that meets δ, from only a part of G; or else one that `is_crowded`.

        NNLS needs a few times as many rows as the rule has entities, and random sums of rows will do for
        those. It needs a few times as many columns again. Only b = G1 takes the whole mesh.
        """
        model, (cases, m), rule = self.model, (len(self.scales), len(self.test)), last
        exact, count = self._sums(model.forms), max(FEWEST, last.depth * m)
        measures = model.total(allocate(model.entities, 0, model.comm).sum(0))
        while (each := math.ceil(count / cases)) < _WORTH_MIXING * m:
            mixing = np.random.default_rng(each).standard_normal((cases, m, each)) / np.sqrt(each)
            target = np.concatenate([(exact[:, None] @ mixing).ravel(), measures])
            rule = self._fit(mixing, target, _AIM * delta, rule)
            terms = [sampled(term, rule.weights[model.entities.columns(term)]) for term in model.forms]
            missed = np.linalg.norm(self._sums(terms) - exact)
            if model.comm.bcast(missed <= delta) or not rule.reached or is_crowded(rule, model.comm):
                return dataclasses.replace(
                    rule, reached=rule.reached or bool(missed <= delta), depth=count / m
                )
            count = max(_MORE * count, _PER_ENTITY * rule.nnz)
        rule = self._fit(None, np.concatenate([exact.ravel(), measures]), delta, rule)
        return dataclasses.replace(
            rule, depth=max(last.depth, min(_PER_ENTITY * rule.nnz / max(m, 1), cases))
        )

    @contextlib.contextmanager
    def naming_what_is_undefined(self) -> Iterator[None]:
        """If NNLS refuses rows that are not finite, tell the user which part of the form is not."""
        try:
            yield
        except InputError as error:
            cases = [state.case(index) for state, _ in self.parts for index in range(*state.cases)]
            broken = np.flatnonzero(~np.isfinite(self._sums(self.model.forms)).all(1))
            if not len(broken):
                raise
            what = what_is_undefined(self.model, cases[broken[0]])
            raise InputError(f"a reduced solution may overshoot slightly, and there {what}") from error

    def _fit(self, mixing: np.ndarray | None, target: np.ndarray, delta: float, warm: Rule) -> Rule:
        model = self.model
        if (chosen := candidates(model.entities, model.forms, len(target), model.comm)) is not None:
            chosen = np.union1d(chosen, np.flatnonzero(warm.weights))
            if rule := fit_among(
                chosen, self.matrix(chosen, mixing), target, delta, model.comm, warm.weights
            ):
                return rule
        return fit(self.matrix(None, mixing), delta, model.comm, warm, in_blocks=True)

    def _sums(self, terms: Sequence[FormTerm]) -> np.ndarray:
        """(cases, m) the accuracy rows of Gρ, for terms with the weights ρ."""
        test = self.test.T.astype(float)
        sums = [sum(assemble(terms, state, role) for role in roles) @ test for state, roles in self.parts]
        return self.model.total(self.scales[:, None] * np.concatenate(sums))
