"""Carries solutions from a coarse mesh to a fine one. They may be curved, and need not be nested."""

from typing import Any

import numpy as np
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.mesh.geometry import locate
from romkit.fem.terms.pointwise import Pointwise, components
from romkit.full.model import FullModel
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm


class Transfer:
    """Interpolates from `coarse`, which this rank holds whole, to this rank's part of `fine`."""

    def __init__(self, coarse: FullModel, fine: FullModel) -> None:
        if coarse.symbols.space.value_shape != fine.symbols.space.value_shape or coarse.box != fine.box:
            raise InputError("the coarse and the fine mesh must have the same fields and the same parameters")
        self.coarse, self.owned = coarse, fine.layout.owned
        self.function = fem.Function(fine.symbols.space)
        self.pointwise = Pointwise(coarse.symbols, [components(coarse.symbols.u)], moves=False)
        self.terms: dict[int, PointTerm] = {}

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """The owned fine vector for a coarse one."""
        self._interpolate(self.function, 0, State(self.coarse.template, self.coarse.layout.local(u)))
        return self.function.x.array[: self.owned].copy()

    def _interpolate(self, function: Any, first: int, state: State) -> int:
        """Fill one field, whose components start at `first`. Return where the next field's start."""
        if function.function_space.ufl_element().is_mixed:
            for index in range(function.function_space.num_sub_spaces):
                first = self._interpolate(function.sub(index), first, state)
            return first
        end = first + function.function_space.value_size

        def values(points: np.ndarray) -> np.ndarray:
            if first not in self.terms:
                mesh = self.coarse.mesh
                cells, reference, _ = locate(mesh, points[: mesh.geometry.dim].T)
                self.terms[first] = self.pointwise.term(cells, reference[:, None])
            return np.ascontiguousarray(self.terms[first].values(state)[:, 0, first:end].T)

        function.interpolate(values)
        return end
