"""Describes a readout to the runtime. Each function makes the struct of its name, in the folder `read`."""

import math

import numpy as np

from romkit.online.parameters import Box
from romkit.online.readout import estimate
from romkit.online.readout.correction import REACH, Correction
from romkit.online.readout.outputs import Combination, Output, Probes, ReducedOutputs, terms_of
from romkit.online.readout.table import Columns
from romkit.online.runtime.describe_terms import Space, cloud, exact, expression, interpolant
from romkit.online.runtime.records import Field, Record, doubles, integers


def output(item: Output, space: Space, pasts: int) -> Record:
    fields: dict[str, Field] = dict.fromkeys(("terms", "exact", "expression", "places", "inputs"))
    fields |= {"size": 1, "count": 0}
    if isinstance(item, Combination):
        inputs = [output(each, space, pasts) for each in item.inputs]
        fields |= {
            "count": len(inputs),
            "inputs": inputs,
            "expression": expression(item.formula, len(inputs)),
        }
    elif isinstance(item, Probes):
        (term,) = item.terms
        fields |= {"expression": expression(term, pasts=pasts), "places": integers(term.entities)}
        fields["size"] = math.prod(item.shape)
    else:
        fields |= {"terms": space.terms(item.terms), "exact": exact(item.exact)}
    return Record("output", **fields)


def outputs(reduced: ReducedOutputs, columns: Columns, pasts: int) -> Record:
    space = Space([term for item in reduced.items.values() for term in terms_of(item)], pasts)
    items = [output(each, space, pasts) for each in reduced.items.values()]
    local = space.described(doubles(space.restrict(reduced.basis)))
    return Record("outputs", count=len(items), columns=columns.of_step.width, space=local, items=items)


def correction(part: Correction | None, columns: Columns) -> Record | None:
    if part is None:
        return None
    places, space = integers([columns.slices[name].start for name in part.names]), Space(part.forms, 0)
    rows = part.adjoints.reshape(-1, part.adjoints.shape[2])
    on_exact = rows[:, rows.shape[1] - (0 if part.exact is None else part.exact.size) :]
    adjoints = doubles(np.hstack([space.restrict(rows), on_exact]))
    return Record(
        "correction",
        count=len(places),
        size=adjoints.shape[1],
        reach=REACH,
        columns=places,
        shares=interpolant(part.shares),
        space=space.described(doubles(space.restrict(part.trial))),
        terms=space.terms(part.forms),
        exact=exact(part.exact),
        adjoints=adjoints,
    )


def sensor(signs: estimate.Signs, pushes: np.ndarray, box: Box) -> Record:
    return Record(
        "sensor",
        pushes=len(pushes),
        tails=integers(estimate.tail_lengths(len(signs.weakest))),
        solved=cloud(box.of_parameters_in(signs.solved)),
        weakest=doubles(signs.weakest),
        spans=None if signs.spans is None else doubles(signs.spans),
        moves=doubles(pushes),
    )


def estimator(part: estimate.Estimator, columns: Columns, box: Box, outputs_drift: bool) -> Record:
    points, order = box.of_parameters_in(part.points), columns.by_step
    return Record(
        "estimator",
        steps=len(order),
        knows_cuts=part.knows_cuts,
        outputs_drift=outputs_drift,
        least_sign=estimate.LEAST_SIGN,
        least_response=estimate.LEAST_RESPONSE,
        doubling=estimate.DOUBLING,
        largest=estimate.LARGEST,
        spacing=estimate.spacing(*points.shape),
        field_floors=doubles(
            np.maximum(np.zeros(len(order)) if part.early is None else part.early, part.floors[0])
        ),
        points=cloud(points),
        typical=doubles(part.typical),
        powers=doubles(part.powers),
        field_squares=doubles(part.squares[:, 0]),
        squares=doubles(part.squares[:, 1 + order].swapaxes(0, 1)),
        responses=doubles(part.responses[order]),
        reaches=doubles(part.reaches[order]),
        floors=doubles(part.floors[1 + order]),
        caps=doubles(part.caps[1:]),
    )
