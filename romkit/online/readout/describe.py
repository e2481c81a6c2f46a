"""Describes a readout to the runtime. Each function makes the struct of its name, in the folder `read`."""

import math

import numpy as np

from romkit.online.parameters import Box
from romkit.online.readout import estimate
from romkit.online.readout.correction import REACH, Correction
from romkit.online.readout.outputs import Combination, Output, Probes, ReducedOutputs, terms_of
from romkit.online.readout.table import Columns
from romkit.online.runtime.describe_terms import Space, cloud, exact, expression, interpolant
from romkit.online.runtime.records import Record, doubles, integers


def output(item: Output, space: Space, pasts: int) -> Record:
    if isinstance(item, Combination):
        inputs = [output(each, space, pasts) for each in item.inputs]
        return Record(
            "output", 1, len(inputs), None, None, expression(item.formula, len(inputs)), None, inputs
        )
    if isinstance(item, Probes):
        (term,) = item.terms
        points = (expression(term, pasts=pasts), integers(term.entities))
        return Record("output", math.prod(item.shape), 0, None, None, *points, None)
    return Record("output", 1, 0, space.terms(item.terms), exact(item.exact), None, None, None)


def outputs(reduced: ReducedOutputs, columns: Columns, pasts: int) -> Record:
    space = Space([term for item in reduced.items.values() for term in terms_of(item)], pasts)
    items = [output(each, space, pasts) for each in reduced.items.values()]
    local = space.described(doubles(space.restrict(reduced.basis)))
    return Record("outputs", len(items), columns.of_step.width, local, items)


def correction(part: Correction | None, columns: Columns) -> Record | None:
    if part is None:
        return None
    places, space = integers([columns.slices[name].start for name in part.names]), Space(part.forms, 0)
    rows = part.adjoints.reshape(-1, part.adjoints.shape[2])
    on_exact = rows[:, rows.shape[1] - (0 if part.exact is None else part.exact.size) :]
    adjoints = doubles(np.hstack([space.restrict(rows), on_exact]))
    terms = (space.described(doubles(space.restrict(part.trial))), space.terms(part.forms), exact(part.exact))
    sizes = (len(places), adjoints.shape[1], REACH)
    return Record("correction", *sizes, places, interpolant(part.shares), *terms, adjoints)


def sensor(signs: estimate.Signs, pushes: np.ndarray, box: Box) -> Record:
    tails, solved = (
        integers(estimate.tail_lengths(len(signs.weakest))),
        cloud(box.of_parameters_in(signs.solved)),
    )
    spans = None if signs.spans is None else doubles(signs.spans)
    return Record("sensor", len(pushes), tails, solved, doubles(signs.weakest), spans, doubles(pushes))


def estimator(part: estimate.Estimator, columns: Columns, box: Box) -> Record:
    points, order = box.of_parameters_in(part.points), columns.by_step
    numbers = (estimate.LEAST_SIGN, estimate.LEAST_RESPONSE, estimate.DOUBLING, estimate.LARGEST)
    field = (part.typical, part.powers, part.squares[:, 0])
    by_step = (part.squares[:, 1 + order].swapaxes(0, 1), part.responses[order], part.reaches[order])
    arrays = map(doubles, (*field, *by_step, part.floors[1 + order], part.caps[1:]))
    spacing = estimate.spacing(*points.shape)
    return Record("estimator", len(order), *numbers, spacing, float(part.floors[0]), cloud(points), *arrays)
