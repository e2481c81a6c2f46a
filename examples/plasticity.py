"""A tapered elastoplastic bar, loaded past yield and unloaded: a material with internal variables."""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

YOUNG = 200e3  # MPa


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.UnsteadyProblem:
    domain = dolfinx.mesh.create_unit_interval(comm, 100 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v, x = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    time, strength, hardening = (dolfinx.fem.Constant(domain, each) for each in (0.0, 250.0, 20e3))

    def respond(strain: ufl.classes.Expr, state: dict, flow: ufl.classes.Expr) -> romkit.Response:
        """Return mapping with isotropic hardening. The local unknown is the step's plastic flow."""
        trial = YOUNG * (strain - state["plastic"])
        excess = abs(trial) - YOUNG * flow - strength - hardening * (state["accumulated"] + flow)
        return romkit.Response(
            stress=trial - YOUNG * flow * ufl.sign(trial),
            state={
                "plastic": state["plastic"] + flow * ufl.sign(trial),
                "accumulated": state["accumulated"] + flow,
            },
            residual=ufl.min_value(flow, -excess / YOUNG),
            bracket=(0, abs(trial) / YOUNG),
        )

    area, force = 1 - x[0] / 2, 300 * (1 - abs(time - 1))
    law = romkit.Law(
        respond, u.dx(0), ufl.dx(degree=1), state={"plastic": 0, "accumulated": 0}, unknowns=1, weight=area
    )
    return romkit.UnsteadyProblem(
        -force * v * ufl.ds,
        u,
        bcs=[dolfinx.fem.dirichletbc(0.0, dolfinx.fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-12), V)],
        laws=[law],
        times=np.linspace(0, 2, 21),
        time=time,
        parameters={
            "strength": romkit.Parameter(strength, 200, 400),
            "hardening": romkit.Parameter(hardening, 10e3, 50e3),
        },
        outputs={"elongation": romkit.PointValues(u, [1.0])},
    )


if __name__ == "__main__":
    print(romkit.train(problem, tol=1e-4).solve(strength=250, hardening=20e3).outputs["elongation"])
