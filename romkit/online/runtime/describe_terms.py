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
        width, size = basis.shape
        return Record("space", width=width, size=size, pasts=self._pasts, memory=self._memory, basis=basis)

    def terms(self, chosen: Sequence[Term], roles: Sequence[str] = ROLES[:1]) -> Record:
        """Only the kernels of `roles` may be run."""
        forms = [form(e, self._first, roles) for e in chosen if isinstance(e, FormTerm) and len(e.dofs)]
        laws = [
            law(e, *self._places[e], roles) for e in chosen if isinstance(e, LawTerm) and e in self._places
        ]
        return Record("terms", form_count=len(forms), law_count=len(laws), forms=forms, laws=laws)


def form(term: FormTerm, first: int, roles: Sequence[str]) -> Record:
    """Its local vector starts at the entry `first` of the term's own."""
    sizes, arrays = term.batch_fields()
    batch = Record("batch", **sizes, **arrays | {"dofs": arrays["dofs"] - np.int32(first)})
    kernels = [Code(term.kernels[role] if role in roles else "") for role in ROLES]
    return Record("form", batch=batch, timeline=timeline(term.timeline), kernels=kernels)


def law(term: LawTerm, offset: int, first: int, roles: Sequence[str]) -> Record:
    count = padded(term.weights.size)
    inputs = {"u": term.operator.shape[2], "direction": term.unknowns, "past": len(term.initial)}
    start, residual, update = (Code(term.kernels[role]) for role in ("start", "residual", "value"))
    return Record(
        "law",
        count=count,
        offset=offset,
        first=first,
        widths=Record("widths", **inputs, data=term.data.shape[-1], out=term.size),
        response=Record("response", start=start, residual=residual, update=update, bracketed=term.bracketed),
        tangent=Code(term.kernels["tangent"] if "tangent" in roles else ""),
        weights=doubles(np.pad(term.weights.ravel(), (0, count - term.weights.size))),
        data=_by_component(term.data),
        initial=doubles(term.initial),
        timeline=timeline(term.timeline, count),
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
    return Record(
        "timeline",
        **dict(zip(("count", "rows", "width"), values.shape, strict=True)),
        columns=integers(line.columns),
        lagged=integers(line.lagged),
        times=doubles(line.times),
        values=doubles(values),
    )


def expression(term: PointTerm, operands: int | None = None, pasts: int = 0) -> Record:
    """A formula has `operands` that are no functions of the coordinates."""
    *_, count, width = term.operator.shape
    return Record(
        "expression",
        value=Code(term.kernels["value"]),
        count=term.weights.size,
        operands=count if operands is None else operands,
        pasts=pasts * term.reads_past,
        width=width,
        data_width=term.data.shape[-1],
        size=term.size,
        matrix=doubles(term.operator),
        data=doubles(term.data),
        timeline=timeline(term.timeline),
    )


def exact(term: ExactTerm | None) -> Record | None:
    if term is None:
        return None
    parts, factors = [monomial(each) for each in term.monomials], expression(term.factors)
    return Record(
        "exact", size=term.size, width=term.width, count=len(parts), factors=factors, monomials=parts
    )


def monomial(part: Monomial) -> Record:
    operands = [_UNKNOWN if name == "u" else past_number(name) for name in part.operands] or [_UNKNOWN]
    return Record(
        "monomial",
        degree=len(part.operands),
        first=operands[0],
        last=operands[-1],
        count=len(part.factors),
        factors=integers(part.factors),
        tensor=doubles(part.tensor),
    )


def cloud(unit: np.ndarray) -> Record:
    return Record("cloud", count=len(unit), dimension=unit.shape[1], axes=doubles(unit.T))


def interpolant(function: Interpolant) -> Record:
    return Record(
        "interpolant",
        size=function.coefficients.shape[1],
        centres=cloud(function.points),
        middle=doubles(function.points.mean(0)),
        coefficients=doubles(function.coefficients),
    )


def box(inputs: Box, template: np.ndarray) -> Record:
    ranges = inputs.ranges
    ends = np.array([np.log([e.low, e.high]) if e.log else [e.low, e.high] for e in ranges], dtype=float)
    return Record(
        "box",
        count=len(ranges),
        parameters=len(ranges) - inputs.signals,
        constants=len(template),
        is_log=integers([each.log for each in ranges]),
        first=ends[:, 0],
        last=ends[:, 1],
        defaults=doubles(template),
    )


def lifting(part: Lifting) -> Record:
    return Record(
        "lifting",
        count=len(part.chosen),
        features=part.feature_count,
        term_count=len(part.terms),
        chosen=integers(part.chosen),
        terms=[expression(each) for each in part.terms],
    )
