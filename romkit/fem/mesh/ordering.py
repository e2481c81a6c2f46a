"""Orders of a mesh's cells and of their vertices: as in its input, or by position."""

from collections.abc import Iterator
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from romkit.fem.mesh.collectives import gather_rows, scatter_rows
from romkit.fem.mesh.geometry import cell_nodes
from romkit.fem.mesh.refinement import is_refined
from romkit.fem.mesh.symmetry import symmetries

# Coordinates are taken as equal if they differ by this share of the largest: some hundred roundings.
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Order:
    """An order of the cells, for this rank's own and its ghosts.

    Attributes:
        numbers: (cells,) the place of each among the cells of all ranks.
        vertices: (cells, corners) the local numbers of a cell's first, second, ... vertex.
    """

    numbers: np.ndarray
    vertices: np.ndarray

    @classmethod
    def of_cells(cls, mesh: Mesh, numbers: np.ndarray) -> "Order":
        """An order that leaves the vertices of each cell as they are."""
        corners = len(basix.geometry(mesh.basix_cell()))
        return cls(numbers, np.broadcast_to(np.arange(corners), (len(numbers), corners)))

    def groups(self) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
        """Each order of vertices that occurs, with its cells."""
        codes = _codes(self.vertices)
        for code in np.unique(codes):
            cells = np.flatnonzero(codes == code)
            yield tuple(self.vertices[cells[0]].tolist()), cells


def input_order(mesh: Mesh) -> Order | None:
    """The order of the mesh's input. A submesh has none."""
    try:
        numbers = np.array(mesh.topology.original_cell_index)
    except RuntimeError:
        return None
    complete = mesh.comm.allreduce(len(numbers) == len(mesh.geometry.dofmaps[0]), MPI.LAND)
    return Order.of_cells(mesh, numbers) if complete else None


def lasting_input_order(mesh: Mesh) -> Order | None:
    """The same, unless it is known to depend on the partition."""
    order = input_order(mesh)
    return None if order is None or is_refined(mesh) else order


def position_order(mesh: Mesh) -> Order:
    """Cells by their midpoints, and each cell's vertices by theirs: by z, then y, then x."""
    cells, comm = mesh.topology.index_map(mesh.topology.dim), mesh.comm
    corners, gap = _corners(mesh)
    given = input_order(mesh)
    # Only their input tells apart cells that coincide.
    ties = np.zeros(len(corners)) if given is None else given.numbers
    rows = gather_rows(comm, np.column_stack([ties, _midpoints(corners)])[: cells.size_local])
    places = np.lexsort([*rows.T, *_levels(rows[:, 1:].T, gap)]).argsort()
    owned = scatter_rows(comm, places, cells.size_local)
    ghosts = scatter_rows(comm, places[gather_rows(comm, cells.ghosts)], cells.num_ghosts)
    return Order(np.concatenate([owned, ghosts]), _vertex_order(mesh.basix_cell(), corners, gap))


def first_sides(mesh: Mesh, pairs: np.ndarray) -> np.ndarray:
    """Pairs of cells (E, 2), each with its + side first: by the lasting input order, or else by position."""
    if (order := lasting_input_order(mesh)) is not None:
        return np.take_along_axis(pairs, order.numbers[pairs].argsort(1), 1)
    corners, gap = _corners(mesh)
    midpoints = _midpoints(corners)[pairs].transpose(2, 0, 1)
    return np.take_along_axis(pairs, np.lexsort([*midpoints, *_levels(midpoints, gap)]), 1)


def _corners(mesh: Mesh) -> tuple[np.ndarray, float]:
    """The vertices of each cell, and the largest gap between coordinates that count as equal.

    They are the cell's own nodes, since a vertex of a periodic mesh is in several places.
    """
    nodes = cell_nodes(mesh, np.arange(len(mesh.geometry.dofmaps[0])))
    corners = nodes[:, : len(basix.geometry(mesh.basix_cell()))]
    return corners, _ROUND_OFF * mesh.comm.allreduce(float(np.abs(corners).max(initial=0)), MPI.MAX)


def _midpoints(corners: np.ndarray) -> np.ndarray:
    """Summed in increasing order, so that their round-off does not depend on the order of the vertices."""
    return np.sort(corners, axis=1).mean(1)


def _levels(values: np.ndarray, gap: float) -> np.ndarray:
    """The rank of each value along the last axis. Values share a rank unless more than `gap` parts them."""
    order = values.argsort(-1)
    rising = np.take_along_axis(values, order, -1)
    levels = np.empty(values.shape, dtype=int)
    np.put_along_axis(levels, order, np.cumsum(np.diff(rising, prepend=rising[..., :1]) > gap, -1), -1)
    return levels


def _vertex_order(cell: basix.CellType, corners: np.ndarray, gap: float) -> np.ndarray:
    """Of the numberings that the reference cell allows, the one that puts the lowest vertices first."""
    axes = corners.transpose(2, 0, 1)
    rising = np.lexsort([*axes, *_levels(axes, gap)])
    if corners.shape[1] == basix.geometry(cell).shape[1] + 1:
        return rising
    ranks, allowed = rising.argsort(1), np.array(symmetries(cell))
    return allowed[np.argmin([_codes(ranks[:, each]) for each in allowed], axis=0)]


def _codes(permutations: np.ndarray) -> np.ndarray:
    """Numbers that sort rows as a dictionary would."""
    count = permutations.shape[1]
    return permutations @ count ** np.arange(count)[::-1]
