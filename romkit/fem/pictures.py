"""Builds the picture of a problem's fields."""

import dataclasses

import basix
import numpy as np
from scipy.spatial import Delaunay

from romkit.fem.discretisation import Discretisation
from romkit.fem.mesh.geometry import locate
from romkit.kernels.inputs import State
from romkit.kernels.subsets import join
from romkit.online.fields import Picture, lattice_points

# The corners of a unit square or cube, in VTK's order.
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def sampled_places(model: Discretisation, chosen: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Where the picture at some `constants` draws the midpoints of this rank's `chosen` entities."""
    cells, points, _ = locate(model.mesh, model.entities.midpoints[chosen])
    state = State(constants, np.zeros(model.layout.size))
    return model.drawing.pointwise.term(cells, points[:, None]).values(state)[:, 0, :3]


def picture(model: Discretisation, most: int | None = None) -> Picture:
    """The picture of the whole mesh, or of the first `most` cells of each rank, on every rank."""
    mesh, element = model.mesh, model.symbols.space.ufl_element()
    degree = max(element.embedded_superdegree, mesh.ufl_domain().ufl_coordinate_element().degree)
    points, pieces = _lattice(mesh.basix_cell(), min(degree, 2))
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)[:most]
    term = model.drawing.pointwise.term(cells, points[None])
    term = join(dataclasses.replace(term, dofs=model.layout.places[term.dofs]), model.comm)
    return Picture(term, model.drawing.sizes, mesh.basix_cell().name, pieces)


def _lattice(cell: basix.CellType, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally spaced points of the reference cell, and the small cells between them."""
    corners, dimension = basix.geometry(cell).shape
    grid = lattice_points(cell.name, divisions)
    if dimension > 1 and corners == dimension + 1:
        pieces = Delaunay(grid).simplices.astype(np.int64)
        volumes = np.linalg.det(grid[pieces[:, 1:]] - grid[pieces[:, :1]])
        pieces[volumes < 0, :2] = pieces[volumes < 0, 1::-1]
        return grid / divisions, pieces[np.abs(volumes) > 0.5]
    origins = grid[grid.max(1) < divisions]
    pieces = (origins[:, None] + _CORNERS[:corners, :dimension]) @ (divisions + 1) ** np.arange(dimension)[
        ::-1
    ]
    return grid / divisions, pieces
