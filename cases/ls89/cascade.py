"""The cascade as a problem: mesh, boundary conditions, parameters and outputs."""

import math
from typing import Any

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit
from romkit_cases.ls89 import euler
from romkit_meshes import ls89

INLET, OUTLET, WALL = 1, 2, 3
STATIONS = 400
LABELS = {
    "x": "x / pitch",
    "y": "y / pitch",
    "H": "pitch ratio H",
    "Ma": "exit Mach number Ma",
    "mach": "Mach number",
    "wall_x_mm": "axial position (mm)",
    "wall_mach": "isentropic wall Mach number",
}


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    """The cascade on mesh 1 to 6, starting from rest."""
    return cascade(romkit.periodic_mesh(comm, "triangle", **ls89.load(mesh)))


def cascade(mesh: dolfinx.mesh.Mesh) -> romkit.SteadyProblem:
    """The cascade on a given mesh of the passage."""
    H, Ma = dolfinx.fem.Constant(mesh, 1.0), dolfinx.fem.Constant(mesh, 0.3)
    stretch = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 2)))
    stretch.interpolate(ls89.stretch)
    domain = euler.Map(mesh, H, stretch)

    space = dolfinx.fem.functionspace(mesh, ("DG", 2, (4,)))
    U, v, n = dolfinx.fem.Function(space), ufl.TestFunction(space), domain.normal
    U.x.array.reshape(-1, 4)[:] = [1.0, 0.0, 0.0, 1 / (euler.GAMMA - 1)]

    ds = ufl.Measure("ds", mesh, subdomain_data=boundaries(mesh), metadata={"quadrature_degree": 5})
    inflow = euler.flux(euler.inlet_state(U), n)
    leaving = euler.outlet_state(U, Ma)
    outflow = euler.outlet_flux(leaving, n)
    force = euler.wall_pressure(U, n) * n
    F = euler.interior_residual(U, v, domain, floor=wake_damping(mesh))
    F += ufl.dot(inflow, v) * ds(INLET) + ufl.dot(outflow, v) * ds(OUTLET)
    F += (force[0] * v[1] + force[1] * v[2]) * ds(WALL)

    def along_blade(value: Any) -> romkit.PointValues:
        return romkit.PointValues(value, ls89.blade(STATIONS))

    x = ufl.SpatialCoordinate(mesh)
    momentum = [outflow[0] * each * ds(OUTLET) for each in euler.velocity(leaving)]
    fields = {"mach": euler.speed(U) / euler.sound_speed(U), "pressure": euler.pressure(U)}
    fields |= {"density": U[0], "velocity": euler.velocity(U)}
    return romkit.SteadyProblem(
        F,
        U,
        parameters={"H": romkit.Parameter(H, 0.9, 1.1), "Ma": romkit.Parameter(Ma, 0.2, 0.9)},
        outputs={
            "mass_flow": outflow[0] * ds(OUTLET),
            "inlet_mass_flow": -inflow[0] * ds(INLET),
            "exit_angle": romkit.Formula(lambda u, v: ufl.atan(-v / u) * 180 / math.pi, *momentum),
            "force_x": force[0] * ds(WALL),
            "force_y": force[1] * ds(WALL),
            "wall_x_mm": along_blade(ls89.PITCH_MM * x[0]),
            "wall_y_mm": along_blade(ls89.PITCH_MM * x[1]),
            "wall_mach": along_blade(euler.isentropic_mach(U)),
        },
        training_set=romkit.Grid(10),
        pseudo_time=romkit.PseudoTime(
            rate=(euler.speed(U) + euler.sound_speed(U)) / domain.size, positive=[U[0], euler.pressure(U)]
        ),
        view=romkit.View(fields, domain.position, {"wall_mach": "wall_x_mm"}, LABELS),
    )


def wake_damping(mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.Function:
    """Some viscosity within a few radii of the trailing edge. Without it, the dead water there has no
    steady state on some meshes."""
    floor = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    floor.interpolate(
        lambda x: 0.05 * np.exp(-np.sum((x[:2].T - ls89.CENTRE) ** 2, axis=1) / (3 * ls89.RADIUS) ** 2)
    )
    return floor


def boundaries(mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.MeshTags:
    """Tags the inlet, the outlet and the blade. The periodic boundaries are interior facets."""
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    x = dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 0]
    tags = np.select([np.isclose(x, ls89.INLET), np.isclose(x, ls89.OUTLET)], [INLET, OUTLET], WALL)
    return dolfinx.mesh.meshtags(mesh, 1, facets, tags.astype(np.int32))
