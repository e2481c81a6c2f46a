"""A law on a mesh that moves, as one whose strain is the same for any shape."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.expand_indices import expand_indices

from romkit.errors import InputError
from romkit.fem.mesh.entities import Selection, reference_rule
from romkit.fem.mesh.geometry import coordinates
from romkit.fem.problem import Expr, Law, Response
from romkit.fem.terms.codegen import placeholder
from romkit.fem.terms.pointwise import as_expression, components, from_components
from romkit.fem.terms.symbols import Symbols


@dataclass(frozen=True)
class _Pulled(Response):
    """`own` is the user's."""

    own: Any = None


class MovedLaw:
    """The new strain lists values and reference gradients of u. The response makes the user's strain of
    those, and returns the stress that works on them, weighted by how the entity has grown.

    Attributes:
        axes: A placeholder for the entity's axes in its reference cell, or None for a point.
    """

    def __init__(self, law: Law, symbols: Symbols, selection: Selection) -> None:
        self.given, self.symbols, self.selection = law, symbols, selection
        mesh, u = symbols.mesh, symbols.u
        if any(each.pullback != ufl.identity_pullback for each in _leaves(u.ufl_element())):
            raise InputError("on a mesh that moves, a law needs Lagrange elements, and not H(div) or H(curl)")
        self._strain = [expand_indices(ufl.algorithms.expand_derivatives(e)) for e in components(law.strain)]
        places = list(np.ndindex(u.ufl_shape))
        slopes = ufl.dot(ufl.grad(u), ufl.Jacobian(mesh))
        self._values = [index for index in places if self._reads(u, index)]
        self._slopes = [index for index in places if self._reads(ufl.grad(u), index)]
        entries = components(
            *[u[i] if i else u for i in self._values], *[slopes[*i, :] for i in self._slopes]
        )
        self.law = dataclasses.replace(law, response=self._respond, strain=ufl.as_vector(entries), weight=1.0)
        self.dimension, self.axes, self._weight = selection.dimension, None, as_expression(law.weight)
        if self.dimension:
            self.axes = placeholder(symbols.domain, (mesh.topology.dim, self.dimension))
            tangents = ufl.Jacobian(mesh) * self.axes
            self._weight *= ufl.sqrt(ufl.det(tangents.T * tangents))

    def quantity(self, given: Callable[[Response], Expr]) -> Callable[[Any], Expr]:
        """An integrand of the user's response, as one of the new law's."""
        return lambda response: self._weight * given(dataclasses.replace(response.own, state=response.state))

    def data(self, points: np.ndarray) -> np.ndarray:
        """The values of `axes`, (E, Q, columns). They span a measure of one on the unmoved mesh."""
        selection, mesh = self.selection, self.symbols.mesh
        axes = reference_rule(mesh.basix_cell(), self.dimension, 1)[2].swapaxes(1, 2)
        axes = (axes if selection.kind == "cell" else axes[selection.local[:, 0]])[:, None]
        tangents = coordinates(mesh, selection.cells[:, 0], points, 1) @ axes
        lengths = np.linalg.det(tangents.swapaxes(2, 3) @ tangents) ** (0.5 / max(self.dimension, 1))
        return (axes / lengths[..., None, None]).reshape(*lengths.shape, math.prod(axes.shape[2:]))

    def _reads(self, tensor: Expr, index: tuple[int, ...]) -> bool:
        """Whether the strain holds a component of u, or of its gradient."""
        waiting = list(self._strain)
        while waiting:
            node = waiting.pop()
            whole, place = node.ufl_operands if isinstance(node, ufl.classes.Indexed) else (node, ())
            if whole == tensor and tuple(map(int, place))[: len(index)] == index:
                return True
            if not isinstance(whole, ufl.classes.Grad):
                waiting += node.ufl_operands
        return False

    def _respond(self, operands: Expr, state: dict[str, Expr], unknowns: Expr) -> Response:
        strain = self._strain_of([operands[i] for i in range(len(operands))])
        shaped = from_components(strain, self.given.strain.ufl_shape)
        own = self.given.response(ufl.variable(shaped), state, unknowns)
        if len(stress := components(own.stress)) != len(strain):
            raise InputError(f"a law's stress has {len(stress)} components; it needs {len(strain)}")
        columns = [self._strain_of(row) for row in np.eye(len(operands)).tolist()]
        forces = [self._weight * sum(a * b for a, b in zip(stress, each, strict=True)) for each in columns]
        return _Pulled(ufl.as_vector(forces), own.state, own.residual, own.bracket, own.guess, own)

    def _strain_of(self, operands: list[Expr]) -> list[Expr]:
        u, mesh, rest = self.symbols.u, self.symbols.mesh, iter(operands)
        values, slopes = (np.zeros(shape, dtype=object) for shape in (u.ufl_shape, ufl.grad(u).ufl_shape))
        for index in self._values:
            values[index] = next(rest)
        for index in self._slopes:
            reference = [next(rest) for _ in range(mesh.topology.dim)]
            for axis in range(mesh.geometry.dim):
                slopes[*index, axis] = sum(
                    e * ufl.JacobianInverse(mesh)[i, axis] for i, e in enumerate(reference)
                )
        mapping = {ufl.grad(u): as_expression(slopes.tolist()), u: as_expression(values.tolist())}
        return [ufl.replace(each, mapping) for each in self._strain]


def _leaves(element: Any) -> list[Any]:
    return [leaf for each in element.sub_elements for leaf in _leaves(each)] or [element]
