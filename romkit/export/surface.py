"""The part of a model's picture that can be seen, as a function of the reduced coordinates."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import chunks, take
from romkit.online.fields import DIMENSIONS, FACES, Fields, Picture, lattice_points

# Two points are one if they differ by less than this share of the whole, in position and in what they read.
_SAME = 1e-7
_CELLS = 2048


@dataclass(frozen=True)
class Surface:
    """The cells of a line or a plane mesh, or the boundary of a solid.

    Attributes:
        term: The position and the fields. Each entity is one point, whose operands are of the coordinates.
        cells: Triangles of those points, or the segments of a line.
        outline: The segments of a plane mesh's boundary.
    """

    term: PointTerm
    cells: np.ndarray
    outline: np.ndarray


def surface_of(fields: Fields, constants: np.ndarray) -> Surface:
    """Cells are neighbours if their points meet, at these `constants`."""
    picture, dimension = fields.picture, DIMENSIONS[fields.picture.shape]
    frame = picture.frame(constants, np.zeros(fields.basis.shape[1]))
    positions = np.nan_to_num(frame.points)
    places = _numbered(positions / (np.ptp(positions, axis=0).max() or 1.0))
    cells = frame.cells if dimension < 3 else _boundary(picture, places)
    outline = _boundary(picture, places) if dimension == 2 else np.empty((0, 2), dtype=int)
    if cells.shape[1] == 4:
        cells = np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    used = np.unique(cells)
    term = _at_points(picture.term, fields.basis, used)
    _, firsts, twins = np.unique(_identities(term, places[used]), return_index=True, return_inverse=True)
    return Surface(take(term, firsts), *(twins[np.searchsorted(used, each)] for each in (cells, outline)))


def _numbered(rows: np.ndarray) -> np.ndarray:
    """A number for each row, which those share that are the same. Round numbers are not where they part."""
    return np.unique(np.floor(rows / _SAME + 1 / np.pi), axis=0, return_inverse=True)[1].ravel()


def _boundary(picture: Picture, places: np.ndarray) -> np.ndarray:
    """The sides of the small cells, on those sides of the mesh's cells that no other cell has."""
    count, size = picture.term.weights.shape
    grid = next(each for n in itertools.count(1) if len(each := lattice_points(picture.shape, n)) >= size)
    is_simplex, last = picture.pieces.shape[1] == grid.shape[1] + 1, grid.max()
    sides = [*(grid == 0).T, *([grid.sum(1) == last] if is_simplex else (grid == last).T)]
    keys = np.sort([places.reshape(count, size)[:, side] for side in sides]).reshape(len(sides) * count, -1)
    _, kinds, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    are_free = (counts[kinds.ravel()] == 1).reshape(len(sides), count)
    small = picture.pieces[:, FACES[picture.shape]].reshape(-1, len(FACES[picture.shape][0]))
    parts = [
        size * np.flatnonzero(is_free)[:, None, None] + small[side[small].all(1)]
        for side, is_free in zip(sides, are_free, strict=True)
    ]
    return np.vstack([each.reshape(-1, small.shape[1]) for each in parts])


def _at_points(term: PointTerm, basis: np.ndarray, points: np.ndarray) -> PointTerm:
    """Single precision is enough for a picture."""
    cells, own = np.divmod(points, term.weights.shape[1])
    operator = np.empty((len(points), 1, term.operator.shape[2], len(basis)), dtype=np.float32)
    for part in chunks(len(points), _CELLS):
        vectors = basis[:, np.asarray(term.dofs)[cells[part]]].transpose(1, 2, 0)
        operator[part, 0] = term.operator[cells[part], own[part]] @ vectors
    timeline = term.timeline and replace(term.timeline, values=term.timeline.values[:, cells, own, None])
    weights, data = np.ones((len(points), 1)), term.data[cells, own, None]
    return replace(
        term, entities=points, weights=weights, dofs=None, operator=operator, data=data, timeline=timeline
    )


def _identities(term: PointTerm, places: np.ndarray) -> np.ndarray:
    """Points in one place are one point, unless a field jumps there. A random sum of each array tells."""
    random, count = np.random.default_rng(0), len(places)
    arrays = [term.operator, term.data] + ([term.timeline.values.swapaxes(0, 1)] if term.timeline else [])
    sums = []
    for array in arrays:
        rows = np.nan_to_num(array.reshape(count, array.size // count))
        sizes = np.abs(rows).max(0, initial=0.0)
        sums.append(
            rows @ (random.random(len(sizes)) / np.where(sizes > 0, sizes, 1.0) / (100 * len(sizes) or 1))
        )
    return _numbered(np.column_stack([places, *sums]))
