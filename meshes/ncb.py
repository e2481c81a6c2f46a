"""A sector of the containment wall, as a box in (r, s, z), where s is the arc length at mid-thickness.

The cells are then affine and the geometry is exact, so eight nodes describe each; the displacement has the
twenty of the serendipity element. Mesh lines run along the cables. Lengths are in metres.
"""

import math
from typing import Any

import numpy as np

from romkit_meshes.generate import Arrays, elements, generated

INNER, OUTER, HEIGHT = 21.9, 23.1, 1.2
MIDDLE = (INNER + OUTER) / 2
WIDTH = MIDDLE * math.radians(4.2)
HOOP_RADIUS, HOOP_HEIGHTS = 22.85, (0.2, 0.6, 1.0)
VERTICAL_RADIUS, VERTICAL_ARCS = 22.5, (WIDTH / 4, 3 * WIDTH / 4)

# The cells between consecutive cables or faces, along r, s and z.
COUNTS = {
    0: ((3, 1, 2), (1, 1, 1), (1, 1, 1, 1)),
    1: ((7, 2, 5), (2, 3, 2), (1, 3, 3, 1)),
    2: ((10, 3, 7), (2, 4, 2), (2, 3, 3, 2)),
}
# Cells crowd towards both faces, where the concrete dries: node i of n is at (i / n) ** GRADING.
GRADING = 1.8


def load(level: int) -> Arrays:
    """`points`, and `cells` in Basix's order."""
    return generated(_script, level, COUNTS)


def _script(gmsh: Any, level: int) -> Arrays:
    radial, around, up = COUNTS[level]
    lines = [
        _nodes((INNER, VERTICAL_RADIUS, HOOP_RADIUS, OUTER), radial, GRADING),
        _nodes((0.0, *VERTICAL_ARCS, WIDTH), around),
        _nodes((0.0, *HOOP_HEIGHTS, HEIGHT), up),
    ]
    shape = (0, gmsh.model.geo.addPoint(INNER, 0, 0))
    for axis, nodes in zip(np.eye(3), lines, strict=True):
        length = nodes[-1] - nodes[0]
        layers = ([1] * (len(nodes) - 1), (nodes[1:] - nodes[0]) / length)
        shape = gmsh.model.geo.extrude([shape], *(length * axis), *layers, recombine=True)[1]
    gmsh.model.geo.synchronize()
    gmsh.model.mesh.generate(3)
    points, cells, _ = elements(gmsh, 5, [0, 1, 3, 2, 4, 5, 7, 6])
    return {"points": points, "cells": cells}


def _nodes(stops: tuple[float, ...], counts: tuple[int, ...], grading: float = 1.0) -> np.ndarray:
    shares = [np.linspace(0, 1, count + 1)[1:] for count in counts]
    shares[0], shares[-1] = shares[0] ** grading, 1 - (1 - shares[-1]) ** grading
    pieces = [low + (high - low) * each for low, high, each in zip(stops, stops[1:], shares, strict=False)]
    return np.concatenate([stops[:1], *pieces])
