"""Von Mises plasticity in three dimensions: a bar with a waist is pulled past yield, and pushed back.

An eighth of the bar is meshed as a box. `mesh_motion` cuts the waist, whose depth is a parameter.
"""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

SHEAR, BULK, HARDENING, LENGTH = 80e3, 170e3, 10e3, 3.0  # MPa and mm


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.UnsteadyProblem:
    domain = dolfinx.mesh.create_box(comm, [[0, 0, 0], [LENGTH, 1, 0.5]], [6 * 2**mesh, 2 * 2**mesh, 2**mesh])
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 2, (3,)))
    u, x = dolfinx.fem.Function(V, name="displacement"), ufl.SpatialCoordinate(domain)
    time, strength, waist = (dolfinx.fem.Constant(domain, each) for each in (0.0, 250.0, 0.2))

    def respond(strain: ufl.classes.Expr, state: dict, _: None) -> romkit.Response:
        """The radial return, which needs no iteration for linear hardening."""
        trial = 2 * SHEAR * ufl.dev(strain - state["plastic"])
        mises = ufl.sqrt(1.5 * ufl.inner(trial, trial) + 1e-12)
        flow = ufl.max_value(mises - strength - HARDENING * state["accumulated"], 0) / (3 * SHEAR + HARDENING)
        slip = 1.5 * flow * trial / mises
        return romkit.Response(
            stress=trial - 2 * SHEAR * slip + BULK * ufl.tr(strain) * ufl.Identity(3),
            state={"plastic": state["plastic"] + slip, "accumulated": state["accumulated"] + flow},
        )

    def held(axis: int, place: float, value: ufl.classes.Expr | float) -> romkit.Dirichlet:
        facets = dolfinx.mesh.locate_entities_boundary(domain, 2, lambda x: np.isclose(x[axis], place))
        dofs = dolfinx.fem.locate_dofs_topological(V.sub(axis), 2, facets)
        return romkit.Dirichlet(value, dofs, V.sub(axis))

    start = {"plastic": np.zeros((3, 3)), "accumulated": 0}
    law = romkit.Law(respond, ufl.sym(ufl.grad(u)), ufl.dx(degree=2), state=start)
    return romkit.UnsteadyProblem(
        None,
        u,
        bcs=[*[held(axis, 0, 0.0) for axis in range(3)], held(0, LENGTH, 0.01 * (1 - abs(time - 1)))],
        laws=[law],
        times=np.linspace(0, 2, 17),
        time=time,
        mesh_motion=ufl.as_vector([0, -waist * x[1] * ufl.exp(-(x[0] ** 2)), 0]),
        parameters={
            "strength": romkit.Parameter(strength, 200, 350),
            "waist": romkit.Parameter(waist, 0.1, 0.4),
        },
        outputs={"force": law.integral(lambda response: 4 * response.stress[0, 0] / LENGTH)},
    )


if __name__ == "__main__":
    print(romkit.train(problem, tol=1e-3).solve(strength=250, waist=0.3).outputs["force"])
