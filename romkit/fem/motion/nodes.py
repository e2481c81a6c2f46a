"""The displacement of the mesh's nodes, as kernels and expressions at points get it."""

import math
from collections.abc import Callable
from typing import Any

import basix
import numpy as np
import ufl

from romkit.errors import InputError
from romkit.fem.mesh.geometry import tabulate
from romkit.fem.problem import Expr, Tabulated
from romkit.fem.terms.pointwise import Pointwise, as_expression, components, from_components
from romkit.fem.terms.symbols import Symbols
from romkit.kernels.points import PointTerm


class Motion:
    """A problem's `mesh_motion`. Each cell evaluates it at its own nodes, so a model needs it nowhere else.

    Attributes:
        element: The scalar element of the mesh's geometry.
        kernels: The displacement of one node, with three components.
        width: The data that those read.
        constants: Those in the expression.
    """

    def __init__(self, expression: Expr, symbols: Symbols) -> None:
        self.symbols, self.dimension = symbols, symbols.mesh.geometry.dim
        if (shape := as_expression(expression).ufl_shape) != (self.dimension,):
            raise InputError(
                f"mesh_motion has the shape {shape}; the mesh needs a vector of {self.dimension}"
            )
        entries = components(expression) + [0.0] * (3 - self.dimension)
        self.pointwise = pointwise = Pointwise(symbols, [entries], moves=False)
        self.constants = constants = ufl.algorithms.analysis.extract_constants(pointwise.vectors[0])
        steady = set(symbols.parameters) - set(symbols.signals)
        is_timed = any(symbols.varies(each) and each not in steady for each in constants)
        if pointwise.operands or is_timed or any(isinstance(f, Tabulated) for f, _ in pointwise.fixed):
            raise InputError(
                "mesh_motion may depend on position, parameters and fixed functions; not on u or time, "
                "nor on a signal"
            )
        self.element = symbols.domain.ufl_coordinate_element().sub_elements[0]
        self.kernels = pointwise.kernels()
        self.width = pointwise.data_width

    @property
    def frames(self) -> list[list[int]]:
        """Vertices of a cell, each with its neighbours. One will do for a simplex, whose strain is even."""
        edges = basix.topology(self.symbols.mesh.basix_cell())[1]
        vertices = sorted({vertex for edge in edges for vertex in edge})
        frames = [[each, *[sum(edge) - each for edge in edges if each in edge]] for each in vertices]
        return frames[:1] if len(frames[0]) == len(vertices) else frames

    def term(self, cells: np.ndarray) -> PointTerm:
        """The displacement at each node of some cells."""
        return self.pointwise.term(cells, self.element.basix_element.points[None])

    def data(self, cells: np.ndarray) -> np.ndarray:
        """(cells, nodes, width)."""
        return self.term(cells).data

    def at_point(self, fixed: Callable[[str, int, tuple[int, ...]], Any], order: int) -> Expr:
        """The displacement within a cell, or a reference derivative of it. `fixed` makes placeholders for
        what `point_data` gives."""
        count, axes = self.element.dim, (self.symbols.mesh.topology.dim,) * order
        table, moves = fixed("table", order, (*axes, count)), [self._at_node(fixed, n) for n in range(count)]
        entries = np.empty((self.dimension, *axes), dtype=object)
        for axis, *rest in np.ndindex(entries.shape):
            entries[axis, *rest] = sum(table[*rest, node] * moves[node][axis] for node in range(count))
        return ufl.as_tensor(entries.tolist())

    def point_data(self, name: str, order: int, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(cells, points, columns): the geometry's basis there, or the data of all the cell's nodes."""
        values = tabulate(self.element, points, order) if name == "table" else self.data(cells)[:, None]
        columns = math.prod(values.shape[2:])
        return np.broadcast_to(
            values.reshape(*values.shape[:2], columns), (len(cells), points.shape[1], columns)
        )

    def _at_node(self, fixed: Callable[[str, int, tuple[int, ...]], Any], node: int) -> Expr:
        mapping = {}
        for each in self.pointwise.fixed.values():
            data = fixed("nodes", 0, (self.element.dim, self.width))
            _, offset = self.pointwise.sources[each]
            entries = (data[node, place] for place in range(offset, self.width))
            mapping[each] = from_components(entries, each.ufl_shape)
        return ufl.replace(self.pointwise.vectors[0], mapping)
