"""Periodic meshes, on which periodic facets are ordinary interior facets."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, fem, mesh
from mpi4py import MPI


def periodic_mesh(
    comm: MPI.Comm, cell: str, points: np.ndarray, cells: np.ndarray, twins: np.ndarray
) -> mesh.Mesh:
    """A mesh whose topology is periodic, and whose geometry is discontinuous across the seam.

    Args:
        comm: Every rank passes the same arrays.
        cell: The cell type, such as "triangle".
        points: (nodes, gdim) coordinates.
        cells: (cells, nodes of a cell), in Basix's order. The degree follows from their number.
        twins: (nodes,) the node that each is identified with, or itself.
    """
    cell_type, gdim, width = basix.CellType[cell], points.shape[1], cells.shape[1]
    variant = basix.LagrangeVariant.equispaced
    degree = next(k for k in range(1, 9) if basix.ufl.element("P", cell, k, variant).dim >= width)
    vertices, corners = np.unique(twins[cells[:, : len(basix.geometry(cell_type))]], return_inverse=True)
    mine = slice(None if comm.rank == 0 else 0)
    straight = mesh.create_mesh(
        comm,
        corners.reshape(len(cells), -1)[mine].astype(np.int64),
        ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(gdim,))),
        points[vertices][mine],
        mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2),
    )

    topology = straight.topology
    owners = topology.index_map(topology.dim)
    ghosts = (owners.ghosts[:, None] * width + np.arange(width)).ravel()
    nodes = common.IndexMap(comm, owners.size_local * width, ghosts, np.repeat(owners.owners, width), 1301)
    original = np.asarray(topology.original_cell_index)
    element = basix.ufl.element("P", cell, degree, variant, shape=(gdim,))
    geometry = mesh.create_geometry(
        nodes,
        np.arange(len(original) * width, dtype=np.int32).reshape(-1, width),
        fem.coordinate_element(element.basix_element),
        points[cells[original]].reshape(-1, gdim),
        (original[:, None] * width + np.arange(width)).ravel(),
    )
    whole = type(straight._cpp_object)(comm, topology._cpp_object, geometry._cpp_object)
    return mesh.Mesh(whole, ufl.Mesh(element))
