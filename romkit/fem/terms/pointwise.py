"""UFL expressions at arbitrary points.

FFCx fixes an expression's points when it compiles. So the basis functions are tabulated here, and FFCx
gets only the algebra, with a placeholder for each value and reference derivative.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import apply_algebra_lowering, apply_derivatives, apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.algorithms.expand_indices import expand_indices
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.classes import Jacobian, ReferenceGrad, ReferenceValue, SpatialCoordinate

from romkit.errors import InputError
from romkit.fem.mesh.geometry import coordinates, scalar_parts, tabulate
from romkit.fem.mesh.layout import cell_values
from romkit.fem.problem import Expr
from romkit.fem.terms.codegen import Kernels, Source, expression_kernel, identity, placeholder
from romkit.fem.terms.symbols import Symbols, pack
from romkit.kernels.points import PointTerm


def as_expression(item: Any) -> Expr:
    """An expression, a number or a list of those, in UFL."""
    try:
        value = ufl.as_tensor(item) if isinstance(item, list | tuple | np.ndarray) else ufl.as_ufl(item)
    except (TypeError, ValueError):
        value = None
    if not isinstance(value, ufl.classes.Expr) or value.ufl_free_indices:
        raise InputError(
            "a law, a condition, a motion, an initial value, an update, a view or an output at points needs "
            f"a UFL expression without free indices, not this {type(item).__name__}"
        )
    return value


def components(*items: Expr) -> list[Expr]:
    """The scalar components of expressions and numbers, in row-major order."""
    tensors = map(as_expression, items)
    return [t[index] if index else t for t in tensors for index in np.ndindex(t.ufl_shape)]


def from_components(entries: Iterable[Expr], shape: tuple[int, ...]) -> Expr:
    """The inverse of `components`. It takes no more of the entries than the shape has."""
    return as_expression(np.fromiter(entries, object, math.prod(shape)).reshape(shape).tolist())


class Pointwise:
    """Vectors of scalar expressions that share their operands and data.

    Attributes:
        vectors: The expressions, in placeholders and constants alone.
        sources: Where the kernel finds each of those.
    """

    def __init__(
        self,
        symbols: Symbols,
        vectors: list[list[Expr]],
        inputs: dict[Any, Source] | None = None,
        moves: bool = True,
    ) -> None:
        """`inputs` are placeholders of the caller's own. Unless it `moves`, all is on the unmoved mesh."""
        self.symbols, self.sources = symbols, dict(inputs or {})
        self.motion: Any = symbols.motion if moves else None
        self.operands: dict[int, Any] = {}
        self.pasts: dict[int, Any] = {}
        self.fixed: dict[tuple[Any, int], Any] = {}
        self._seen: dict[Any, Any] = {}
        self.vectors = [self._replace(_lower(ufl.as_vector(each or [0.0]))) for each in vectors]
        self.sources |= symbols.sources
        self._refuse_missing_slopes()

    @property
    def data_width(self) -> int:
        """How many numbers of geometry and fixed coefficients a point has."""
        return sum(math.prod(each.ufl_shape) for each in self.fixed.values())

    def kernel(self, vector: Expr) -> str:
        """The statements that evaluate a vector of placeholders."""
        # FFCx finds the mesh through a terminal, which a vector of plain numbers lacks.
        first, *rest = components(vector)
        return expression_kernel(ufl.as_vector([first + self.symbols.zero, *rest]), self.sources)

    def key(self) -> list[object]:
        """What the kernels depend on."""
        marks = [placeholder(self.symbols.domain, each.ufl_shape) for each in self.vectors]
        products = [ufl.dot(vector, mark) for vector, mark in zip(self.vectors, marks, strict=True)]
        form = sum(products, self.symbols.zero) * ufl.dx(self.symbols.domain)
        shapes = [
            each.ufl_shape for each in (*self.vectors, *self.sources) if each not in self.symbols.sources
        ]
        labels = {mark: ("mark", index) for index, mark in enumerate(marks)}
        return [identity(form, self.sources | labels), shapes, len(self.symbols.parameters)]

    def term(self, cells: np.ndarray, points: np.ndarray, entities: np.ndarray | None = None) -> PointTerm:
        """The first vector at reference `points` (E or 1, Q, d) of `cells` (E,), with weights of one."""
        shape, layout = (len(cells), points.shape[1]), self.symbols.layout
        tables = [tabulate(self.symbols.space.ufl_element(), points, order) for order in self.operands]
        dofs = layout.dofs[cells, : None if tables else 0]
        operator = np.concatenate(tables, axis=2) if tables else np.empty((1, shape[1], 0, 0))
        operator = np.broadcast_to(operator, (*shape, *operator.shape[2:]))
        parts = [(terminal, self._data(terminal, order, cells, points)) for terminal, order in self.fixed]
        entities = np.arange(len(cells)) if entities is None else entities
        size = self.vectors[0].ufl_shape[0]
        return PointTerm(
            self.kernels(),
            size,
            entities,
            np.ones(shape),
            dofs,
            operator,
            *pack(parts, shape),
            reads_past=bool(self.pasts),
        )

    def kernels(self) -> Kernels:
        """The value of the first vector and, for a steady problem, its derivative."""
        moving = [(each, offset) for each, (array, offset) in self.sources.items() if array == "u"]

        def tangent() -> str:
            moves = {each: placeholder(self.symbols.domain, each.ufl_shape) for each, _ in moving}
            self.sources |= {moves[each]: ("direction", offset) for each, offset in moving}
            return self.kernel(self.symbols.derivative(self.vectors[0], moves))

        makers = {"value": lambda: self.kernel(self.vectors[0]), "tangent": tangent}
        return Kernels(self.key(), {"value": makers["value"]} if self.symbols.unsteady else makers)

    def _refuse_missing_slopes(self) -> None:
        """A quadrature element has no derivative, though the other fields of its mixed space have."""
        known = {(self.symbols.u, order): each for order, each in self.operands.items()} | self.fixed
        for (terminal, order), symbol in known.items():
            if (
                not isinstance(terminal, ufl.Coefficient)
                or not order
                or not terminal.ufl_element().has_custom_quadrature
            ):
                continue
            element = terminal.ufl_element()
            flat = {index for index, scalar, _, _ in scalar_parts(element) if scalar.is_quadrature}
            for entry in components(*self.vectors):
                for node in ufl.algorithms.extract_type(expand_indices(entry), ufl.classes.Indexed):
                    tensor, indices = node.ufl_operands
                    if tensor == symbol and (not element.is_mixed or int(indices[0]) in flat):
                        raise InputError("a function on a quadrature element has no derivative in space")

    def _data(self, terminal: Any, order: int, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        if isinstance(terminal, str):
            return self.motion.point_data(terminal, order, cells, points)
        if terminal is None:
            values = coordinates(self.symbols.mesh, cells, points, order)
            return values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
        unknowns = cell_values(terminal.function_space, self.symbols.values(terminal), cells)
        return np.einsum(
            "eqkw,...ew->...eqk", tabulate(terminal.ufl_element(), points, order), unknowns, optimize=True
        )

    def _replace(self, node: Any) -> Any:
        if node not in self._seen:
            if isinstance(node, ufl.classes.Restricted | ufl.classes.CellAvg | ufl.classes.FacetAvg):
                raise InputError(
                    "romkit cannot evaluate a side or an average in a law, a condition or an expression "
                    "at points"
                )
            if isinstance(node, ReferenceGrad | ReferenceValue | ufl.classes.GeometricQuantity):
                self._seen[node] = self._placeholder(node)
            elif node._ufl_is_terminal_:
                if isinstance(node, ufl.Constant) and node not in self.sources:
                    self.symbols.register([node])
                self._seen[node] = node
            else:
                self._seen[node] = node._ufl_expr_reconstruct_(*map(self._replace, node.ufl_operands))
        return self._seen[node]

    def _placeholder(self, node: Any) -> Any:
        terminal, order = node, 0
        while not terminal._ufl_is_terminal_:
            terminal, order = terminal.ufl_operands[0], order + isinstance(terminal, ReferenceGrad)
        if isinstance(terminal, SpatialCoordinate | Jacobian):
            terminal, order = None, order + isinstance(terminal, Jacobian)
        elif not isinstance(terminal, ufl.Coefficient):
            raise InputError(
                f"romkit cannot evaluate {type(terminal).__name__} in a law, a condition, a motion or an "
                "expression at points"
            )
        if terminal is None:
            still = self._fixed(None, order, node.ufl_shape)
            return still if self.motion is None else still + self.motion.at_point(self._fixed, order)
        if terminal is self.symbols.u:
            return self._operand(order, node.ufl_shape)
        if (index := self.symbols.past_index(terminal)) is None:
            return self._fixed(terminal, order, node.ufl_shape)
        return self._past(index, order, node.ufl_shape)

    def _fixed(self, terminal: Any, order: int, shape: tuple[int, ...]) -> Any:
        return self._known(self.fixed, (terminal, order), "data", shape)

    def _operand(self, order: int, shape: tuple[int, ...]) -> Any:
        return self._known(self.operands, order, "u", shape)

    def _past(self, index: int, order: int, shape: tuple[int, ...]) -> Any:
        """The pasts have the operands of u, interleaved."""
        count, (_, offset) = len(self.symbols.pasts), self.sources[self._operand(order, shape)]
        if order not in self.pasts:
            self.pasts[order] = placeholder(self.symbols.domain, (*shape, count))
            self.sources[self.pasts[order]] = ("past", offset * count)
        return self.pasts[order][..., index]

    def _known(self, known: dict[Any, Any], key: Any, array: str, shape: tuple[int, ...]) -> Any:
        if key not in known:
            offset = sum(math.prod(each.ufl_shape) for each in known.values())
            known[key] = placeholder(self.symbols.domain, shape)
            self.sources[known[key]] = (array, offset)
        return known[key]


def lone_term(pointwise: Pointwise) -> PointTerm:
    """The first vector of expressions that read nothing from the mesh, as a term of one point."""
    nothing = (np.empty((1, 1, 0, 0)), np.empty((1, 1, 0)), None)
    size = pointwise.vectors[0].ufl_shape[0]
    return PointTerm(pointwise.kernels(), size, np.zeros(1, int), np.ones((1, 1)), None, *nothing)


def _lower(expression: Expr) -> Expr:
    """Rewrite in reference values and derivatives, as FFCx does."""
    differentiate = apply_derivatives.apply_derivatives
    expression = differentiate(apply_algebra_lowering.apply_algebra_lowering(expression))
    expression = apply_function_pullbacks.apply_function_pullbacks(expression)
    for _ in range(2):
        expression = differentiate(apply_geometry_lowering(expression, (Jacobian,)))
    return remove_complex_nodes(expression)
