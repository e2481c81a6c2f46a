"""Fits the estimator of online/readout/estimate.py to true errors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from romkit.online.guess import distances
from romkit.online.readout.estimate import LEAST_RESPONSE, LEAST_SIGN, Estimator, Signs, spacing
from romkit.online.readout.readout import Readout
from romkit.online.readout.table import gaps
from romkit.online.residual import Answer
from romkit.reduction.accuracy.truths import Truths

# With fewer true errors than this, a model has no estimates.
FEWEST = 5
# The share of answers that an estimate is to hold for. A few dozen errors only roughly show that quantile,
# so it is multiplied by a margin.
COVERAGE, _MARGIN = 0.95, 1.4
# The power of each sign before any error is known, and how many errors that belief counts as.
_PRIOR, _PRIOR_WEIGHT = np.array([0.2, 0.2, 0.5, 0.3]), 3.0
# A push is so many times the largest error of the field, within these limits.
_PUSH, _SMALLEST_PUSH, _LARGEST_PUSH = 10.0, 1e-7, 0.03
# An entry of a list is expected to have this share of the error that its response suggests, at least.
_LEAST_SHARE = 0.5
# The errors nearby may be small by chance. This share of the usual one is added to them.
_LEAST_NEARBY = 0.7
# An output that is flat at most parameters has too few errors to calibrate. Its estimate is at least so many
# times its response to the field's.
_UNCALIBRATED = 3.0
_ROUND_OFF, _TINY = 1e-12, 1e-300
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


def with_spans(signs: Signs, coordinates: np.ndarray) -> Signs:
    """With those of many states (K, n)."""
    parts = coordinates @ signs.weakest.T
    low, high = parts.min(0), parts.max(0)
    least = _ROUND_OFF * np.abs(parts).max(initial=0.0) + _TINY
    return replace(signs, spans=np.array([high + low, np.maximum(high - low, least)]) / 2)


def calibrate(readout: Readout, signs: Signs, truths: Truths, extremes: Sequence[Answer]) -> Calibration:
    """Each error is predicted from the others. The factor of the field, and of each output, is then one that
    covers nearly all of those errors. `extremes` are further answers at which to look for steps."""
    answers, own = truths.answers, list(readout.columns.slices.values())
    box = readout.reduced.residual.box
    unit = box.to_unit(np.array([each.mu for each in answers]))
    length = float(np.clip(_PUSH * truths.fields.max(), _SMALLEST_PUSH, _LARGEST_PUSH))
    pushes = length * _directions(readout, signs)
    seen, _, changes = readout.inspect(answers, signs, pushes)
    errors, noise = _resolved_errors(readout, truths)
    typical = np.where(np.median(seen, 0) > 0, np.median(seen, 0), seen.max(0) + (seen.max(0) == 0))
    ratios = np.log(seen / typical + LEAST_SIGN)
    powers = _powers(ratios, np.log(errors[:, 0]))

    responses = np.nan_to_num(changes, posinf=0.0).mean(0)
    responses[responses <= noise] = 0.0
    factors = _scales(np.exp(ratios @ powers), changes, responses)
    squares = (errors / factors) ** 2
    if readout.reduced.varies_its_course:
        # The step in which a signal or a short step causes an error says nothing of other runs.
        columns = 1 + readout.columns.by_step
        squares[:, columns] = squares[:, columns].mean(1, keepdims=True)
    floors, reaches = np.concatenate([[truths.resolutions.min()], noise]), np.zeros(len(noise))
    for part, step in zip(own, _steps(readout, signs, [*answers, *extremes], pushes, noise), strict=True):
        squares[:, 1:][:, part] = _evened(squares[:, 1:][:, part], responses[part])
        floors[1:][part] = np.maximum(noise[part], step)
        reaches[part] = _UNCALIBRATED / length if np.median(changes[:, part].max(1)) == 0 else 0.0
    squares += _LEAST_NEARBY**2 * np.median(squares, 0)

    others = _closeness(box.of_parameters_in(unit))
    predicted, firsts = factors * np.sqrt(others @ squares), np.array([0, *[1 + each.start for each in own]])
    held_out, caps = np.empty(errors.shape), []
    for part in itertools.starmap(slice, itertools.pairwise([*firsts, len(floors)])):
        seen_errors = np.where(errors > floors, errors, 0.0)[:, part]
        expected = np.maximum(predicted[:, part], floors[part] + _TINY)
        # The factor of a list covers all its entries at once. One that covers its largest error caps it.
        scores, tops = (seen_errors / expected).max(1), seen_errors.max(1) / expected.max(1)
        squares[:, part] *= _factor(scores) ** 2
        caps.append(_factor(tops) / _factor(scores))
        held_out[:, part] = predicted[:, part] * [[_factor(np.delete(scores, i))] for i in range(len(scores))]
    knows_cuts = any(each.course and len(each.times) >= len(each.course.in_parts().times) for each in answers)
    by_output = (firsts, np.array(caps), reaches, floors)
    of_runs = (knows_cuts, _early_floors(truths.early, held_out[:, 0], len(readout.columns.by_step)))
    estimator = Estimator(signs, typical, powers, pushes, responses, unit, squares, *by_output, *of_runs)
    return Calibration(estimator, _limited(estimator, held_out, changes))


def _early_floors(errors: np.ndarray, estimates: np.ndarray, steps: int) -> np.ndarray | None:
    """The largest of the `Truths.early` errors that the estimate of its whole run is below, by step."""
    if not errors.size:
        return None
    missed = np.where(errors > estimates[:, None], errors, 0.0).max(0)
    return np.array([*[missed[count.bit_length() - 1] for count in range(1, steps)], 0.0])


def _scales(level: np.ndarray, changes: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """(answers, 1 + T). A push that leaves an output without a value says nothing."""
    gains = np.ones((len(level), 1 + len(responses)))
    np.divide(changes, responses, out=gains[:, 1:], where=(responses > 0) & np.isfinite(changes))
    return level[:, None] * (gains + LEAST_RESPONSE)


def _closeness(unit: np.ndarray) -> np.ndarray:
    """For each point of the unit cube, weights that favour the few nearest of the others."""
    weights = (1 + (distances(unit, unit) / spacing(*unit.shape)) ** 2) ** -2.0 * (1 - np.eye(len(unit)))
    return weights / weights.sum(1, keepdims=True)


def _limited(estimator: Estimator, estimates: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Estimates below their caps, and above their floors."""
    tops = np.maximum.reduceat(estimates, estimator.firsts, axis=1) * estimator.caps
    owners = np.searchsorted(estimator.firsts, np.arange(estimates.shape[1]), side="right") - 1
    estimates = np.minimum(estimates, tops[:, owners])
    estimates[:, 1:] = np.fmax(estimates[:, 1:], estimator.reaches * changes * estimates[:, :1])
    return np.maximum(estimates, estimator.floors)


def _resolved_errors(readout: Readout, truths: Truths) -> tuple[np.ndarray, np.ndarray]:
    """The errors, (C, 1 + T), where none is below what could be told; and the round-off of each output."""
    found = gaps(truths.values, readout.read(truths.answers).values)
    values = np.nan_to_num(np.abs(truths.values), posinf=0.0)
    # An output that is met exactly, as one that does not depend on u is, has no such limit.
    least = truths.resolutions[:, None] * np.column_stack([np.ones(len(values)), values * found.any(0)])
    return np.maximum(np.column_stack([truths.fields, found]), least), _ROUND_OFF * values.max(0)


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
    readout: Readout, signs: Signs, answers: Sequence[Answer], pushes: np.ndarray, noise: np.ndarray
) -> list[float]:
    """The least change of each output that moves in steps, as the area above a threshold does; else zero.
    Its error is mostly zero and sometimes a whole step, which a few dozen errors may never show."""
    parts, faint = list(readout.columns.slices.values()), readout.inspect(answers, signs, _FAINT * pushes)
    # Below its threshold, a smooth output is flat too.
    present = np.isfinite(faint.values) & (faint.values != 0)
    still = present & (faint.changes == 0)
    flat = [i for i, part in enumerate(parts) if 2 * still[:, part].sum() > present[:, part].sum()]
    steps, factor = [0.0] * len(parts), 1.0
    while flat and 0 < factor * np.abs(pushes).max() < _LARGEST_PUSH:
        changes = readout.inspect(answers, signs, factor * pushes).changes
        moved = still & np.isfinite(changes) & (changes > noise / _FAINT)
        for index in flat:
            found = changes[:, parts[index]][moved[:, parts[index]]]
            # It is the mean change of all pushes, of which only one may have made a step.
            steps[index] = float(found.min() * np.sqrt(len(pushes))) if len(found) else 0.0
        flat, factor = [index for index in flat if not steps[index]], _HARDER * factor
    return steps


def _factor(scores: np.ndarray) -> float:
    return max(_MARGIN * float(np.quantile(scores, COVERAGE)), 1.0)
