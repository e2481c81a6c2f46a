"""An integral over a batch of entities, and the driver that runs its kernels."""

import ctypes
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from romkit.kernels.compiler import function, kernel_address
from romkit.kernels.inputs import State, Timeline, strided

_SOURCE = Path(__file__).with_name("forms.c")
_SIGNATURES = {"run_cases": "ppipipipipipiipi", "add_jacobian": "ppppppdpppp", "add_elements": "iipppppp"}


def driver(name: str) -> Callable[..., int]:
    """A function of forms.c."""
    return function(_SOURCE, name, _SIGNATURES[name])


class Batch(ctypes.Structure):
    """Mirrors `batch` in batch.h."""

    _fields_ = [
        *[(name, ctypes.c_int64) for name in ("groups", "width", "data_width", "size")],
        *[(name, ctypes.c_void_p) for name in ("order", "starts", "orientation", "dofs", "weights", "data")],
    ]


@dataclass(frozen=True, eq=False)
class FormTerm:
    """One integral of a form, on E cells, facets or edges.

    Attributes:
        kernels: C statements by role: `value`, and for a residual `tangent` (Jw), `adjoint` (Jᵀλ) and
            `sensitivity`. An empty string is a kernel that is zero.
        size: The length of an element vector: 1 for a functional.
        entities: (E,) a code for each, which terms on the same entity share.
        weights: (E,) quadrature weights.
        dofs: (E, width) where each finds its unknowns in the local vector.
        orientation: (E, 4) local entity numbers, then permutations, of both sides.
        data: (E, W) coordinates and fixed coefficients.
        timeline: The part of `data` that varies in time.
        idle: (E, width) the unknowns that the kernels neither read nor add to, if any are known.
    """

    kernels: Mapping[str, str]
    size: int
    entities: np.ndarray
    weights: np.ndarray
    dofs: np.ndarray
    orientation: np.ndarray
    data: np.ndarray
    timeline: Timeline | None = None
    idle: np.ndarray | None = None

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """The entities, in groups of one orientation: only those can share a call of a kernel."""
        codes = self.orientation @ 64 ** np.arange(4)
        order = np.argsort(codes, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

    @functools.cached_property
    def batch(self) -> Batch:
        """This term as C sees it."""
        starts = np.cumsum([0, *map(len, self.groups)])
        integers = (np.concatenate(self.groups), starts, self.orientation, self.dofs)
        arrays = [np.ascontiguousarray(each, dtype=np.int32) for each in integers]
        arrays += [np.ascontiguousarray(each, dtype=float) for each in (self.weights, self.data)]
        sizes = (len(self.groups), self.dofs.shape[1], self.data.shape[1], self.size)
        batch = Batch(*sizes, *[each.ctypes.data for each in arrays])
        batch.arrays = arrays
        return batch

    def data_at(self, constants: np.ndarray) -> np.ndarray:
        """`data` for a time step."""
        return self.data if self.timeline is None else self.timeline.fill(self.data, constants)

    def elements(self, state: State, role: str = "value") -> np.ndarray:
        """The weighted element vectors, (cases..., E, size)."""
        out = np.zeros((*state.cases, len(self.dofs), self.size))
        self._run(role, state, False, out, len(self.dofs) * self.size)
        return out

    def add_to(self, out: np.ndarray, state: State, role: str = "value") -> None:
        """Add the weighted element vectors into local vectors, (cases..., N) and contiguous."""
        self._run(role, state, True, out, out.shape[-1])

    def _run(self, role: str, state: State, scatter: bool, out: np.ndarray, stride: int) -> None:
        if not len(self.dofs) or not (kernel := kernel_address(self.kernels[role])):
            return
        inputs = [state.u, state.direction, state.past, state.constants, self.data_at(state.constants)]
        arguments, _alive = strided(inputs, [1, 1, 1, 1, 2])
        batch, cases = ctypes.byref(self.batch), math.prod(state.cases)
        driver("run_cases")(batch, kernel, cases, *arguments, scatter, out.ctypes.data, stride)


def assemble(terms: list[FormTerm], state: State, role: str = "value") -> np.ndarray:
    """The sum of the terms as local vectors, (cases..., N)."""
    out = np.zeros((*state.cases, state.u.shape[-1]))
    for term in terms:
        term.add_to(out, state, role)
    return out
