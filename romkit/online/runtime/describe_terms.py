"""Describes terms to the runtime. Each function makes the struct of its name, in the folder `terms`."""

import math
from collections.abc import Sequence

import numpy as np

from romkit.kernels.exact import ExactTerm, Monomial
from romkit.kernels.forms import FormTerm, padded
from romkit.kernels.inputs import Timeline, past_number
from romkit.kernels.laws import LawTerm
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import Term
from romkit.online.guess import Interpolant
from romkit.online.lifting import Lifting
from romkit.online.parameters import Box
from romkit.online.runtime.records import Code, Record, doubles, integers

ROLES = ("value", "tangent", "adjoint")
_UNKNOWN = -1


class Space:
    """The runtime's local vector for some terms: the unknowns that their forms touch, then the strains of
    each law. The terms' own vector has further entries, for the coordinates and for exact terms."""

    def __init__(self, terms: Sequence[Term], pasts: int) -> None:
        forms = [each for each in terms if isinstance(each, FormTerm) and len(each.dofs)]
        self._first = min((int(each.dofs.min()) for each in forms), default=0)
        self._end = max((int(each.dofs.max()) + 1 for each in forms), default=0)
        self._pasts = pasts if any("past[" in each.kernels["value"] for each in forms) else 0
        self._places: dict[LawTerm, tuple[int, int]] = {}
        self._size, self._memory = self._end - self._first, 0
        for law in (each for each in terms if isinstance(each, LawTerm) and each.weights.size):
            self._places[law], count = (self._size, self._memory), padded(law.weights.size)
            self._size += count * law.operator.shape[2]
            self._memory += count * (len(law.initial) + law.unknowns)

    def restrict(self, vectors: np.ndarray) -> np.ndarray:
        """Rows that are on the terms' own vector, on this one."""
        parts = [vectors[:, self._first : self._end]]
        for law in self._places:
            strains = _by_component(law.operator).reshape(-1, law.operator.shape[3], padded(law.weights.size))
            parts += list(vectors[:, : strains.shape[1]] @ strains)
        return np.hstack(parts)

    def described(self, basis: np.ndarray) -> Record:
        """With a `basis` that has been restricted."""
        return Record("space", *basis.shape, self._pasts, self._memory, basis)

    def terms(self, chosen: Sequence[Term], roles: Sequence[str] = ROLES[:1]) -> Record:
        """Only the kernels of `roles` may be run."""
        forms = [form(e, self._first, roles) for e in chosen if isinstance(e, FormTerm) and len(e.dofs)]
        laws = [
            law(e, *self._places[e], roles) for e in chosen if isinstance(e, LawTerm) and e in self._places
        ]
        return Record("terms", len(forms), len(laws), forms, laws)


def form(term: FormTerm, first: int, roles: Sequence[str]) -> Record:
    """Its local vector starts at the entry `first` of the term's own."""
    sizes, (order, starts, orientation, dofs, weights, data) = term.batch_fields()
    batch = Record("batch", *sizes, order, starts, orientation, dofs - np.int32(first), weights, data)
    kernels = [Code(term.kernels[role] if role in roles else "") for role in ROLES]
    return Record("form", batch, timeline(term.timeline), kernels)


def law(term: LawTerm, offset: int, first: int, roles: Sequence[str]) -> Record:
    count = padded(term.weights.size)
    sizes = (term.operator.shape[2], term.unknowns, len(term.initial), term.data.shape[-1], term.size)
    kernels = [Code(term.kernels[role]) for role in ("start", "residual", "value")]
    return Record(
        "law",
        *(count, offset, first),
        Record("widths", *sizes),
        Record("response", *kernels, term.bracketed),
        Code(term.kernels["tangent"] if "tangent" in roles else ""),
        doubles(np.pad(term.weights.ravel(), (0, count - term.weights.size))),
        _by_component(term.data),
        doubles(term.initial),
        timeline(term.timeline, count),
    )


def _by_component(array: np.ndarray) -> np.ndarray:
    """(E, Q, ...) as a padded row of points for each component. The padding repeats the last point."""
    count = math.prod(array.shape[:2])
    rows = array.reshape(count, math.prod(array.shape[2:]))
    return doubles(rows[np.minimum(np.arange(padded(count)), count - 1)].T)


def timeline(line: Timeline | None, rows: int | None = None) -> Record | None:
    """It may be padded to so many `rows`."""
    if line is None:
        return None
    values = line.values.reshape(len(line.times), math.prod(line.values.shape[1:-1]), len(line.columns))
    if rows is not None:
        values = values[:, np.minimum(np.arange(rows), values.shape[1] - 1)]
    arrays = (integers(line.columns), integers(line.lagged), doubles(line.times), doubles(values))
    return Record("timeline", *values.shape, *arrays)


def expression(term: PointTerm, operands: int | None = None, pasts: int = 0) -> Record:
    """A formula has `operands` that are no functions of the coordinates."""
    *_, count, width = term.operator.shape
    operands, pasts = count if operands is None else operands, pasts * term.reads_past
    sizes = (term.weights.size, operands, pasts, width, term.data.shape[-1], term.size)
    arrays = (doubles(term.operator), doubles(term.data), timeline(term.timeline))
    return Record("expression", Code(term.kernels["value"]), *sizes, *arrays)


def exact(term: ExactTerm | None) -> Record | None:
    if term is None:
        return None
    parts = [monomial(each) for each in term.monomials]
    return Record("exact", term.size, term.width, len(parts), expression(term.factors), parts)


def monomial(part: Monomial) -> Record:
    operands = [_UNKNOWN if name == "u" else past_number(name) for name in part.operands] or [_UNKNOWN]
    sizes = (len(part.operands), operands[0], operands[-1], len(part.factors))
    return Record("monomial", *sizes, integers(part.factors), doubles(part.tensor))


def cloud(unit: np.ndarray) -> Record:
    return Record("cloud", *unit.shape, doubles(unit.T))


def interpolant(function: Interpolant) -> Record:
    centres, coefficients = function.points, function.coefficients
    arrays = (doubles(centres.mean(0)), doubles(coefficients))
    return Record("interpolant", coefficients.shape[1], cloud(centres), *arrays)


def box(inputs: Box, template: np.ndarray) -> Record:
    ranges = inputs.ranges
    ends = np.array([np.log([e.low, e.high]) if e.log else [e.low, e.high] for e in ranges], dtype=float)
    sizes = (len(ranges), len(ranges) - inputs.signals, len(template))
    return Record("box", *sizes, integers([e.log for e in ranges]), *ends.T, doubles(template))


def lifting(part: Lifting) -> Record:
    features = 2 + part.parameters + sum(each.weights.size * each.size for each in part.terms)
    terms = [expression(each) for each in part.terms]
    return Record("lifting", len(part.chosen), features, len(terms), integers(part.chosen), terms)
