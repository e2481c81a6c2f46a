"""Basis functions and cell geometry at arbitrary reference points."""

import itertools

import basix
import numpy as np
from dolfinx.mesh import Mesh
from scipy.spatial import cKDTree

from romkit.errors import InputError

_CHUNK = 20_000


def tabulate(element: basix.ufl._ElementBase, points: np.ndarray, order: int) -> np.ndarray:
    """Reference derivatives of one order at `points` (E, Q, d): (E, Q, components × dᵒʳᵈᵉʳ, unknowns)."""
    dimension, flat = points.shape[-1], points.reshape(-1, points.shape[-1])
    axes = list(itertools.product(range(dimension), repeat=order))
    rows = [basix.index(*[each.count(axis) for axis in range(dimension)]) for each in axes]
    out = np.zeros((len(flat), element.reference_value_size, len(rows), element.dim))
    for component in range(element.reference_value_size if len(flat) else 0):
        scalar, offset, stride = element.get_component_element(component)
        table = scalar.tabulate(order, flat)[rows].transpose(1, 0, 2)
        out[:, component, :, offset : offset + stride * table.shape[-1] : stride] = table
    return out.reshape(*points.shape[:2], out.shape[1] * len(rows), element.dim)


def cell_nodes(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The coordinates of the cells' geometry nodes, (*cells.shape, nodes, 3)."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]


def coordinates(mesh: Mesh, cells: np.ndarray, points: np.ndarray, order: int = 0) -> np.ndarray:
    """x, or its reference derivatives, at `points` (E or 1, Q, d): (E, Q, gdim, dᵒʳᵈᵉʳ)."""
    table = tabulate(mesh.ufl_domain().ufl_coordinate_element().sub_elements[0], points, order)
    nodes = cell_nodes(mesh, cells)[:, None, :, : mesh.geometry.dim]
    return (table @ nodes).swapaxes(-1, -2)


def locate(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The owned cell nearest to each of `points` (P, gdim), the reference coordinates there, and how
    far outside that cell it is, in reference units. Curved boundaries leave points slightly outside."""
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    cells, outside = np.zeros(len(points), dtype=int), np.full(len(points), np.inf)
    reference = np.zeros((len(points), mesh.topology.dim))
    tree = cKDTree(cell_nodes(mesh, np.arange(count)).mean(1)[:, : mesh.geometry.dim])
    for first in range(0, len(points), _CHUNK):
        left = np.arange(first, min(first + _CHUNK, len(points)))
        for start, end in itertools.pairwise(np.minimum([0, 1, 3, 8, 32, 256], count)):
            # Only a point that is well outside all near cells justifies the widest search.
            left = left[outside[left] > (0.3 if start >= 32 else 1e-9)]
            if start == end or not len(left):
                break
            near = tree.query(points[left], list(range(start + 1, end + 1)))[1]
            found, excess = _pull_back(mesh, near.ravel(), np.repeat(points[left], end - start, axis=0))
            best = excess.reshape(near.shape).argmin(1) + np.arange(len(left)) * (end - start)
            better = excess[best] < outside[left]
            rows, best = left[better], best[better]
            cells[rows], reference[rows], outside[rows] = near.ravel()[best], found[best], excess[best]
    return cells, reference, outside


def as_points(mesh: Mesh, points: object) -> np.ndarray:
    """Users' points as an array (P, gdim). They may have three coordinates, as DOLFINx's do."""
    array, dimension = np.atleast_2d(np.array(points, dtype=float)), mesh.geometry.dim
    if array.ndim != 2 or array.shape[1] not in (dimension, 3) or not np.isfinite(array).all():
        raise InputError(f"points must be finite rows of {dimension} coordinates, not of shape {array.shape}")
    return array[:, :dimension]


def _pull_back(mesh: Mesh, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    vertices = basix.geometry(mesh.basix_cell())
    reference = np.tile(vertices.mean(0), (len(cells), 1))
    missed, active = np.zeros(len(cells)), np.arange(len(cells))
    for _ in range(12):
        at = reference[active, None]
        gap = points[active, :, None] - coordinates(mesh, cells[active], at)[:, 0]
        jacobian = coordinates(mesh, cells[active], at, 1)[:, 0]
        normal = jacobian.swapaxes(1, 2) @ jacobian
        size = np.trace(normal, axis1=1, axis2=2)
        normal += 1e-15 * size[:, None, None] * np.eye(normal.shape[1])
        step = np.linalg.solve(normal, jacobian.swapaxes(1, 2) @ gap)[..., 0]
        missed[active] = np.linalg.norm(gap[..., 0], axis=1) / np.sqrt(size)
        moved = np.clip(reference[active] + step, -1.0, 2.0)
        # A point that sits on the limit is far outside, and need not be placed exactly.
        moving = (np.abs(moved - reference[active]).max(1) > 1e-9) & (np.abs(moved - 0.5).max(1) < 1.5)
        reference[active] = moved
        if not len(active := active[moving]):
            break
    top = reference.sum(1) if len(vertices) == vertices.shape[1] + 1 else reference.max(1)
    return reference, np.maximum(np.maximum(top - 1, -reference.min(1)), 0.0) + missed
