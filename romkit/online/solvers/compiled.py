"""Calls minimise.c, the whole iteration of a step without laws."""

import ctypes
import weakref
from pathlib import Path

import numpy as np

from romkit.kernels.compiler import function, kernel_address, prepare
from romkit.online.residual import ReducedResidual

_ROLES = ("value", "tangent", "adjoint")
_SOURCE = Path(__file__).with_name("minimise.c")


class _Model(ctypes.Structure):
    _fields_ = [
        *[(name, ctypes.c_int64) for name in ("terms", "n", "width", "m", "size")],
        *[(name, ctypes.c_void_p) for name in ("batches", *_ROLES, "trial", "test")],
    ]


_models = weakref.WeakKeyDictionary[ReducedResidual, _Model]()


def minimise(
    reduced: ReducedResidual,
    constants: np.ndarray,
    coordinates: np.ndarray,
    inverses: np.ndarray,
    scales: np.ndarray,
    tol: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Move each row of `coordinates` to the minimum.

    Args:
        reduced: What to minimise.
        constants: (cases, C).
        coordinates: (cases, w) the first guesses, which are overwritten.
        inverses: (cases, n, n) the inverse Hessians to start with, or zeros. They are overwritten too.
        scales: (cases,) the least size against which a step is measured.
        tol: The relative size of the last step.

    Returns:
        Each row's count of residuals, negated after a failure; and the norm of its last one.
    """
    if (model := _models.get(reduced)) is None:
        model = _models[reduced] = _describe(reduced)
    counts, norms = np.empty(len(constants), dtype=np.int64), np.empty(len(constants))
    inputs = (len(constants), constants.ctypes.data, constants.shape[1], scales.ctypes.data, tol)
    results = [each.ctypes.data for each in (coordinates, inverses, counts, norms)]
    model.solve(ctypes.addressof(model), *inputs, *results)
    return counts, norms


def _describe(reduced: ReducedResidual) -> _Model:
    forms = reduced.forms
    prepare([term.kernels[role] for term in forms for role in _ROLES])
    batches = [term.batch for term in forms]
    pointers = [[ctypes.addressof(each) for each in batches]]
    pointers += [[kernel_address(term.kernels[role]) or 0 for term in forms] for role in _ROLES]
    arrays = [np.array(each, dtype=np.uintp) for each in pointers]
    arrays += [np.ascontiguousarray(reduced.trial), np.ascontiguousarray(reduced.test, np.float32)]
    sizes = (len(forms), reduced.modes, len(reduced.trial), *reduced.test.shape)
    model = _Model(*sizes, *[each.ctypes.data for each in arrays])
    # Threads may each have made a term's batch, and only one of those stays with the term.
    model.owned = (arrays, batches)
    model.solve = function(_SOURCE, "solve", "pipipdpppp")
    return model
