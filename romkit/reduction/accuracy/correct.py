"""Gives the adjoint correction to those outputs that it improves."""

import dataclasses

import numpy as np

from romkit.online.parameters import Box
from romkit.online.readout.readout import Readout
from romkit.reduction.accuracy.adjoints import fit_correction, whole_corrections
from romkit.reduction.accuracy.truths import Truths
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import sobol

# A correction must divide the mean error by this without a quadrature, and by this with its rule.
_PROMISE, _GAIN = 2.0, 1.5
# The rule is fitted at so many reduced solutions, or at as many as give so many rows.
_SOLUTIONS, _ROWS, _ROWS_PER_MODE = 128, 384, 16
# It may add this share of the error that the correction leaves.
_RULE_SHARE = 0.5
# It need not keep a gain of more than this.
_ENOUGH = 50.0


def corrected(readout: Readout, reducer: Reducer, truths: Truths) -> Readout:
    """The readout with a correction, if one pays. The adjoints are interpolated between a few snapshots,
    which with many parameters is often too poor."""
    if truths.adjoints is None or not truths.answers:
        return readout
    names, rom = truths.adjoints.names, readout.reduced
    columns = np.array([readout.columns.slices[name].start for name in names])
    gaps = np.nan_to_num(
        (truths.values - readout.read(truths.answers).values)[:, columns], posinf=0.0, neginf=0.0
    )
    before = np.abs(gaps).mean(0)
    after = np.abs(gaps - whole_corrections(truths.adjoints, reducer, truths.answers))
    resolved = before > np.abs(truths.resolutions[:, None] * truths.values[:, columns]).mean(0)
    chosen = resolved & (_PROMISE * after.mean(0) < before)
    allowed = _RULE_SHARE * np.maximum(np.median(after, 0), before / _ENOUGH)
    chosen, allowed = reducer.model.comm.bcast((chosen, allowed[chosen]))
    if not chosen.any():
        return readout
    rows = min(_ROWS, _ROWS_PER_MODE * rom.residual.modes)
    points = _fitting_points(reducer.model.box, max(_SOLUTIONS, rows // int(chosen.sum())))
    answers = reducer.answers_of(rom, points)
    converged = [each for each in answers if not each.failure]
    correction = fit_correction(truths.adjoints.only(chosen), reducer, converged, allowed)
    if correction is None:
        return readout
    found = dataclasses.replace(readout, correction=correction).read(truths.answers).values
    kept = (_GAIN * np.abs(truths.values - found)[:, columns].mean(0) < before)[chosen]
    if not (kept := reducer.model.comm.bcast(kept)).any():
        return readout
    names = [name for name, gains in zip(correction.names, kept, strict=True) if gains]
    correction = dataclasses.replace(correction, names=names, adjoints=correction.adjoints[kept])
    return dataclasses.replace(readout, correction=correction)


def _fitting_points(box: Box, count: int) -> np.ndarray:
    """They crowd towards the faces of the box, as Chebyshev's do, since a rule extrapolates poorly."""
    return box.from_unit(np.sin(np.pi / 2 * box.to_unit(sobol(box, count))) ** 2)
