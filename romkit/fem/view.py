"""Builds the picture of a problem's fields."""

import dataclasses
import itertools
import math

import basix
import numpy as np
import ufl
from scipy.spatial import Delaunay

from romkit.fem.model import FullModel
from romkit.fem.pointwise import Pointwise, components
from romkit.kernels.subsets import join
from romkit.online.fields import Picture

# The corners of a unit square or cube, in VTK's order.
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def picture(model: FullModel) -> Picture:
    """The picture of the whole mesh, on every rank."""
    mesh, u, view = model.mesh, model.symbols.u, model.problem.view
    element = u.ufl_element()
    parts = {f"{u.name}_{index}": part for index, part in enumerate(ufl.split(u))} if element.is_mixed else {u.name: u}
    fields = dict(view.fields) or {("u" + name[1:] if u.name == "f" else name): part for name, part in parts.items()}
    position = components(ufl.SpatialCoordinate(mesh) if view.position is None else view.position)
    values = [*position, *[0.0] * (3 - len(position)), *components(*fields.values())]

    degree = max(element.embedded_subdegree, mesh.ufl_domain().ufl_coordinate_element().degree)
    points, pieces = _lattice(mesh.basix_cell(), 1 if degree < 2 and element.embedded_superdegree < 4 else 2)
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
    term = Pointwise(model.symbols, [components(*values)]).term(cells, points[None])
    term = join(dataclasses.replace(term, dofs=model.layout.places[term.dofs]), model.comm)
    sizes = {name: math.prod(ufl.as_ufl(each).ufl_shape) for name, each in fields.items()}
    return Picture(term, sizes, mesh.basix_cell().name, pieces)


def _lattice(cell: basix.CellType, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally spaced points of the reference cell, and the small cells between them."""
    corners, dimension = basix.geometry(cell).shape
    grid = np.array(list(itertools.product(range(divisions + 1), repeat=dimension)))
    if dimension > 1 and corners == dimension + 1:
        grid = grid[grid.sum(1) <= divisions]
        pieces = Delaunay(grid).simplices.astype(np.int64)
        volumes = np.linalg.det(grid[pieces[:, 1:]] - grid[pieces[:, :1]])
        pieces[volumes < 0, :2] = pieces[volumes < 0, 1::-1]
        return grid / divisions, pieces[np.abs(volumes) > 0.5]
    origins = grid[grid.max(1) < divisions]
    pieces = (origins[:, None] + _CORNERS[:corners, :dimension]) @ (divisions + 1) ** np.arange(dimension)[::-1]
    return grid / divisions, pieces
