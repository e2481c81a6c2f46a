"""An expression at points, and the driver that runs its kernels."""

import ctypes
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from romkit.kernels.compiler import function, kernel_address
from romkit.kernels.inputs import State, Timeline, by_past, strided
from romkit.kernels.structs import mirror_checks

_SOURCE = Path(__file__).with_name("points.c")
_SIGNATURES = {"evaluate": "ppiipipipipipip", "respond": "ppppiippppppp"}


class Widths(ctypes.Structure):
    """Mirrors `widths` in points.h."""

    _fields_ = [(name, ctypes.c_int64) for name in ("u", "direction", "past", "data", "out")]


@functools.cache
def driver(name: str) -> Callable[..., int]:
    """A function of points.c."""
    return function(_SOURCE, name, _SIGNATURES[name], further=mirror_checks("widths", Widths))


@dataclass(frozen=True, eq=False)
class PointTerm:
    """An expression at Q points in each of E entities, as a function of K operands that are linear in u.

    Attributes:
        kernels: C statements by role: `value`, and `tangent` along both u and the parameters.
        size: The components of the value.
        entities: (E,) the place of each in a list of entities or points.
        weights: (E, Q) quadrature weights.
        dofs: (E, width) where each finds its unknowns in the local vector. None in a reduced model,
            where all read the vector's first entries: the reduced coordinates.
        operator: (E, Q, K, width) the matrix B from those unknowns to the operands.
        data: (E, Q, W) geometry and fixed coefficients.
        timeline: The part of `data` that varies in time.
        reads_past: Whether the kernel also gets the operands of each past, interleaved.
    """

    kernels: Mapping[str, str]
    size: int
    entities: np.ndarray
    weights: np.ndarray
    dofs: np.ndarray | None
    operator: np.ndarray
    data: np.ndarray
    timeline: Timeline | None
    reads_past: bool = field(default=False, kw_only=True)

    def data_at(self, constants: np.ndarray) -> np.ndarray:
        """`data` for a time step."""
        return self.data if self.timeline is None else self.timeline.fill(self.data, constants)

    def operands(self, u: np.ndarray) -> np.ndarray:
        """Bu, (cases..., E, Q, K)."""
        count, points, operands, width = self.operator.shape
        if self.dofs is None:
            values = u[..., :width] @ self.operator.reshape(count * points * operands, width).T
        else:
            blocks = self.operator.reshape(count, points * operands, width)
            values = np.atleast_2d(u)[:, self.dofs].transpose(1, 0, 2) @ blocks.transpose(0, 2, 1)
            values = values.transpose(1, 0, 2)
        return values.reshape(*u.shape[:-1], count, points, operands)

    def reduced(self, basis: np.ndarray) -> Self:
        """The term as a function of the coordinates in a `basis` of local vectors."""
        return replace(
            self, dofs=None, operator=self.operator @ basis[:, self.dofs].transpose(1, 2, 0)[:, None]
        )

    def values(self, state: State, role: str = "value") -> np.ndarray:
        """The expression at each point, (cases..., E, Q, size)."""
        direction = None if state.direction is None else self.operands(state.direction)
        past = None
        if self.reads_past:
            assert state.past is not None
            past = by_past(self.operands, state.past, state.pasts)
        return self.call(role, state.constants, self.operands(state.u), direction, past)

    def elements(self, state: State, role: str = "value") -> np.ndarray:
        """The weighted sum over each entity's points, (cases..., E, size)."""
        return np.einsum("...eqs,eq->...es", self.values(state, role), self.weights)

    def call(
        self,
        role: str,
        constants: np.ndarray,
        operands: np.ndarray,
        direction: np.ndarray | None = None,
        past: np.ndarray | None = None,
        size: int | None = None,
    ) -> np.ndarray:
        """Run a kernel on given operands. Arrays are (cases..., E, Q, components)."""
        arrays = [operands, direction, past, self.data_at(constants)]
        cases = max([constants.shape[:-1], *[each.shape[:-3] for each in arrays if each is not None]])
        out = np.empty((*cases, *self.weights.shape, size or self.size))
        widths = ctypes.byref(Widths(*[0 if each is None else each.shape[-1] for each in (*arrays, out)]))
        arguments, _alive = strided([*arrays[:3], constants, arrays[3]], [3, 3, 3, 1, 3])
        kernel, count = kernel_address(self.kernels[role]), self.weights.size
        driver("evaluate")(kernel, widths, count, math.prod(cases), *arguments, out.ctypes.data)
        return out
