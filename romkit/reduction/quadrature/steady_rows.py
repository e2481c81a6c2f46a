"""The EQ matrix of a steady model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romkit.full.model import FullModel
from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.kernels.subsets import pieces, take
from romkit.reduction.quadrature.rules import Rule, add_rows, allocate, candidates, fit_among


@dataclass(frozen=True)
class Block:
    """Accuracy rows: the sum of the kernels `roles` at a state of owned vectors, scaled case by case."""

    state: State
    roles: tuple[str, ...]
    scales: np.ndarray


class SteadyRows:
    """Each entity's share of Ψᵀ R, for local test vectors `test` (m, L)."""

    def __init__(self, model: FullModel, test: np.ndarray, blocks: Sequence[Block]) -> None:
        self.model, self.test = model, test
        self.parts = [
            (each.state.expand(lambda u: np.ascontiguousarray(model.layout.local(u))), each.roles)
            for each in blocks
        ]
        scales = np.concatenate([each.scales for each in blocks])
        self.scales, self.count = scales / np.sqrt(len(scales)), len(scales) * len(test)

    def matrix(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """Gᵀ, for all entities or for the `chosen` ones, which are sorted."""
        entities = self.model.entities
        chosen = np.arange(len(entities.codes)) if chosen is None else chosen
        matrix = allocate(entities, self.count, self.model.comm, chosen)
        by_unknown = np.ascontiguousarray(self.test.T)
        for whole in self.model.forms:
            for term in pieces(take(whole, np.isin(entities.columns(whole), chosen))):
                values = [sum(term.elements(state, role) for role in roles) for state, roles in self.parts]
                values = (self.scales[:, None, None] * np.concatenate(values)).transpose(1, 0, 2)
                shares = (values @ by_unknown[term.dofs].astype(float)).reshape(len(values), -1)
                add_rows(matrix[:, : self.count], np.searchsorted(chosen, entities.columns(term)), shares)
        return matrix

    def shortcut(self, delta: float, warm: Rule | None) -> Rule | None:
        """A rule from a small part of a large mesh, if one meets δ. Only b = G1 needs the whole mesh."""
        model, entities = self.model, self.model.entities
        if (chosen := candidates(entities, model.forms, self.count, model.comm)) is None:
            return None
        weights = warm.weights if warm else np.zeros(len(entities.codes))
        chosen, test = np.union1d(chosen, np.flatnonzero(weights)), self.test.T.astype(float)
        sums = [
            sum(assemble(model.forms, state, role) for role in roles) @ test for state, roles in self.parts
        ]
        accuracy = (self.scales[:, None] * np.concatenate(sums)).ravel()
        target = model.total(np.concatenate([accuracy, allocate(entities, 0, model.comm).sum(0)]))
        return fit_among(chosen, self.matrix(chosen), target, delta, model.comm, weights)
