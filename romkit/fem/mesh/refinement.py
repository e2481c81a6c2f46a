"""Recognises the meshes that DOLFINx has refined, whose input order follows their parent's partition.

DOLFINx leaves no mark on them. But it puts each new vertex exactly halfway between two older ones, and
lists the children of a cell together. A wrong verdict mixes nothing up: it only chooses between two orders.
"""

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

# Uniform refinement makes half of the vertices or more. Some of those are not seen between two ranks.
_NEW_SHARE = 0.25
# Of a midpoint, with room for the scaling of a mesh after its refinement.
_ROUND_OFF = 2 * np.finfo(float).eps
# Edges of different directions have different lengths along this one.
_SKEW = np.sqrt([2.0, 3.0, 5.0])


def is_refined(mesh: Mesh) -> bool:
    """Whether a large share of the vertices are new, or some cell has been cut in two. Collective."""
    cell, count = mesh.basix_cell(), mesh.topology.index_map(mesh.topology.dim).size_local
    nodes = mesh.geometry.dofmaps[0][:count, : len(basix.geometry(cell))]
    numbers = np.asarray(mesh.topology.original_cell_index)[:count]
    if _is_crossed(mesh, nodes, numbers):
        return False
    middles, left, right = _halved_edges(mesh, nodes, numbers)
    shared = (nodes[left][:, :, None] == nodes[right][:, None]).sum((1, 2))
    simplex = nodes.shape[1] == mesh.topology.dim + 1
    cut = simplex & (numbers[right] - numbers[left] == 1) & (shared == mesh.topology.dim)
    cuts, new, every = mesh.comm.allreduce(
        np.array([cut.sum(), len(np.unique(middles)), len(np.unique(nodes))])
    )
    return bool(cuts or new > _NEW_SHARE * every)


def _halved_edges(
    mesh: Mesh, nodes: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes that lie halfway between two older neighbours, and a cell that has each half."""
    ages, x = np.asarray(mesh.geometry.input_global_indices), mesh.geometry.x
    edges = nodes[:, np.array(basix.topology(mesh.basix_cell())[1])]
    cells = np.repeat(np.arange(len(nodes)), edges.shape[1])
    edges = edges.reshape(-1, 2)
    old, new = np.take_along_axis(edges, ages[edges].argsort(1), 1).T
    heights = x @ _SKEW
    order = np.lexsort((numbers[cells], np.abs(heights[old] - heights[new]).astype(np.float32), new))
    old, new, cells = old[order], new[order], cells[order]
    first = np.flatnonzero((new[:-1] == new[1:]) & (old[:-1] != old[1:]))
    start, end, middle = x[old[first]], x[old[first + 1]], x[new[first]]
    first = first[(np.abs(start + end - 2 * middle) <= _ROUND_OFF * (np.abs(start) + np.abs(end))).all(1)]
    return new[first], cells[first], cells[first + 1]


def _is_crossed(mesh: Mesh, nodes: np.ndarray, numbers: np.ndarray) -> bool:
    """DOLFINx's rectangle with crossed diagonals looks refined, but has the same order on any ranks."""
    if mesh.basix_cell() != basix.CellType.triangle:
        return False
    corners = mesh.topology.index_map(0).size_global - mesh.topology.index_map(2).size_global // 4
    centres = np.asarray(mesh.geometry.input_global_indices)[nodes[:, 2]]
    return mesh.comm.allreduce(np.array_equal(centres, corners + numbers // 4), MPI.LAND)
