"""Spreads a motion of the boundary into the domain."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl.algorithms.expand_indices import expand_indices
from ufl.corealg.traversal import traverse_unique_terminals

from romkit.errors import InputError
from romkit.fem.problem import Expr, Instant
from romkit.fem.separation import ONE, Separation
from romkit.fem.terms.pointwise import as_expression, components

_SOLVER = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-14, "ksp_error_if_not_converged": True}
# How often the cells that deform most are stiffened, and the share of the mean strain that any cell counts.
_PASSES, _LEAST_STRAIN = 2, 0.2


def extend(mesh: dolfinx.mesh.Mesh, motions: Mapping[int, Expr], facet_tags: dolfinx.mesh.MeshTags) -> Expr:
    """A `mesh_motion`, from the motions of some tagged facets. The rest of the boundary stays.

    Each motion is a displacement: a UFL vector of position and constants. A node that two tags share follows
    the later one.

    Inside, each component solves Laplace's equation, with a stiffness that evens out how much cells deform.
    A part that is no sum of constants times shapes, such as sin(k x), is evaluated inside too, and fades by
    such a solution.
    """
    if not isinstance(facet_tags, dolfinx.mesh.MeshTags) or facet_tags.dim != mesh.topology.dim - 1:
        raise InputError("extend needs the MeshTags of the mesh's facets")
    if not (isinstance(motions, Mapping) and motions and all(isinstance(each, Integral) for each in motions)):
        raise InputError("extend needs a dictionary {tag: motion}, whose tags are whole numbers")
    spreading, dimension = _Spreading(mesh, list(motions), facet_tags), mesh.geometry.dim
    data: dict[tuple[int, Expr], np.ndarray] = {}
    for holder, (tag, motion) in enumerate(motions.items()):
        if (shape := as_expression(motion).ufl_shape) != (dimension,):
            raise InputError(f"the motion of the tag {tag} has the shape {shape}, not ({dimension},)")
        for axis, entry in enumerate(components(motion)):
            for factor, shape in _pieces(entry):
                values = np.where(spreading.holders == holder, spreading.values(shape), 0.0)
                data[axis, factor] = data.get((axis, factor), 0.0) + values
    for _ in range(_PASSES):
        spreading.stiffen([spreading.inside(values) for values in data.values()])
    entries = [0.0] * dimension
    for (axis, factor), values in data.items():
        entries[axis] += factor * spreading.inside(values)
    return ufl.as_vector(entries)


def _pieces(entry: Expr) -> list[tuple[Expr, Expr]]:
    """Factors, and the fixed shapes that they multiply."""
    entry = expand_indices(ufl.algorithms.expand_derivatives(entry))
    terminals = list(traverse_unique_terminals(entry))
    placed = [each for each in terminals if isinstance(each, ufl.Coefficient | ufl.classes.GeometricQuantity)]
    if any(not isinstance(each, ufl.Coefficient | ufl.SpatialCoordinate) for each in placed):
        raise InputError("a node has no normal and no cell size; write its motion in its position")
    pieces = Separation([each for each in terminals if isinstance(each, ufl.Constant)], placed).pieces(entry)
    return [
        (factor * shape, ONE) if varies else (factor, shape) for (factor, varies), shape in pieces.items()
    ]


class _Spreading:
    """All shapes share one stiffness, so that those which cancel on the boundary cancel inside.

    Attributes:
        holders: The place of the tag that moves each node, or -1.
    """

    def __init__(self, mesh: Any, tags: list[int], facet_tags: Any) -> None:
        element, dimension = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0], facet_tags.dim
        self.mesh, self.space = mesh, fem.functionspace(mesh, element)
        self.data, self.stiffness = fem.Function(self.space), fem.Function(fem.functionspace(mesh, ("DG", 0)))
        self.stiffness.x.array[:] = 1.0
        mesh.topology.create_connectivity(dimension, dimension + 1)
        self.holders = np.full(len(self.data.x.array), -1)
        for index, tag in enumerate(tags):
            if not mesh.comm.allreduce(len(facets := facet_tags.find(tag))):
                raise InputError(f"no facet has the tag {tag}")
            self.holders[fem.locate_dofs_topological(self.space, dimension, facets)] = index
        outside = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        edge = fem.locate_dofs_topological(self.space, dimension, outside)
        self._held = np.union1d(edge, np.flatnonzero(self.holders >= 0)).astype(np.int32)
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self._problem = LinearProblem(
            self.stiffness * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=2 * element.degree),
            fem.Constant(mesh, 0.0) * v * ufl.dx,
            bcs=[fem.dirichletbc(self.data, self._held)],
            petsc_options=_SOLVER,
            petsc_options_prefix="romkit_extend_",
        )

    def values(self, shape: Expr) -> np.ndarray:
        """A scalar at each node."""
        if isinstance(shape, ufl.classes.RealValue):
            return np.full(len(self.holders), float(shape))
        return _interpolated(shape, self.space)

    def inside(self, values: np.ndarray) -> fem.Function:
        """The function that has these values on the boundary."""
        self.data.x.array[:], function = values, Instant(self.space, name="extension")
        function.x.array[:] = self._problem.solve().x.array
        function.x.array[self._held] = values[self._held]
        return function

    def stiffen(self, shapes: list[fem.Function]) -> None:
        """Multiply each cell's stiffness by its strain. In a row of cells, that makes all strains alike."""
        volume, strains = self._integral(1.0), np.full(len(self.stiffness.x.array), _LEAST_STRAIN**2)
        for shape in shapes:
            square = ufl.dot(ufl.grad(shape), ufl.grad(shape))
            # The second term keeps the round-off of a mere shift from counting as a strain.
            scale = self._integral(square) + self._integral(shape**2) / volume ** (2 / self.mesh.topology.dim)
            if scale > 0:
                strains += _interpolated(square, self.stiffness.function_space) * volume / scale / len(shapes)
        self.stiffness.x.array[:] *= np.sqrt(strains)

    def _integral(self, integrand: Expr) -> float:
        return self.mesh.comm.allreduce(fem.assemble_scalar(fem.form(integrand * ufl.dx(self.mesh))))


def _interpolated(expression: Expr, space: fem.FunctionSpace) -> np.ndarray:
    function = fem.Function(space)
    function.interpolate(fem.Expression(expression, space.element.interpolation_points, space.mesh.comm))
    return function.x.array.copy()
