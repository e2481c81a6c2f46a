"""A law with internal variables at points: its response, forces and stiffness."""

import ctypes
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from romkit.kernels.compiler import kernel_address
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm, Widths, driver
from romkit.kernels.strains import Strains

# Steps of a trajectory, and entities, that are worked on together.
_STEPS, _ENTITIES = 16, 128


@dataclass(frozen=True)
class LawPoint:
    """A law's answer at every point: arrays (E, Q, components)."""

    strain: np.ndarray
    unknowns: np.ndarray
    response: np.ndarray
    state: np.ndarray


@dataclass(frozen=True, eq=False)
class LawTerm(PointTerm):
    """A law with internal variables. Its operands are the strain, and its value is the stress or an output.

    Its kernels are `start` (a bracket or a guess), `residual` (g and ∂g/∂z), `value` (with the new state)
    and `tangent` (the derivatives of stress and g by strain and z). An output's has `initial` in place of
    that: `value` for the state as it was before the step.

    Attributes:
        initial: (S,) the initial state.
        unknowns: The number of local unknowns z.
        bracketed: Whether `start` gives a bracket.
        geometry: (E, Q, K, R). If given, B is this times `operator`, which then repeats one table of R
            values and derivatives on the reference cell.
    """

    initial: np.ndarray
    unknowns: int
    bracketed: bool
    geometry: np.ndarray | None = None

    def operands(self, u: np.ndarray) -> np.ndarray:
        if self.geometry is None:
            return super().operands(u)
        return self._strains.apply(u.take(np.asarray(self.dofs), -1))

    def reduced(self, basis: np.ndarray) -> Self:
        term = super().reduced(basis)
        return replace(term, operator=self._with_geometry(term.operator), geometry=None)

    def initial_state(self) -> np.ndarray:
        """The state before the first step."""
        return np.tile(self.initial, (*self.weights.shape, 1))

    def respond(
        self, constants: np.ndarray, strain: np.ndarray, state: np.ndarray, data: np.ndarray
    ) -> LawPoint:
        """Take one step from `state`. Where the local solve fails, the response is NaN."""
        strain, data = np.ascontiguousarray(strain), np.ascontiguousarray(data)
        respond, shapes = self._responder
        results = [np.empty(shape) for shape in shapes]
        addresses = [each.ctypes.data for each in (strain, state, data, constants, *results)]
        respond(*addresses)
        return LawPoint(strain, *results)

    def forces(self, stress: np.ndarray) -> np.ndarray:
        """Bᵀσ of each entity with the quadrature weights: (cases..., E, Q, K) to (cases..., E, width)."""
        count, points, operands, width = self.operator.shape
        cases = stress.shape[:-3]
        weighted = stress * self.weights[..., None]
        if self.geometry is not None:
            return self._strains.transpose(weighted)
        weighted = weighted.reshape(math.prod(cases), count, points * operands)
        forces = weighted.transpose(1, 0, 2) @ self.operator.reshape(count, points * operands, width)
        return forces.transpose(1, 0, 2).reshape(*cases, count, width)

    def add_to(self, out: np.ndarray, stress: np.ndarray) -> None:
        """Add the internal forces into a local vector."""
        out += np.bincount(np.ravel(np.asarray(self.dofs)), self.forces(stress).ravel(), len(out))

    def moduli(self, constants: np.ndarray, point: LawPoint, state: np.ndarray) -> np.ndarray:
        """The consistent tangent C at each point, (E, Q, K, K)."""
        (count, points), k = self.weights.shape, self.size
        total = k + self.unknowns
        blocks = self.call("tangent", constants, point.strain, point.unknowns, state, total**2)
        blocks = blocks.reshape(count, points, total, total)
        moduli = blocks[..., :k, :k]
        # The implicit function theorem: z follows the strain so that g stays zero.
        if self.unknowns == 1:
            moduli = moduli - blocks[..., :k, k:] * (blocks[..., k:, :k] / blocks[..., k:, k:])
        elif self.unknowns:
            try:
                moduli = moduli - blocks[..., :k, k:] @ np.linalg.solve(
                    blocks[..., k:, k:], blocks[..., k:, :k]
                )
            except np.linalg.LinAlgError:
                moduli = np.full_like(moduli, np.nan)
        return moduli

    def add_products(self, out: np.ndarray, moduli: np.ndarray, directions: np.ndarray) -> None:
        """Add BᵀCB times each of some local vectors into the rows of `out`."""
        for row, direction in zip(out, directions, strict=True):
            self.add_to(row, np.einsum("eqij,eqj->eqi", moduli, self.operands(direction)))

    def stiffness(self, moduli: np.ndarray) -> np.ndarray:
        """BᵀCB of each entity, (E, width, width)."""
        (count, points, _, width), k = self.operator.shape, self.size
        moduli = moduli * self.weights[..., None, None]
        out = np.empty((count, width, width))
        for first in range(0, count, _ENTITIES):
            part = slice(first, first + _ENTITIES)
            operator = self._with_geometry(self.operator[part], part)
            left = operator.reshape(-1, points * k, width)
            out[part] = left.transpose(0, 2, 1) @ (moduli[part] @ operator).reshape(left.shape)
        return out

    def values(self, state: State, role: str = "value") -> np.ndarray:
        """The response along a trajectory, whose steps are the cases of `state`: (steps, E, Q, size)."""
        out = np.empty((len(state.u), *self.weights.shape, self.size))
        memory = self.initial_state()
        for first in range(0, len(out), _STEPS):
            for step, strain in enumerate(self.operands(state.u[first : first + _STEPS]), first):
                constants = state.constants[step]
                point = self.respond(constants, strain, memory, self.data_at(constants))
                out[step], memory = point.response, point.state
        return out

    def _with_geometry(self, operator: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        return operator if self.geometry is None else self.geometry[part] @ operator

    @functools.cached_property
    def _responder(self) -> tuple[Callable[..., int], list[tuple[int, ...]]]:
        """The driver with its fixed arguments, and the shapes of its results."""
        sizes = (self.unknowns, self.size, len(self.initial))
        strains = (self.operator if self.geometry is None else self.geometry).shape[2]
        widths = ctypes.pointer(
            Widths(u=strains, direction=sizes[0], past=sizes[2], data=self.data.shape[-1], out=self.size)
        )
        kernels = [kernel_address(self.kernels[role]) for role in ("start", "residual", "value")]
        respond = functools.partial(driver("respond"), *kernels, widths, self.bracketed, self.weights.size)
        return respond, [(*self.weights.shape, size) for size in sizes]

    @functools.cached_property
    def _strains(self) -> Strains:
        assert self.geometry is not None
        return Strains(self.geometry, self.operator[0])
