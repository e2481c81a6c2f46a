"""Periodic meshes, on which periodic facets are ordinary interior facets."""

import basix.ufl
import numpy as np
import scipy.sparse.csgraph
import ufl
from dolfinx import common, fem, mesh
from mpi4py import MPI

from romkit.errors import InputError

_CELLS = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
_DEGREES = range(1, 9)


def periodic_mesh(
    comm: MPI.Comm, cell: str, points: np.ndarray, cells: np.ndarray, twins: np.ndarray
) -> mesh.Mesh:
    """A mesh whose topology is periodic, and whose geometry is discontinuous across the seam.

    Args:
        comm: Every rank passes the same arrays.
        cell: The cell type, such as "triangle".
        points: (nodes, gdim) coordinates.
        cells: (cells, nodes of a cell), in Basix's order. The degree follows from their number.
        twins: (nodes,) the node that each is identified with, or itself. That one may have a twin in turn.
    """
    if cell not in _CELLS:
        raise InputError(f"periodic_mesh takes the cell types {', '.join(_CELLS)}, not {cell!r}")
    points, cells, twins = _arrays(cell, points, cells, twins)
    cell_type, gdim, width = basix.CellType[cell], points.shape[1], cells.shape[1]
    element = _element(cell, width, gdim)
    _check_order(element, points[cells])
    own = cells[:, : len(basix.geometry(cell_type))]
    vertices, corners = np.unique(_resolve(twins)[own], return_inverse=True)
    if len(inner := np.intersect1d(vertices, np.setdiff1d(cells, own))):
        raise InputError(f"periodic_mesh's twins pair a vertex with the node {inner[0]}, which is none")
    _check_seam(cell_type, corners.reshape(own.shape))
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
    geometry = mesh.create_geometry(
        nodes,
        np.arange(len(original) * width, dtype=np.int32).reshape(-1, width),
        fem.coordinate_element(element.basix_element),
        points[cells[original]].reshape(-1, gdim),
        (original[:, None] * width + np.arange(width)).ravel(),
    )
    whole = type(straight._cpp_object)(comm, topology._cpp_object, geometry._cpp_object)
    return mesh.Mesh(whole, ufl.Mesh(element))


def _arrays(cell: str, *given: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, cells and twins, if their shapes and numbers fit together."""
    try:
        points, cells, twins = (np.array(each, dtype=float) for each in given)
    except (TypeError, ValueError):
        raise InputError("periodic_mesh needs points, cells and twins as arrays of numbers") from None
    points = points[:, None] if points.ndim == 1 else points
    dimension = basix.geometry(basix.CellType[cell]).shape[1]
    if points.ndim != 2 or not dimension <= points.shape[1] <= 3 or not np.isfinite(points).all():
        raise InputError(f"periodic_mesh needs points as finite rows of {dimension} to 3 coordinates")
    if cells.ndim != 2 or not cells.size:
        raise InputError(f"periodic_mesh needs cells as rows of nodes, not of shape {cells.shape}")
    if twins.shape != (len(points),):
        raise InputError(
            f"periodic_mesh needs twins for all {len(points)} points, not of shape {twins.shape}"
        )
    for name, numbers in (("cells", cells), ("twins", twins)):
        if len(wrong := numbers[~np.isin(numbers, np.arange(len(points)))]):
            raise InputError(
                f"periodic_mesh's {name} hold {wrong[0]:g}, which is no node from 0 to {len(points) - 1}"
            )
    return points, cells.astype(np.int64), twins.astype(np.int64)


def _element(cell: str, width: int, gdim: int) -> basix.ufl._ElementBase:
    variant, widths = basix.LagrangeVariant.equispaced, []
    for degree in _DEGREES:
        widths.append(basix.ufl.element("P", cell, degree, variant).dim)
        if widths[-1] == width:
            return basix.ufl.element("P", cell, degree, variant, shape=(gdim,))
        if widths[-1] > width:
            break
    raise InputError(
        f"periodic_mesh needs complete Lagrange cells: a {cell} of {' or '.join(map(str, widths))} nodes, "
        f"not {width}"
    )


def _check_order(element: basix.ufl._ElementBase, nodes: np.ndarray) -> None:
    """Nodes in another order than Basix's fold a cell over, so that its orientation changes inside."""
    inside = basix.make_quadrature(element.cell_type, 2)[0]
    axes = np.einsum("dqn,eng->eqdg", element.sub_elements[0].tabulate(1, inside)[1:], nodes - nodes[:, :1])
    if axes.shape[2] == axes.shape[3]:
        signs = np.sign(np.linalg.det(axes))
        agree = signs * signs[:, :1]
    else:
        agree = np.linalg.det(axes @ axes[:, :1].swapaxes(2, 3))
    # A wrong order folds most cells. A few that are too strongly curved do little harm.
    if 2 * len(folded := np.flatnonzero((agree <= 0).any(1))) >= len(nodes):
        raise InputError(
            f"{len(folded)} of periodic_mesh's cells are flat or folded; give their nodes in Basix's order"
        )


def _resolve(twins: np.ndarray) -> np.ndarray:
    """One node for all that are identified: the end of their chain, or the first of their ring."""
    nodes = np.arange(len(twins))
    links = scipy.sparse.coo_array((np.ones(len(nodes)), (nodes, twins)), shape=(len(nodes), len(nodes)))
    groups = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    order = np.lexsort((twins != nodes, groups))
    return order[np.unique(groups[order], return_index=True)[1]][groups]


def _check_seam(cell: basix.CellType, corners: np.ndarray) -> None:
    """Vertices alone tell cells and facets apart, which takes three cells between twins."""
    facets = np.sort(corners[:, basix.topology(cell)[-2]], axis=2)
    sharing = np.unique(facets.reshape(-1, facets.shape[2]), axis=0, return_counts=True)[1]
    ordered = np.sort(corners, axis=1)
    repeated = cell != basix.CellType.interval and len(np.unique(ordered, axis=0)) < len(ordered)
    if repeated or sharing.max() > 2 or not np.diff(ordered, axis=1).all():
        raise InputError(
            "periodic_mesh's twins make cells or facets coincide; pair the nodes of opposite boundaries, "
            "with at least three cells between them"
        )
