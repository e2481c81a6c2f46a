"""The ways to number the vertices of a cell, and what each does to the unknowns of an element."""

import functools
import itertools

import basix
import numpy as np
import scipy.linalg

# Matrices of a reference cell have entries near one. This much of them is round-off.
_ROUND_OFF = 1e-10


@functools.cache
def symmetries(cell: basix.CellType) -> list[tuple[int, ...]]:
    """Each renumbering that maps the reference cell onto itself: the old number of each new vertex."""
    corners = basix.geometry(cell)
    count, dimension = corners.shape
    if count == dimension + 1:
        return list(itertools.permutations(range(count)))
    bits, values = corners.astype(int), 2 ** np.arange(dimension)
    return [
        tuple(((bits[:, axes] ^ flips) @ values).tolist())
        for axes in itertools.permutations(range(dimension))
        for flips in bits
    ]


@functools.lru_cache(256)
def renumbering(
    element: basix.ufl._ElementBase, vertices: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray | None]:
    """How a cell's unknowns u change when its vertices are renumbered.

    Returns:
        `numbers` and `turn`: the new unknown `numbers[j]` is `(turn @ u)[j]`. `turn` is None where the
        unknowns only change places, as point values do.
    """
    if vertices == tuple(range(len(vertices))):
        return np.arange(element.dim), None
    matrix = _matrix(element, vertices)
    matrix[np.abs(matrix) < _ROUND_OFF] = 0.0
    ones, entries = np.abs(matrix - 1) < _ROUND_OFF, matrix != 0
    rows, columns = np.nonzero(ones & (entries.sum(1) == 1)[:, None] & (entries.sum(0) == 1))
    numbers = np.full(element.dim, -1)
    numbers[columns] = rows
    if len(rows) == element.dim:
        return numbers, None
    matrix[rows, columns] = 1.0
    numbers[numbers < 0] = np.setdiff1d(np.arange(element.dim), rows)
    return numbers, matrix[numbers]


def only_moves(element: basix.ufl._ElementBase) -> bool:
    """Whether the unknowns only change places, under every renumbering."""
    return all(renumbering(element, each)[1] is None for each in symmetries(element.cell_type))


def _matrix(element: basix.ufl._ElementBase, vertices: tuple[int, ...]) -> np.ndarray:
    """From the old unknowns to the new: each old basis function, interpolated on the renumbered cell."""
    if element.is_mixed:
        return scipy.linalg.block_diag(*[_matrix(each, vertices) for each in element.sub_elements])
    if element.sub_elements:
        return np.kron(_matrix(element.sub_elements[0], vertices), np.eye(element.block_size))
    corners = basix.geometry(element.cell_type)
    origin = corners[vertices[0]]
    jacobian = np.linalg.lstsq(corners, corners[list(vertices)] - origin)[0].T
    if element.is_quadrature:
        points = element.custom_quadrature()[0]
        same = np.abs((origin + points @ jacobian.T)[:, None] - points).max(2) < _ROUND_OFF
        # A rule without this symmetry has other points on the renumbered cell, so nothing corresponds.
        return same.astype(float) if same.any(1).all() else np.eye(element.dim)
    if element.dim == 1:
        return np.eye(1)
    scalar = element.basix_element
    return np.linalg.solve(
        _interpolated(scalar, 0 * origin, np.eye(len(origin))), _interpolated(scalar, origin, jacobian)
    )


def _interpolated(
    element: basix.finite_element.FiniteElement, origin: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    values = element.tabulate(0, origin + element.points @ jacobian.T)[0]
    maps = (jacobian, np.linalg.det(jacobian), np.linalg.inv(jacobian))
    pulled = np.asarray(element.pull_back(values, *[np.array([each] * len(values)) for each in maps]))
    return element.interpolation_matrix @ pulled.transpose(2, 0, 1).reshape(-1, element.dim)
