"""Describes the readout of a steady model to C. Each function makes the struct of its name."""

import math

import numpy as np

from romkit.kernels.forms import FormTerm
from romkit.online.readout import estimate
from romkit.online.readout.correction import Correction
from romkit.online.readout.outputs import Combination, Output, Probes, ReducedOutputs
from romkit.online.readout.table import Columns
from romkit.online.residual import ReducedResidual
from romkit.online.runtime.describe import cloud, doubles, exact, forms, integers, interpolant, points
from romkit.online.runtime.records import Record


def output(item: Output) -> Record:
    if isinstance(item, Combination):
        count = len(item.inputs)
        return Record(1, count, None, None, points(item.formula, count), None, list(map(output, item.inputs)))
    if isinstance(item, Probes):
        (term,) = item.terms
        return Record(math.prod(item.shape), 0, None, None, points(term), integers(term.entities), None)
    sampled = forms([each for each in item.terms if isinstance(each, FormTerm)], np.empty((0, 0)))
    return Record(1, 0, sampled, exact(item.exact), None, None, None)


def outputs(reduced: ReducedOutputs, columns: Columns) -> Record:
    (width, size), items = reduced.basis.shape, list(map(output, reduced.items.values()))
    # The local vector starts with the coordinates and a zero, which C has no need of on their own.
    size = size if any(map(_has_forms, reduced.items.values())) else 0
    return Record(len(items), columns.width, width, size, doubles(reduced.basis), items)


def _has_forms(item: Output) -> bool:
    if isinstance(item, Combination):
        return any(map(_has_forms, item.inputs))
    return any(isinstance(each, FormTerm) for each in item.terms)


def correction(part: Correction | None, columns: Columns) -> Record | None:
    if part is None:
        return None
    places = integers([columns.slices[name].start for name in part.names])
    terms = (forms(part.forms, part.trial), exact(part.exact))
    return Record(len(places), places, interpolant(part.shares), *terms, doubles(part.adjoints))


def estimator(part: estimate.Estimator | None, reduced: ReducedResidual) -> Record | None:
    if part is None:
        return None
    n, signs = reduced.modes, part.signs
    sizes = (n, len(part.pushes), len(part.firsts), len(reduced.test) > n)
    numbers = (estimate.LEAST_SIGN, estimate.LEAST_RESPONSE, estimate.DOUBLING, estimate.LARGEST)
    lists = (integers(estimate.tail_lengths(n)), integers([*part.firsts, len(part.floors)]))
    arrays = (signs.weakest, part.typical, part.powers, part.pushes, part.responses, part.squares, part.caps)
    clouds, spacing = (cloud(signs.solved), cloud(part.points)), estimate.spacing(*part.points.shape)
    return Record(
        *sizes, *numbers, spacing, *lists, *clouds, *map(doubles, (*arrays, part.reaches, part.floors))
    )
