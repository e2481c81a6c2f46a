"""Dirichlet data as a function of the parameters and the time."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.layout import cell_dofs
from romkit.fem.pointwise import Pointwise, components
from romkit.fem.problem import Dirichlet
from romkit.fem.symbols import Symbols
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm


class Conditions:
    """The conditions of a problem. Where two overlap, the later one holds, as in DOLFINx.

    Attributes:
        fixed: The mask of the owned unknowns that have data.
        counts: How many of this rank's unknowns each condition holds.
        terms: The expressions that the data are interpolated from.
    """

    def __init__(self, conditions: Any, symbols: Symbols) -> None:
        conditions = (
            conditions if isinstance(conditions, list | tuple) else [] if conditions is None else [conditions]
        )
        self.layout = symbols.layout
        self._parts = [
            _Expression(c, symbols) if isinstance(c, Dirichlet) else _Native(c, symbols) for c in conditions
        ]
        self.terms: list[PointTerm] = [part.term for part in self._parts if isinstance(part, _Expression)]
        marked = np.zeros(len(self.layout.numbers), dtype=bool)
        for part in self._parts:
            marked[part.dofs] = True
        self.fixed, self.counts = marked[: self.layout.owned], [len(part.dofs) for part in self._parts]

    def values(self, constants: np.ndarray) -> np.ndarray:
        """An owned vector that holds the data, and zero elsewhere."""
        out = np.zeros(len(self.layout.numbers))
        for part in self._parts:
            out[part.dofs] = part.values(constants)
        return out[: self.layout.owned]


class _Native:
    """A DOLFINx condition: fixed values, or a constant that may be a parameter or the time."""

    def __init__(self, condition: Any, symbols: Symbols) -> None:
        if not isinstance(condition, fem.DirichletBC):
            raise InputError(
                f"bcs holds a {type(condition).__name__}; use fem.dirichletbc or romkit.Dirichlet"
            )
        space = getattr(condition.function_space, "_cpp_object", condition.function_space)
        if not symbols.space._cpp_object.contains(space):
            raise InputError(
                "a Dirichlet condition is not on the unknown's space, or on one of its subspaces"
            )
        self.dofs, array = condition.dof_indices()[0], np.zeros(len(symbols.layout.numbers))
        condition.set(array)
        self.fixed, self.slot = array[self.dofs], None
        for constant, (_, slot) in symbols.sources.items():
            if (
                isinstance(constant, fem.Constant)
                and symbols.varies(constant)
                and _holds(condition, constant)
            ):
                symbols.register([constant])
                self.slot = slot

    def values(self, constants: np.ndarray) -> np.ndarray:
        return self.fixed if self.slot is None else constants[self.slot]


def _holds(condition: fem.DirichletBC, constant: fem.Constant) -> bool:
    return getattr(condition.g, "_cpp_object", condition.g) is constant._cpp_object


class _Expression:
    """A UFL expression, interpolated in the cells that touch the condition."""

    def __init__(self, condition: Dirichlet, symbols: Symbols) -> None:
        space = symbols.space if condition.space is None else condition.space
        if not symbols.space._cpp_object.contains(space._cpp_object):
            raise InputError("a romkit.Dirichlet's space must be the unknown's, or one of its subspaces")
        if (shape := ufl.as_ufl(condition.value).ufl_shape) != tuple(space.value_shape):
            raise InputError(f"a romkit.Dirichlet's value has the shape {shape}, not {space.value_shape}")
        dofs = np.asarray(condition.dofs, dtype=int)
        size = space.dofmap.bs
        self.dofs = dofs[0] if dofs.ndim == 2 else (dofs[:, None] * size + np.arange(size)).ravel()
        self.cells = np.flatnonzero(np.isin(cell_dofs(space), self.dofs).any(1)).astype(np.int32)
        self.whole = self.function = fem.Function(symbols.space)
        for index in space.component():
            self.function = self.function.sub(index)
        pointwise = Pointwise(symbols, [components(condition.value)])
        if pointwise.operands or any(hasattr(terminal, "lagged") for terminal, _ in pointwise.fixed):
            raise InputError("a romkit.Dirichlet's value cannot depend on u or on a History")
        self.term = pointwise.term(self.cells, space.element.interpolation_points[None])
        self.values(symbols.template)

    def values(self, constants: np.ndarray) -> np.ndarray:
        values = self.term.values(State(constants, np.empty(0))).reshape(-1, self.term.size)
        self.function.interpolate(lambda _: np.ascontiguousarray(values.T), self.cells)
        return self.whole.x.array[self.dofs]
