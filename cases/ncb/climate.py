"""Heat and drying in the wall. Neither depends on the mechanics or on its parameters."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from mpi4py import MPI as MPI  # isort: skip
from dolfinx import fem

import romkit
from romkit_cases.ncb.sector import DAY, INNER, OUTER, START_UP, TENSIONING, Sector

Expr = Any
CONDUCTIVITY, HEAT_CAPACITY, COLD, WARM = 2.22, 2.4e6, 15.0, 35.0
# The desorption isotherm: water content in l/m³, and relative humidity.
ISOTHERM = ((0.0, 0.0), (51.6, 0.45), (57.5, 0.50), (69.1, 0.60), (105.7, 1.0))
SATURATED = ISOTHERM[-1][0]


def humidity(water: Expr) -> Expr:
    """The piecewise linear isotherm."""
    pieces = itertools.pairwise(ISOTHERM)
    return sum(
        (h1 - h0) / (c1 - c0) * ufl.min_value(ufl.max_value(water - c0, 0), c1 - c0)
        for (c0, h0), (c1, h1) in pieces
    )


def diffusivity(water: Expr, celsius: Expr) -> Expr:
    """Granger's law, in m²/s."""
    kelvin = celsius + 273.15
    return 3.8e-13 * ufl.exp(0.05 * water) * kelvin / 273.15 * ufl.exp(-4700 * (1 / kelvin - 1 / 273.15))


def evaporation(water: Expr, ambient: Expr) -> Expr:
    """The outward flux of water, in l/(m² s)."""
    return 0.5 * 3.41557e-6 * (2 * SATURATED - ambient - water) * (water - ambient) / (SATURATED - 57.5) ** 2


def climate(sector: Sector, times: np.ndarray) -> tuple[romkit.History, romkit.History]:
    """The temperature and the water content, from casting to the last of `times`."""
    times = np.concatenate([[0.0], np.geomspace(DAY, TENSIONING, 20)[:-1], times])
    time = fem.Constant(sector.mesh, 0.0)
    running = ufl.gt(time, START_UP + 1)

    def diffuse(
        initial: float, diffusion: Callable[[Expr], Expr], losses: dict[int, Callable[[Expr], Expr]]
    ) -> romkit.History:
        space = fem.functionspace(sector.mesh, ("P", 1))
        u, previous, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
        previous.x.array[:], step = initial, fem.Constant(sector.mesh, 1.0)
        # Quadrature at the vertices lumps the capacity, so that a steep front does not oscillate.
        lumped, ds = (sector.measure(name, 1, quadrature_rule="vertex") for name in ("dx", "ds"))
        F = (u - previous) / step * v * sector.metric * lumped
        F += diffusion(u) * ufl.dot(sector.grad(u), sector.grad(v)) * sector.metric * sector.measure("dx", 3)
        F += sum(loss(u) * v * sector.metric * ds(face) for face, loss in losses.items())
        return romkit.solve(
            romkit.UnsteadyProblem(F, u, times=times, previous=previous, time=time, step=step)
        ).history()

    temperature = diffuse(
        COLD,
        lambda _: CONDUCTIVITY / HEAT_CAPACITY,
        {
            INNER: lambda T: 4.0 / HEAT_CAPACITY * (T - ufl.conditional(running, WARM, COLD)),
            OUTER: lambda T: 6.0 / HEAT_CAPACITY * (T - COLD),
        },
    )
    water = diffuse(
        SATURATED,
        lambda C: diffusivity(C, temperature.now),
        {
            INNER: lambda C: evaporation(C, ufl.conditional(running, 51.6, 69.1)),
            OUTER: lambda C: evaporation(C, 69.1),
        },
    )
    return temperature, water
