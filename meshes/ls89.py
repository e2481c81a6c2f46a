"""One passage of the LS89 turbine cascade, in curved six-node triangles. Lengths are in pitches."""

import itertools
import math
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from romkit_meshes.generate import Arrays, elements, generated

PITCH_MM = 57.5
INLET, OUTLET = -0.95, 1.25
# The height of the strips along the periodic boundaries, which the map in H stretches.
STRIP = 0.12

# Bézier control points and the trailing-edge circle, in mm, from Tables 2 and 3 of L. Mueller and
# T. Verstraete, "The LS89 Optimization Test Case", 2016.
SUCTION = np.array([
    [0.0, 0.0, 7.010, 13.848, 22.525, 19.524, 26.745, 25.599, 30.812, 30.111, 32.828, 34.732, 36.936],
    [0.0, 5.149, 16.026, 12.91, 12.27, -2.086, -4.241, -13.085, -17.997, -26.464, -33.844, -42.274, -51.453],
]).T / PITCH_MM  # fmt: skip
PRESSURE = np.array([
    [0.0, 0.0, 6.095, 9.429, 18.394, 25.999, 30.093, 35.578],
    [0.0, -4.643, -3.510, -10.969, -14.941, -23.767, -36.793, -51.863],
]).T / PITCH_MM  # fmt: skip
CENTRE, RADIUS = np.array([36.245, -51.620]) / PITCH_MM, 0.710 / PITCH_MM

bottom = make_interp_spline(
    [INLET, -0.5, -0.2, 0.0, 0.15, 0.3, 0.45, 0.55, 0.64, 0.8, 1.0, OUTLET],
    [-0.5, -0.5, -0.5, -0.5, -0.51, -0.6, -0.83, -1.1, -1.38, -1.8, -2.15, -2.45],
)

# The cell size along the blade, chosen so that meshes 1 to 6 have the paper's numbers of cells.
SIZES = {0: 0.12, 1: 0.0303, 2: 0.0249, 3: 0.0218, 4: 0.0189, 5: 0.0141, 6: 0.0094}


def load(level: int) -> Arrays:
    """`points`, `cells` in Basix's order, and `twins`: each node's periodic image, or itself."""
    return generated(_script, level, SIZES)


def stretch(x: np.ndarray) -> np.ndarray:
    """d in the map x + (H − 1) d e₂, at points (2, P)."""
    height = x[1] - bottom(x[0])
    return (height - np.clip(height, STRIP, 1 - STRIP)) / (2 * STRIP)


def blade(count: int) -> np.ndarray:
    """Points at equal distances along the blade: the suction side, then back along the pressure side."""
    t = np.linspace(0, 1, 4000)
    angles = np.linspace(_angle(SUCTION[-1]), _angle(PRESSURE[-1]), 400)[1:-1]
    outline = np.vstack([_bezier(SUCTION, t), _on_circle(angles), _bezier(PRESSURE, t[::-1])])
    length = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1))])
    stations = np.linspace(0, length[-1], count, endpoint=False)
    return np.column_stack([np.interp(stations, length, each) for each in outline.T])


def _bezier(controls: np.ndarray, t: np.ndarray) -> np.ndarray:
    n = len(controls) - 1
    return np.column_stack([math.comb(n, i) * t**i * (1 - t) ** (n - i) for i in range(n + 1)]) @ controls


def _angle(point: np.ndarray) -> float:
    return math.atan2(*(point - CENTRE)[::-1])


def _on_circle(angles: np.ndarray) -> np.ndarray:
    return CENTRE + RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])


def _script(gmsh: Any, level: int) -> Arrays:
    occ = gmsh.model.occ
    strips = [_boundary(occ, height) for height in (0.0, STRIP, 1 - STRIP, 1.0)]
    hole = _blade(occ)
    for index, ((lower, *low), (upper, *up)) in enumerate(itertools.pairwise(strips)):
        loop = occ.addCurveLoop([lower, occ.addLine(low[1], up[1]), upper, occ.addLine(up[0], low[0])])
        occ.addPlaneSurface([loop, hole] if index == 1 else [loop])
    occ.synchronize()
    top, shift = strips[-1][0], np.eye(4)
    shift[1, 3] = 1.0
    gmsh.model.mesh.setPeriodic(1, [top], [strips[0][0]], shift.ravel())

    outline = blade(300)
    gmsh.model.mesh.setSizeCallback(lambda _d, _t, x, y, *_: _size(np.array([x, y]), SIZES[level], outline))
    for option in ("MeshSizeExtendFromBoundary", "MeshSizeFromPoints"):
        gmsh.option.setNumber(f"Mesh.{option}", 0)
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
    gmsh.option.setNumber("Mesh.Smoothing", 5)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)

    points, cells, rows = elements(gmsh, 9, [0, 1, 2, 4, 5, 3])
    _, copies, originals, _ = gmsh.model.mesh.getPeriodicNodes(1, top, includeHighOrderNodes=True)
    twins = np.arange(len(points))
    twins[rows[copies]] = rows[originals]
    points[rows[copies]] = points[rows[originals]] + shift[:3, 3]
    return {"points": points[:, :2], "cells": cells, "twins": twins}


def _boundary(occ: Any, height: float) -> tuple[int, int, int]:
    """The lower boundary moved up by `height`, as an exact B-spline, and its two ends."""
    abscissae = np.convolve(bottom.t[1:-1], np.ones(3) / 3, "valid")
    points = [occ.addPoint(x, y + height, 0) for x, y in zip(abscissae, bottom.c, strict=True)]
    knots, repeats = np.unique(bottom.t, return_counts=True)
    return occ.addBSpline(points, degree=3, knots=knots, multiplicities=repeats), points[0], points[-1]


def _blade(occ: Any) -> int:
    arc = _on_circle(np.linspace(_angle(SUCTION[-1]), _angle(PRESSURE[-1]), 3))
    nose, centre, first, middle, last = (occ.addPoint(*each, 0) for each in (SUCTION[0], CENTRE, *arc))
    sides = [
        occ.addBezier([nose, *[occ.addPoint(*each, 0) for each in controls[1:-1]], end])
        for controls, end in ((SUCTION, first), (PRESSURE, last))
    ]
    arcs = [occ.addCircleArc(first, centre, middle), occ.addCircleArc(middle, centre, last)]
    return occ.addCurveLoop([sides[0], *arcs, sides[1]])


def _size(point: np.ndarray, size: float, outline: np.ndarray) -> float:
    """Fine at both edges of the blade, and coarser with the distance from this blade or its neighbours."""
    images = point + np.array([[0.0, -1.0], [0.0, 0.0], [0.0, 1.0]])
    wall = np.linalg.norm(outline - images[:, None], axis=2).min()
    nose, tail = np.linalg.norm(point), max(np.linalg.norm(point - CENTRE) - RADIUS, 0.0)
    graded = size * min(1 + 3.5 * wall, 0.45 + 5 * nose)
    # At the trailing edge every mesh has cells as large as its radius. Their dissipation makes the flow
    # leave the blade there; with finer ones, the inviscid wake has no unique steady state at low speed.
    return float(np.clip(graded, RADIUS - 0.1 * tail, RADIUS + 7 * size * tail))
