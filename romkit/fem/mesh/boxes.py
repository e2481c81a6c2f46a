"""Finds every cell that may hold a point, however thin, curved or graded the cells are."""

import numpy as np

# A box is wider than its cell's nodes by this share on each side. That covers the bulge of a curved cell,
# and a point just outside the mesh.
_MARGIN = 0.3


class Boxes:
    """A binary tree of the cells' bounding boxes, and for each cell a box along its own axes."""

    def __init__(self, nodes: np.ndarray, frames: np.ndarray, order: np.ndarray) -> None:
        """`nodes` are (cells, nodes, gdim), and `frames` (cells, d, gdim) map to each cell's axes.

        Cells that are near in `order` should be near in space.
        """
        self.order, self.origins, self.frames = order, nodes[:, 0], frames
        self.own = _bounds((nodes - nodes[:, :1]) @ frames.swapaxes(1, 2))
        low, high = _bounds(nodes[order])
        if frames.shape[1] < nodes.shape[2]:
            # The box of a cell in a surface may have no thickness.
            thickness = _MARGIN * (high - low).max(1, keepdims=True)
            low, high = low - thickness, high + thickness
        self.levels = [(low, high)]
        while len(low) > 1:
            firsts = np.arange(0, len(low), 2)
            low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
            self.levels.append((low, high))

    def candidates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a row of `points` and a cell whose boxes hold it."""
        rows, boxes = np.arange(len(points)), np.zeros(len(points), dtype=int)
        for low, high in self.levels[::-1]:
            rows, boxes = np.repeat(rows, 2), (2 * boxes[:, None] + [0, 1]).ravel()
            exists = boxes < len(low)
            rows, boxes = rows[exists], boxes[exists]
            inside = _within(points[rows], low[boxes], high[boxes])
            rows, boxes = rows[inside], boxes[inside]
        cells = self.order[boxes]
        local = np.einsum("pdg,pg->pd", self.frames[cells], points[rows] - self.origins[cells])
        inside = _within(local, self.own[0][cells], self.own[1][cells])
        return rows[inside], cells[inside]


def _bounds(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = nodes.min(1), nodes.max(1)
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def _within(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return ((low <= points) & (points <= high)).all(1)
