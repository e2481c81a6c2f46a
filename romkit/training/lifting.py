"""Finds the lifting g(μ, t) = Σ cⱼ(μ, t) gⱼ that carries the Dirichlet data."""

import dataclasses

import numpy as np
import scipy.linalg

from romkit.errors import InputError
from romkit.fem.model import FullModel
from romkit.kernels.subsets import join, take
from romkit.online.lifting import Lifting
from romkit.online.parameters import constants_at
from romkit.training.sampling import sobol

MAX_RANK = 200
_EXACT = 1e-13


def find_lifting(model: FullModel) -> tuple[Lifting, np.ndarray]:
    """The coefficients c, and the owned vectors gⱼ, which extend the data harmonically."""
    count = len(model.box.ranges)
    terms = [dataclasses.replace(term, dofs=None) for term in model.conditions.terms]
    for samples in (64, 256, 1024):
        constants = _samples(model, max(samples, len(getattr(model, "schedule", ()))))
        lifting = _choose(Lifting(count, terms, np.empty(0, int)), constants, model)
        if len(lifting.chosen) <= min(len(constants) // 3, MAX_RANK):
            break
    else:
        raise InputError(
            f"the Dirichlet data need more than {MAX_RANK} terms to be met exactly, as a moving front does; "
            "smooth them, or impose them weakly"
        )
    fixed = model.conditions.fixed
    data = np.array([model.conditions.values(each)[fixed] for each in constants])
    features = lifting.coefficients(constants)
    sizes = np.linalg.norm(features, axis=0)
    boundary = (
        np.linalg.lstsq(features / sizes, data, rcond=1e-15)[0] if data.size else np.empty((len(sizes), 0))
    )
    shares = np.sqrt(model.total(np.sum(boundary**2, axis=1)))
    needed = shares > _EXACT * shares.max()
    rows = np.zeros((needed.sum(), len(fixed)))
    rows[:, fixed] = (boundary / sizes[:, None])[needed]
    return dataclasses.replace(lifting, chosen=lifting.chosen[needed]), model.test_norm.extend(rows)


def _samples(model: FullModel, count: int) -> np.ndarray:
    """Constants at spread parameters, and at every time of the schedule and some between."""
    points, times = sobol(model.box, 2 * count), np.zeros(2 * count)
    points[-2:] = model.box.from_unit(np.array([[0.0], [1.0]]) * np.ones(points.shape[1]))
    steps = np.ones(2 * count)
    if (schedule := getattr(model, "schedule", None)) is not None:
        index = np.arange(2 * count) % (len(schedule) - 1)
        steps = np.diff(schedule)[index]
        times = schedule[index + 1] - steps * np.random.default_rng(0).random(2 * count) * (
            np.arange(2 * count) >= count
        )
    return constants_at(model.template, points, times, steps)


def _choose(lifting: Lifting, constants: np.ndarray, model: FullModel) -> Lifting:
    """Each rank keeps the cells whose features span its own; then all choose among those."""
    features = lifting.features(constants)
    if model.comm.allreduce(int(not np.isfinite(features).all())):
        raise InputError("the Dirichlet data are not finite for some parameters in the box")
    pivots, first, terms = _pivots(features), 2 + lifting.parameters, []
    for term in lifting.terms:
        each = term.weights.shape[1] * term.size
        inside = pivots[(pivots >= first) & (pivots < first + each * len(term.entities))]
        terms.append(join(take(term, np.unique((inside - first) // each)), model.comm))
        first += each * len(term.entities)
    joined = dataclasses.replace(lifting, terms=terms)
    return dataclasses.replace(
        joined, chosen=model.comm.bcast(np.sort(_pivots(joined.features(constants), lifting.parameters)))
    )


def _pivots(features: np.ndarray, parameters: int = 0) -> np.ndarray:
    """Columns that span all. The constant and the parameters come first, since they cost nothing online."""
    sizes = np.linalg.norm(features, axis=0)
    head = np.flatnonzero(sizes[: 2 + parameters])
    head = head[[index != 1 or np.ptp(features[:, 1]) > 0 for index in head]]
    basis = np.linalg.qr(features[:, head] / sizes[head])[0]
    tail = features[:, 2 + parameters :]
    if not tail.any():
        return head
    # A value that is round-off beside the others, such as sin(π), must not count as a feature.
    tail = tail / np.maximum(sizes[2 + parameters :], 1e-3 * sizes[2 + parameters :].max())
    r, order = scipy.linalg.qr(tail - basis @ (basis.T @ tail), mode="r", pivoting=True)
    return np.concatenate([head, 2 + parameters + order[: np.sum(np.abs(np.diag(r)) > _EXACT)]])
