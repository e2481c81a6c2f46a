"""The wall as a problem: concrete, cables, loads and outputs."""

from typing import Any

import basix.ufl
import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem

import romkit
from romkit_cases.ncb.burger import Burger, Material, as_components
from romkit_cases.ncb.climate import climate, humidity
from romkit_cases.ncb.sector import BASE, CUTS, HOOP, OUTER, TENSIONING, TOP, VERTICAL, Sector, schedule
from romkit_meshes import ncb

Expr = Any
EXPANSION, SHRINKAGE, TOP_LOAD = 1e-5, 8e-6, -1.0e6
CABLE_STIFFNESS, HOOP_FORCE, VERTICAL_FORCE = 191.5e9 * 5.143e-3, 5.55e6, 7.31e6
LABELS = {
    "x": "x (m)",
    "y": "y (m)",
    "z": "z (m)",
    "time": "time (s)",
    "eta_dc": "η_dc (Pa)",
    "kappa": "κ",
    "displacement": "displacement (m)",
    "N_H2": "force in cable H2 (N)",
    "strain_tt": "hoop strain, outer face",
    "strain_zz": "vertical strain, outer face",
}


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.UnsteadyProblem:
    """The wall on mesh 1 or 2."""
    return wall(Sector(comm, mesh), schedule())


def wall(sector: Sector, times: np.ndarray) -> romkit.UnsteadyProblem:
    """The wall, stress-free at the first of `times` and tensioned in the first step."""
    mesh, metric = sector.mesh, sector.metric
    time, step, eta_dc, kappa = (fem.Constant(mesh, each) for each in (0.0, 1.0, 6.2e9, 1.2e-4))
    temperature, water = climate(sector, times)
    space = fem.functionspace(mesh, basix.ufl.element("serendipity", "hexahedron", 2, shape=(3,)))
    u, v = fem.Function(space), ufl.TestFunction(space)
    strain = as_components(sector.vector_grad(u))

    heating = EXPANSION * (temperature.now - temperature.at(TENSIONING))
    concrete = Burger(
        Material(eta_dc=eta_dc, kappa=kappa),
        step,
        humidity=(humidity(water.before), humidity(water.now)),
        temperature=(temperature.before, temperature.now),
        free_strain=heating - SHRINKAGE * (water.at(TENSIONING) - water.now),
    ).law(strain, sector.measure("dx", 4), metric)
    # The cables are bonded in each step that starts after the first, however long a simulator makes that.
    dr, bonded = sector.measure("dr", 4), ufl.gt(time - step, times[1] - 5e-4)
    hoop = cable(strain[1], dr(HOOP), metric, HOOP_FORCE, heating, bonded)
    vertical = cable(strain[2], dr(VERTICAL), 1.0, VERTICAL_FORCE, heating, bonded)

    # A stiff penalty on its slope keeps the top plane. A softer one makes the Galerkin model less accurate.
    ds, penalty = sector.measure("ds", 4), 1e4 * Material().E * (ncb.OUTER - ncb.INNER)
    slopes = sum(sector.grad(u[2])[axis] * sector.grad(v[2])[axis] for axis in range(2))
    F = (penalty * slopes - TOP_LOAD * v[2]) * metric * ds(TOP)

    face, length = ncb.WIDTH * ncb.HEIGHT, ncb.WIDTH * ncb.HOOP_RADIUS / ncb.MIDDLE
    position = sector.cartesian([sector.r, 0, ufl.SpatialCoordinate(mesh)[2]])
    fields = {"displacement": sector.cartesian(u), "temperature": temperature.now, "water": water.now}
    outputs = {
        "N_H2": hoop.integral(lambda response: response.stress / length, dr(HOOP[1])),
        "strain_tt": strain[1] / face * ds(OUTER),
        "strain_zz": strain[2] / face * ds(OUTER),
    }
    return romkit.UnsteadyProblem(
        F,
        u,
        bcs=[held(space, 1, sector.faces.find(CUTS)), held(space, 2, sector.faces.find(BASE))],
        laws=[concrete, hoop, vertical],
        times=times,
        time=time,
        step=step,
        parameters={
            "eta_dc": romkit.Parameter(eta_dc, 5e8, 5e10, log=True),
            "kappa": romkit.Parameter(kappa, 1e-5, 1e-3, log=True),
        },
        outputs=outputs,
        norm="euclidean",
        training_set=romkit.Grid(7),
        test_set=romkit.Grid(5),
        view=romkit.View(fields, position, labels=LABELS),
    )


def cable(
    strain: Expr, measure: ufl.Measure, weight: Expr, force: float, heating: Expr, bonded: Expr
) -> romkit.Law:
    """A bar that pulls with `force` while it is tensioned, and then follows the concrete."""

    def respond(strain: Expr, state: dict[str, Expr], _: None) -> romkit.Response:
        at_bonding = ufl.conditional(bonded, state["at_bonding"], strain - heating)
        return romkit.Response(
            force + CABLE_STIFFNESS * (strain - heating - at_bonding), {"at_bonding": at_bonding}
        )

    return romkit.Law(respond, strain, measure, state={"at_bonding": 0.0}, weight=weight)


def held(space: fem.FunctionSpace, component: int, facets: np.ndarray) -> fem.DirichletBC:
    """One component of the displacement is zero on `facets`."""
    scalar, _ = space.sub(component).collapse()
    dofs = fem.locate_dofs_topological((space.sub(component), scalar), 2, facets)
    return fem.dirichletbc(fem.Function(scalar), dofs, space.sub(component))
