"""Basis functions and cell geometry at arbitrary reference points."""

import itertools
from typing import Any

import basix
import numpy as np
import scipy.sparse
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy.spatial import cKDTree

from romkit.errors import InputError
from romkit.fem.mesh.boxes import Boxes
from romkit.online.values import as_numbers

# Points at a time: among the nearest cells, and in the searches that try many cells for each.
_CHUNK, _WIDE_CHUNK = 20_000, 1_000
# The nearest cell is tried first, then up to the third nearest, and so on.
_NEAREST = (0, 1, 3, 8)
# A distance in reference units that counts as none.
_INSIDE = 1e-9
_NEWTON_STEPS = 16
# A coordinate below this share of the mesh's largest is a rounded zero.
_ROUND_OFF = 1e-12


def tabulate(element: basix.ufl._ElementBase, points: np.ndarray, order: int) -> np.ndarray:
    """Reference derivatives of one order at `points` (E, Q, d): (E, Q, components × dᵒʳᵈᵉʳ, unknowns).

    A quadrature element has the value of the nearest of its own points, and no slope.
    """
    dimension, flat = points.shape[-1], points.reshape(-1, points.shape[-1])
    axes = list(itertools.product(range(dimension), repeat=order))
    rows = [basix.index(*[each.count(axis) for axis in range(dimension)]) for each in axes]
    out = np.zeros((len(flat), element.reference_value_size, len(rows), element.dim))
    for component, scalar, offset, stride in scalar_parts(element) if len(flat) else ():
        if not (scalar.is_quadrature or scalar.is_real):
            table = scalar.tabulate(order, flat)[rows].transpose(1, 0, 2)
        elif order:
            continue
        elif scalar.is_real:
            table = np.ones((len(flat), 1, 1))
        else:
            table = np.eye(scalar.dim)[cKDTree(scalar.custom_quadrature()[0]).query(flat)[1], None]
        out[:, component, :, offset : offset + stride * table.shape[-1] : stride] = table
    return out.reshape(*points.shape[:2], out.shape[1] * len(rows), element.dim)


def scalar_parts(element: basix.ufl._ElementBase) -> list[tuple[int, Any, int, int]]:
    """Each reference component in use, with its scalar element and the offset and stride of its unknowns."""
    if not element.is_mixed:
        # A symmetric tensor has room for all its components, and uses the first few.
        count = element.block_size if element.is_symmetric and element.sub_elements else None
        found = map(element.get_component_element, range(count or element.reference_value_size))
        return [(index, scalar, offset, stride) for index, (scalar, offset, stride) in enumerate(found)]
    parts, first, start = [], 0, 0
    for each in element.sub_elements:
        parts += [(first + i, scalar, start + offset, step) for i, scalar, offset, step in scalar_parts(each)]
        first, start = first + each.reference_value_size, start + each.dim
    return parts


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
    if not count or not len(points):
        return cells, reference, outside
    nodes = cell_nodes(mesh, np.arange(count))[..., : mesh.geometry.dim]
    tree = cKDTree(nodes.mean(1))

    def keep_best(rows: np.ndarray, candidates: np.ndarray) -> None:
        found, excess = _pull_back(mesh, nodes[candidates], points[rows])
        order = np.lexsort((excess, rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        best = best[excess[best] < outside[rows[best]]]
        rows = rows[best]
        cells[rows], reference[rows], outside[rows] = candidates[best], found[best], excess[best]

    def lost(size: int) -> list[np.ndarray]:
        left = np.flatnonzero(outside > _INSIDE)
        return [left[first : first + size] for first in range(0, len(left), size)]

    for start, end in itertools.pairwise(np.unique(np.minimum(_NEAREST, count))):
        for left in lost(_CHUNK):
            near = tree.query(points[left], list(range(start + 1, end + 1)))[1]
            keep_best(np.repeat(left, end - start), near.ravel())
    # Among thin cells, the nearest midpoints may all be wrong, but the right cell mostly touches the best.
    if parts := lost(_WIDE_CHUNK):
        own = mesh.geometry.dofmaps[0][:count]
        links = scipy.sparse.csr_array((np.ones(own.size), own.ravel(), np.arange(count + 1) * own.shape[1]))
        back = links.T.tocsr()
        for left in parts:
            rows, candidates = (links[cells[left]] @ back).nonzero()
            keep_best(left[rows], candidates)
    if parts := lost(_WIDE_CHUNK):
        middle = basix.geometry(mesh.basix_cell()).mean(0)[None, None]
        boxes = Boxes(nodes, _inverse(coordinates(mesh, np.arange(count), middle, 1)[:, 0]), tree.indices)
        for left in parts:
            rows, candidates = boxes.candidates(points[left])
            keep_best(left[rows], candidates)
    return cells, reference, outside


def as_points(mesh: Mesh, points: object, what: str) -> np.ndarray:
    """Users' points as an array (gdim,) or (P, gdim). They may be padded with zeros, as DOLFINx's are.

    On an interval, a flat list is several points, unless it is one number or [x, 0, 0].
    """
    dimension = mesh.geometry.dim
    zero = _ROUND_OFF * mesh.comm.allreduce(float(np.abs(mesh.geometry.x).max(initial=0)), MPI.MAX)
    advice = f"the points of {what} must be finite rows of {dimension} coordinates"
    array = np.atleast_1d(as_numbers(points, f"the points of {what}"))
    if dimension == 1 and array.ndim == 1 and len(array) > 1:
        padded = len(array) == 3 and np.abs(array[1:]).max() <= zero
        array = array if padded else array[:, None]
    if array.ndim > 2 or array.shape[-1] not in (dimension, 3) or not np.isfinite(array).all():
        raise InputError(f"{advice}, not of shape {array.shape}")
    if not array.size:
        raise InputError(f"{what} has no points")
    if np.abs(array[..., dimension:]).max(initial=0) > zero:
        raise InputError(f"{advice}, one row for each point; any further coordinates must be zero")
    return array[..., :dimension]


def _pull_back(mesh: Mesh, nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method for the reference coordinates of each point in the cell with its `nodes`."""
    element = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]
    vertices = basix.geometry(mesh.basix_cell())
    # A small cell far from the origin would lose its digits.
    nodes, points = nodes - nodes[:, :1], points - nodes[:, 0]
    reference = np.tile(vertices.mean(0), (len(points), 1))
    missed, active = np.zeros(len(points)), np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        table = element.tabulate(1, reference[active]).swapaxes(0, 1) @ nodes[active]
        gap, jacobian = points[active] - table[:, 0], table[:, 1:].swapaxes(1, 2)
        step = (_inverse(jacobian) @ gap[..., None])[..., 0]
        missed[active] = np.linalg.norm(gap, axis=1) / np.linalg.norm(jacobian, axis=(1, 2))
        # A point further than one cell away need not be placed exactly.
        moved = np.clip(reference[active] + step, -1.0, 2.0)
        change = np.abs(moved - reference[active]).max(1)
        reference[active] = moved
        active, change = active[change > _INSIDE], change[change > _INSIDE]
        missed[active] += change
    top = reference.sum(1) if len(vertices) == vertices.shape[1] + 1 else reference.max(1)
    return reference, np.maximum(np.maximum(top - 1, -reference.min(1)), 0.0) + missed


def _inverse(jacobians: np.ndarray) -> np.ndarray:
    """The inverse of each matrix; on a manifold or at a fold, its pseudo-inverse."""
    try:
        return np.linalg.inv(jacobians)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(jacobians)
