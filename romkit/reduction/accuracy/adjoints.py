"""Builds the correction of a steady model's scalar outputs."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from romkit.full.model import FullModel
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import State
from romkit.kernels.subsets import chunks, pieces, take
from romkit.online.guess import Interpolant
from romkit.online.parameters import constants_at
from romkit.online.readout.correction import Correction
from romkit.online.residual import Answer
from romkit.reduction.exact import with_results
from romkit.reduction.quadrature.rules import LOOSE, add_rows, allocate, candidates, fit_among
from romkit.reduction.reducer import Reducer
from romkit.reduction.restrict import restrict, sampled

# Residuals that are assembled together.
_TOGETHER = 16
# A rule has far fewer entities than rows, so it needs candidates for this share of them only.
_CANDIDATE_SHARE = 0.2


@dataclass(frozen=True)
class Adjoints:
    """λ(μ) on the whole mesh: the `vectors` (outputs, sites, N), combined by `shares`."""

    model: FullModel
    names: list[str]
    shares: Interpolant
    vectors: np.ndarray

    @classmethod
    def through(cls, model: FullModel, known: Mapping[tuple[float, ...], np.ndarray]) -> "Adjoints | None":
        """From those of the model's `scalars` at some parameters, if there are any."""
        if not known:
            return None
        shares = Interpolant.through(model.box.to_unit(np.array(list(known))), np.eye(len(known)))
        return cls(model, model.scalars, shares, np.stack(list(known.values()), axis=1))

    def only(self, chosen: np.ndarray) -> "Adjoints":
        """Those of the outputs in a mask."""
        names = [name for name, wanted in zip(self.names, chosen, strict=True) if wanted]
        return dataclasses.replace(self, names=names, vectors=self.vectors[chosen])

    def corrections(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """−λᵀR without a quadrature, (cases, outputs), for owned vectors at `points`."""
        model = self.model
        residuals = model.residuals(State(constants_at(model.template, points), rows))
        products = model.total(self.vectors @ residuals.T)
        return -np.einsum("osc,cs->co", products, self.shares(model.box.to_unit(points)))


def whole_corrections(adjoints: Adjoints, reducer: Reducer, answers: Sequence[Answer]) -> np.ndarray:
    """Those of reduced solutions."""
    points, coordinates = np.array([a.mu for a in answers]), np.vstack([a.coordinates for a in answers])
    parts = chunks(len(answers), _TOGETHER)
    return np.vstack(
        [adjoints.corrections(points[part], reducer.expand(coordinates[part])) for part in parts]
    )


def fit_correction(
    adjoints: Adjoints, reducer: Reducer, answers: Sequence[Answer], allowed: np.ndarray
) -> Correction | None:
    """The correction on a rule that gives it at `answers`, to the `allowed` mean error of each output; or
    None if no rule does."""
    model, vectors = reducer.split.rest, adjoints.vectors
    trial = model.layout.local(reducer.rows)
    local = model.layout.local(vectors.reshape(vectors.shape[0] * vectors.shape[1], vectors.shape[2]))
    rest = dataclasses.replace(adjoints, model=model)
    terms = _sampled_terms(rest, reducer, trial, local, answers, allowed) if model.forms else []
    if terms is None:
        return None
    exact = reducer.split.reduced(trial, local)
    forms, trial, test = restrict(terms, trial, model.comm, local)
    trial, test = with_results(trial, test, exact)
    return Correction(
        adjoints.names, adjoints.shares, trial, test.reshape(*vectors.shape[:2], -1), forms, exact
    )


def _sampled_terms(
    adjoints: Adjoints,
    reducer: Reducer,
    trial: np.ndarray,
    local: np.ndarray,
    answers: Sequence[Answer],
    allowed: np.ndarray,
) -> list[FormTerm] | None:
    model, entities, comm = adjoints.model, adjoints.model.entities, adjoints.model.comm
    count = len(answers) * len(allowed)
    # The rows for a constant need only be met loosely.
    scales = LOOSE / (allowed * np.sqrt(count))
    chosen = candidates(entities, model.forms, round(_CANDIDATE_SHARE * count), comm)
    chosen = np.arange(len(entities.codes)) if chosen is None else chosen
    matrix = allocate(entities, count, comm, chosen)
    _add_shares(matrix[:, :count], adjoints, trial, local, answers, chosen)
    matrix[:, :count] *= np.tile(scales, len(answers))
    accuracy = -(whole_corrections(adjoints, reducer, answers) * scales).ravel()
    target = np.concatenate([accuracy, model.total(allocate(entities, 0, comm).sum(0))])
    if not np.isfinite(target).all():
        return None
    rule = fit_among(chosen, matrix, target, LOOSE, comm, np.zeros(len(entities.codes)))
    if rule is None:
        return None
    return [sampled(term, rule.weights[entities.columns(term)]) for term in model.forms]


def _add_shares(
    out: np.ndarray,
    adjoints: Adjoints,
    trial: np.ndarray,
    local: np.ndarray,
    answers: Sequence[Answer],
    chosen: np.ndarray,
) -> None:
    """Add each chosen entity's share of λᵀR, (entities, answers × outputs)."""
    model, entities = adjoints.model, adjoints.model.entities
    points, coordinates = np.array([a.mu for a in answers]), np.vstack([a.coordinates for a in answers])
    constants, shares = constants_at(model.template, points), adjoints.shares(model.box.to_unit(points))
    for whole in model.forms:
        for term in pieces(take(whole, np.isin(entities.columns(whole), chosen))):
            used, places = np.unique(term.dofs, return_inverse=True)
            short = dataclasses.replace(term, dofs=places.reshape(term.dofs.shape))
            forces = short.elements(State(constants, coordinates @ trial[:, used])).transpose(1, 0, 2)
            products = (forces @ local.T[term.dofs]).reshape(*forces.shape[:2], *adjoints.vectors.shape[:2])
            values = np.einsum("ecos,cs->eco", products, shares).reshape(len(forces), -1)
            add_rows(out, np.searchsorted(chosen, entities.columns(term)), values)
