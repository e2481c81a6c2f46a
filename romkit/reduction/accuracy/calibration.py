"""Fits the estimator of online/readout/estimate.py to true errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from romkit.online.guess import distances
from romkit.online.readout.estimate import (
    Estimator,
    Signs,
    closeness,
    levels,
    responses_to,
    scales,
    sign_ratios,
)
from romkit.online.readout.readout import Readout
from romkit.online.residual import Answer
from romkit.reduction.accuracy.truths import Truths

# With fewer true errors than this, a model has no estimates.
FEWEST = 5
# The share of answers that an estimate is to hold for. A few dozen errors only roughly show that quantile,
# so it is multiplied by a margin.
COVERAGE, _MARGIN = 0.95, 1.3
# The power of each sign before any error is known, and how many errors that belief counts as.
_PRIOR, _PRIOR_WEIGHT = np.array([0.2, 0.2, 0.5, 0.3]), 3.0
# A push is so many times the largest error of the field, within these limits.
_PUSH, _SMALLEST_PUSH, _LARGEST_PUSH = 10.0, 1e-7, 0.03
# An entry of a list is expected to have this share of the error that its response suggests, at least.
_LEAST_SHARE = 0.5
_ROUND_OFF = 1e-12
# An output that a push of this share of the usual one leaves exactly as it is moves in steps, if at all.
# It is pushed so many times harder until it does.
_FAINT, _HARDER = 1e-6, 30.0


@dataclass(frozen=True)
class Calibration:
    """An estimator, and for each true error the estimate that the others give it: (C, 1 + T)."""

    estimator: Estimator
    held_out: np.ndarray


def signs_of(coordinates: np.ndarray, sizes: np.ndarray, solved: np.ndarray) -> Signs:
    """From the `coordinates` (K, n) of many solutions with their `sizes`, and the snapshots' places."""
    scaled = coordinates / np.where(sizes > 0, sizes, 1.0)[:, None]
    # The padding gives a full set of directions, however few the solutions are.
    padded = np.pad(scaled, [(0, coordinates.shape[1]), (0, 0)])
    return Signs(np.ascontiguousarray(np.linalg.svd(padded, full_matrices=False)[2][::-1]), solved)


def calibrate(readout: Readout, signs: Signs, truths: Truths) -> Calibration:
    """Each error is predicted from the others. The factor of the field, and of each output, is then one that
    covers nearly all of those errors; for a list, all its entries at once."""
    answers, columns, box = truths.answers, readout.columns, readout.reduced.residual.box
    unit = box.to_unit(np.array([each.mu for each in answers]))
    sizes, seen = signs.of(readout.reduced, answers, unit)
    gaps = np.nan_to_num(np.abs(truths.values - readout.read(answers).values), posinf=0.0)
    values = np.nan_to_num(np.abs(truths.values), posinf=0.0)
    # An output that is met exactly, as one that does not depend on u is, has no such limit.
    least = truths.resolutions[:, None] * np.column_stack([np.ones(len(values)), values * gaps.any(0)])
    errors = np.maximum(np.column_stack([truths.fields, gaps]), least)

    typical = np.where(np.median(seen, 0) > 0, np.median(seen, 0), seen.max(0) + (seen.max(0) == 0))
    powers = _powers(sign_ratios(seen, typical), np.log(errors[:, 0]))
    pushes = np.clip(_PUSH * truths.fields.max(), _SMALLEST_PUSH, _LARGEST_PUSH) * _directions(readout, signs)
    changes = responses_to(readout.pushed(answers, sizes, pushes))
    noise = _ROUND_OFF * values.max(0)
    responses = np.nan_to_num(changes, posinf=0.0).mean(0)
    responses[responses <= noise] = 0.0
    floors = np.concatenate([[truths.resolutions.min()], noise])
    factors = scales(levels(seen, typical, powers), changes, responses)
    squares = (errors / factors) ** 2

    parts = [slice(0, 1), *[slice(each.start + 1, each.stop + 1) for each in columns.slices.values()]]
    steps = _steps(readout, answers, sizes, pushes, noise)
    for part, own, step in zip(parts[1:], columns.slices.values(), steps, strict=True):
        squares[:, part] = _evened(squares[:, part], responses[own])
        floors[part] = np.maximum(floors[part], step)
    others = closeness(distances(unit, unit) + np.diag(np.full(len(unit), np.inf)), unit.shape[1])
    predicted, held_out = factors * np.sqrt(others @ squares), np.empty(errors.shape)
    for part in parts:
        scores = np.where(errors > floors, errors / np.maximum(predicted, floors + 1e-300), 0.0)[:, part]
        scores = scores.max(1, initial=0.0)
        squares[:, part] *= _factor(scores) ** 2
        held_out[:, part] = predicted[:, part] * [[_factor(np.delete(scores, i))] for i in range(len(scores))]
    estimator = Estimator(signs, typical, powers, pushes, responses, unit, squares, floors)
    return Calibration(estimator, np.maximum(held_out, floors))


def _powers(ratios: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Least squares on the logarithms. No sign may promise a smaller error as it grows."""
    weight = np.sqrt(_PRIOR_WEIGHT)
    matrix = np.vstack([ratios - ratios.mean(0), weight * np.eye(len(_PRIOR))])
    return scipy.optimize.nnls(matrix, np.concatenate([errors - errors.mean(), weight * _PRIOR]))[0]


def _directions(readout: Readout, signs: Signs) -> np.ndarray:
    """Two mixtures of the weaker half of the basis, which is the most like what the basis lacks."""
    weak = signs.weakest[: max(len(signs.weakest) // 2, 2)]
    mixed = np.random.default_rng(0).standard_normal((2, len(weak))) @ weak / np.sqrt(max(len(weak), 1))
    return np.pad(mixed, [(0, 0), (0, len(readout.reduced.residual.trial) - mixed.shape[1])])


def _evened(squares: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """A front that no true error has met may be at any entry of a list. The responses carry their units."""
    if np.count_nonzero(responses) < 2:
        return squares
    means = np.mean(squares[:, responses > 0] / responses[responses > 0] ** 2, axis=1)
    return np.maximum(squares, _LEAST_SHARE**2 * means[:, None] * responses**2)


def _steps(
    readout: Readout, answers: Sequence[Answer], sizes: np.ndarray, pushes: np.ndarray, noise: np.ndarray
) -> list[float]:
    """The least change of each output that moves in steps, as the area above a threshold does; else zero.
    Its error is mostly zero and sometimes a whole step, which a few dozen errors may never show."""
    parts, factor = list(readout.columns.slices.values()), 1.0
    faint, steps = responses_to(readout.pushed(answers, sizes, _FAINT * pushes)), [0.0] * len(parts)
    flat = [index for index, part in enumerate(parts) if np.median(faint[:, part]) == 0]
    while flat and 0 < factor * np.abs(pushes).max() < _LARGEST_PUSH:
        changes = responses_to(readout.pushed(answers, sizes, factor * pushes))
        moved = np.isfinite(changes) & (changes > noise / _FAINT) & (faint == 0)
        for index in flat:
            found = changes[:, parts[index]][moved[:, parts[index]]]
            # It is the mean change of all pushes, of which only one may have made a step.
            steps[index] = float(found.min() * np.sqrt(len(pushes))) if len(found) else 0.0
        flat, factor = [index for index in flat if not steps[index]], _HARDER * factor
    return steps


def _factor(scores: np.ndarray) -> float:
    return max(_MARGIN * float(np.quantile(scores, COVERAGE)), 1.0)
