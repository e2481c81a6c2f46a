"""An integral over a batch of entities, and the driver that runs its kernels."""

import ctypes
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from romkit.kernels.compiler import function, kernel_address
from romkit.kernels.inputs import State, Timeline, strided
from romkit.kernels.structs import mirror_checks

_SOURCE = Path(__file__).with_name("forms.c")
# As in lanes.h.
PADDING = 8
_SIGNATURES = {
    "run_cases": "ppipipipipipiipi",
    "run_products": "ppppppiipp",
    "add_jacobian": "ppppppdpppp",
    "add_elements": "iipppppp",
}


@functools.cache
def driver(name: str) -> Callable[..., int]:
    """A function of forms.c."""
    return function(_SOURCE, name, _SIGNATURES[name], further=mirror_checks("batch", Batch))


class Batch(ctypes.Structure):
    """Mirrors `batch` in batch.h."""

    _fields_ = [
        *[(name, ctypes.c_int64) for name in ("groups", "width", "data_width", "size", "pasts")],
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
        pasts: See `State`.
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
    pasts: int = 1

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """The entities, in groups of one orientation: only those can share a call of a kernel."""
        codes = self.orientation @ 64 ** np.arange(4)
        order = np.argsort(codes, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

    def batch_fields(self) -> tuple[dict[str, int], dict[str, np.ndarray]]:
        """The numbers and the arrays of a `Batch`."""
        sizes = {"groups": len(self.groups), "width": self.dofs.shape[1], "data_width": self.data.shape[1]}
        order, starts = np.concatenate(self.groups), np.cumsum([0, *map(len, self.groups)])
        integers = {"order": order, "starts": starts, "orientation": self.orientation, "dofs": self.dofs}
        arrays = {name: np.ascontiguousarray(each, dtype=np.int32) for name, each in integers.items()}
        arrays |= {name: np.ascontiguousarray(getattr(self, name), float) for name in ("weights", "data")}
        return sizes | {"size": self.size, "pasts": self.pasts}, arrays

    @functools.cached_property
    def batch(self) -> Batch:
        """This term as forms.c sees it."""
        sizes, arrays = self.batch_fields()
        batch = Batch(**sizes, **{name: each.ctypes.data for name, each in arrays.items()})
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

    def add_products(self, out: np.ndarray, state: State, directions: np.ndarray, count: int) -> None:
        """Add J at one state times `count` directions. Both arrays are as `by_unknown` makes them."""
        if len(self.dofs) and (kernel := kernel_address(self.kernels["tangent"])):
            inputs = [state.u, state.past, state.constants, self.data_at(state.constants)]
            arguments, _alive = strided(inputs, [1, 1, 1, 2])
            arrays = (directions.ctypes.data, out.ctypes.data)
            driver("run_products")(
                ctypes.byref(self.batch), kernel, *arguments[::2], count, out.shape[1], *arrays
            )

    def _run(self, role: str, state: State, scatter: bool, out: np.ndarray, stride: int) -> None:
        if not len(self.dofs) or not (kernel := kernel_address(self.kernels[role])):
            return
        inputs = [state.u, state.direction, state.past, state.constants, self.data_at(state.constants)]
        arguments, _alive = strided(inputs, [1, 1, 1, 1, 2])
        batch, cases = ctypes.byref(self.batch), math.prod(state.cases)
        driver("run_cases")(batch, kernel, cases, *arguments, scatter, out.ctypes.data, stride)


class Summand(Protocol):
    """A term of a residual."""

    def add_to(self, out: np.ndarray, state: State, role: str = "value") -> None:
        """See `FormTerm`."""


def assemble(terms: Sequence[Summand], state: State, role: str = "value") -> np.ndarray:
    """The sum of the terms as local vectors, (cases..., N)."""
    out = np.zeros((*state.cases, state.u.shape[-1]))
    if role == "tangent" and state.has_one_jacobian and len(out) >= PADDING:
        assert state.direction is not None
        if narrow := [t for t in terms if isinstance(t, FormTerm) and t.dofs.shape[1] < len(out)]:
            directions = by_unknown(state.direction)
            products = aligned_zeros(directions.shape)
            for term in narrow:
                term.add_products(products, state, directions, len(out))
            out[:] = products[:, : len(out)].T
            terms = [each for each in terms if each not in narrow]
    for each in terms:
        each.add_to(out, state, role)
    return out


def padded(count: int) -> int:
    """The next multiple of `PADDING`."""
    return -(-count // PADDING) * PADDING


def by_unknown(vectors: np.ndarray) -> np.ndarray:
    """Local vectors as columns, in `padded` rows."""
    out = aligned_zeros((vectors.shape[1], padded(len(vectors))))
    out[:, : len(vectors)] = vectors.T
    return out


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """An array that starts a line of the cache, so that no vec of a padded row lies across two."""
    memory = np.zeros(math.prod(shape) + PADDING)
    first = -(memory.ctypes.data // memory.itemsize) % PADDING
    return memory[first : first + math.prod(shape)].reshape(shape)
