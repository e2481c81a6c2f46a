"""Describes a steady model to C. Each function makes the struct of its name."""

import ctypes
import weakref
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from romkit.kernels.compiler import kernel_address, prepare
from romkit.kernels.exact import ExactTerm, Monomial
from romkit.kernels.forms import PADDING, FormTerm, aligned_zeros, by_unknown, padded
from romkit.kernels.inputs import PARAMETERS
from romkit.kernels.points import PointTerm
from romkit.online.guess import Interpolant
from romkit.online.residual import ReducedResidual
from romkit.online.runtime.records import Record

# The error that the sums over a mesh leave in a matrix.
_ROUND_OFF = 1e-11
_ROLES = ("value", "tangent", "adjoint")
_residuals = weakref.WeakKeyDictionary[ReducedResidual, Record]()


def doubles(array: np.ndarray) -> np.ndarray:
    """An array in the type that C expects."""
    return np.asarray(array, dtype=float)


def integers(values: Sequence[int] | np.ndarray) -> np.ndarray:
    """The same for whole numbers."""
    return np.asarray(values, dtype=np.int64)


def forms(terms: Sequence[FormTerm], trial: np.ndarray, roles: Sequence[str] = ("value",)) -> Record:
    """Only the kernels of `roles` may be run."""
    prepare([term.kernels[role] for term in terms for role in roles])
    # Threads may each have made a term's batch, and only one of those stays with the term.
    batches = [term.batch for term in terms]
    kernels = [[kernel_address(t.kernels[role]) for t in terms if role in roles] for role in _ROLES]
    addresses = [ctypes.addressof(each) for each in batches]
    return Record(len(terms), *trial.shape, addresses, *kernels, doubles(trial), owner=batches)


def points(term: PointTerm, operands: int | None = None) -> Record:
    """A formula has `operands` that are no functions of the coordinates."""
    *_, count, width = term.operator.shape
    sizes = (
        term.weights.size,
        count if operands is None else operands,
        width,
        term.data.shape[-1],
        term.size,
    )
    return Record(kernel_address(term.kernels["value"]), *sizes, doubles(term.operator), doubles(term.data))


def exact(term: ExactTerm | None) -> Record | None:
    if term is None:
        return None
    return Record(
        term.size, term.width, len(term.monomials), points(term.factors), list(map(monomial, term.monomials))
    )


def monomial(part: Monomial) -> Record:
    return Record(len(part.operands), len(part.factors), integers(part.factors), doubles(part.tensor))


def cloud(unit: np.ndarray) -> Record:
    return Record(*unit.shape, doubles(unit.T))


def interpolant(function: Interpolant) -> Record:
    centres, coefficients = function.points, function.coefficients
    return Record(coefficients.shape[1], cloud(centres), centres.mean(0), doubles(coefficients))


def box(reduced: ReducedResidual) -> Record:
    ranges, template = reduced.box.ranges, doubles(reduced.template)
    ends = np.array([np.log([e.low, e.high]) if e.log else [e.low, e.high] for e in ranges], dtype=float)
    return Record(
        len(ranges), len(template), PARAMETERS, integers([e.log for e in ranges]), *ends.T, template
    )


def lifting(reduced: ReducedResidual) -> Record:
    terms, chosen = reduced.lifting.terms, integers(reduced.lifting.chosen)
    features = 2 + reduced.lifting.parameters + sum(each.weights.size * each.size for each in terms)
    return Record(len(chosen), features, len(terms), chosen, list(map(points, terms)))


def residual(reduced: ReducedResidual) -> Record:
    """It is made once for each."""
    if (record := _residuals.get(reduced)) is None:
        record = _residuals[reduced] = _residual(reduced)
    return record


def _matrices(part: Monomial, modes: int) -> tuple[Record, Record | None]:
    """The `linear` and the `upper` of a residual."""
    count, m, width = part.tensor.shape
    whole = np.pad(part.tensor, [(0, 0), (0, 0), (0, padded(width + 1) - width)])

    def stored(entries: np.ndarray) -> Record:
        tensor = aligned_zeros(entries.shape)
        tensor[:] = entries
        return monomial(replace(part, tensor=tensor))

    linear = stored(whole.reshape(count, m * whole.shape[2]))
    if m != modes or not _are_symmetric(part.tensor[..., :m]):
        return linear, None
    rows, columns = np.indices(whole.shape[1:]) // PADDING
    return linear, stored(whole[:, columns >= rows])


def _are_symmetric(matrices: np.ndarray) -> bool:
    sizes = np.sqrt(np.abs(np.einsum("qii->qi", matrices)))
    gaps = np.abs(matrices - matrices.swapaxes(1, 2))
    return bool(np.all(gaps <= _ROUND_OFF * sizes[:, None] * sizes[..., None]))


def _residual(reduced: ReducedResidual) -> Record:
    n, (m, size), term = reduced.modes, reduced.test.shape, reduced.exact
    # The exact term needs no local vector here.
    size = (size if term is None else size - m) if reduced.forms else 0
    trial, test = reduced.trial[:, :size], reduced.test[:, :size].astype(np.float32)
    linear = upper = None
    if term is not None and reduced.is_linear:
        (part,) = [each for each in term.monomials if each.operands]
        linear, upper = _matrices(part, n)
        term = replace(term, monomials=[each for each in term.monomials if each is not part])
    columns = (None, None) if linear else (by_unknown(trial[:n]), by_unknown(test))
    roles = _ROLES[: 1 if linear else 2 if m == n else 3]
    parts = (box(reduced), lifting(reduced), forms(reduced.forms, trial, roles), exact(term), linear, upper)
    orthonormal = n if np.allclose(reduced.gram[:n, :n], np.eye(n), rtol=0, atol=_ROUND_OFF) else 0
    return Record(n, len(trial), m, orthonormal, *parts, test, *columns, doubles(reduced.gram))
