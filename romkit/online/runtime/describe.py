"""Describes a reduced residual to the runtime."""

import weakref
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from romkit.kernels.exact import ExactTerm, Monomial
from romkit.kernels.forms import PADDING, aligned_zeros, by_unknown, padded
from romkit.online.residual import ReducedResidual
from romkit.online.runtime.describe_terms import ROLES, Space, box, exact, lifting, monomial
from romkit.online.runtime.records import Derived, Record, doubles

# The error that the sums over a mesh leave in a matrix, and that one product leaves in a row.
_ROUND_OFF, _ONE_PRODUCT = 1e-11, 1e-14


class Described(NamedTuple):
    """The struct `residual`; and for a steady linear model, the two forms of its matrices in `one_step`."""

    residual: Record
    linear: Record | None = None
    upper: Record | None = None


_known = weakref.WeakKeyDictionary[ReducedResidual, Described]()


def residual(reduced: ReducedResidual, pasts: int) -> Described:
    """It is made once for each. A steady model has no `pasts`."""
    return _known.get(reduced) or _known.setdefault(reduced, _residual(reduced, pasts))


def rom(
    residual: Record,
    steps: Record,
    outputs: Record | None = None,
    correction: Record | None = None,
    sensor: Record | None = None,
    estimator: Record | None = None,
) -> Record:
    """A whole model, whose `steps` are a `one_step` or a `schedule`."""
    both = {"one_step": None, "schedule": None, steps.kind: steps}
    readout = {"outputs": outputs, "correction": correction, "sensor": sensor, "estimator": estimator}
    return Record("rom", residual=residual, **both, **readout)


def _residual(reduced: ReducedResidual, pasts: int) -> Described:
    n, m, term, is_linear = reduced.modes, len(reduced.test), reduced.exact, reduced.is_linear
    space, matrices = Space(reduced.sampled, pasts), tuple[Record | None, ...]()
    trial, test = doubles(space.restrict(reduced.trial)), space.restrict(reduced.test)
    if not pasts:
        test = test.astype(np.float32)
    elif m == n and _are_same(test, trial[:n]):
        test = trial
    if term is not None and is_linear and not pasts:
        term, part = _without(term, ["u"])
        matrices = () if part is None else _matrices(part, n)
    term, quadratic = (None, None) if term is None else _without(term, ["u", "u"])
    modes = None if is_linear else Derived(by_unknown(trial[:n]))
    tests = modes if is_linear or test is trial else Derived(by_unknown(test))
    orthonormal = n if np.allclose(reduced.gram[:n, :n], np.eye(n), rtol=0, atol=_ROUND_OFF) else 0
    record = Record(
        "residual",
        n=n,
        width=len(trial),
        m=m,
        orthonormal=orthonormal,
        is_linear=is_linear,
        box=box(reduced.box, reduced.template),
        lifting=lifting(reduced.lifting),
        space=space.described(trial),
        terms=space.terms(reduced.sampled, ROLES[: 1 if is_linear else 2 if m == n else 3]),
        exact=exact(term),
        quadratic=None if quadratic is None else _packed(quadratic),
        test=doubles(test) if pasts else None,
        rounded_test=None if pasts else test,
        gram=doubles(reduced.gram),
        modes=modes,
        tests=tests,
    )
    return Described(record, *matrices)


def _without(term: ExactTerm, operands: list[str]) -> tuple[ExactTerm, Monomial | None]:
    """The rest of a term, and its monomial of these operands."""
    part = next((each for each in term.monomials if each.operands == operands), None)
    return replace(term, monomials=[each for each in term.monomials if each is not part]), part


def _packed(part: Monomial) -> Record:
    """As quadratic.h reads it."""
    count, size, width, _ = part.tensor.shape
    first, last = np.triu_indices(width)
    pairs = part.tensor[:, :, first, last] * np.where(first == last, 0.5, 1.0)
    pairs = np.pad(pairs, [(0, 0), (0, padded(size) - size), (0, 0)])
    return _aligned(part, pairs.reshape(count, padded(size) // PADDING, PADDING, len(first)).swapaxes(2, 3))


def _aligned(part: Monomial, entries: np.ndarray) -> Record:
    tensor = aligned_zeros(entries.shape)
    tensor[:] = entries
    return monomial(replace(part, tensor=tensor))


def _are_same(rows: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.all(np.abs(rows - others) <= _ONE_PRODUCT * np.abs(others).max(0, initial=0.0)))


def _matrices(part: Monomial, modes: int) -> tuple[Record | None, ...]:
    count, m, width = part.tensor.shape
    whole = np.pad(part.tensor, [(0, 0), (0, 0), (0, padded(width + 1) - width)])
    linear = _aligned(part, whole.reshape(count, m * whole.shape[2]))
    if m != modes or not m or not _are_symmetric(part.tensor[..., :m]):
        return linear, None
    rows, columns = np.indices(whole.shape[1:]) // PADDING
    return linear, _aligned(part, whole[:, columns >= rows])


def _are_symmetric(matrices: np.ndarray) -> bool:
    sizes = np.sqrt(np.abs(np.einsum("qii->qi", matrices)))
    gaps = np.abs(matrices - matrices.swapaxes(1, 2))
    return bool(np.all(gaps <= _ROUND_OFF * sizes[:, None] * sizes[..., None]))
