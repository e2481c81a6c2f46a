"""Steady Navier-Stokes flow in a lid-driven cavity, on Taylor-Hood elements, for a Reynolds number."""

import basix.ufl
import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    domain = dolfinx.mesh.create_unit_square(comm, 16 * 2**mesh, 16 * 2**mesh)
    elements = [basix.ufl.element("P", "triangle", 2, shape=(2,)), basix.ufl.element("P", "triangle", 1)]
    W = dolfinx.fem.functionspace(domain, basix.ufl.mixed_element(elements))
    w, Re = dolfinx.fem.Function(W), dolfinx.fem.Constant(domain, 100.0)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    F = (
        ufl.inner(ufl.grad(u), ufl.grad(v)) / Re
        + ufl.dot(ufl.grad(u) * u, v)
        - p * ufl.div(v)
        - q * ufl.div(u)
    )

    V, Q = W.sub(0).collapse()[0], W.sub(1).collapse()[0]
    lid = dolfinx.fem.Function(V)
    lid.interpolate(lambda x: [1.0 * np.isclose(x[1], 1) * (abs(x[0] - 0.5) < 0.5 - 1e-12), 0 * x[0]])
    walls = dolfinx.fem.locate_dofs_geometrical(
        (W.sub(0), V), lambda x: abs(x[:2] - 0.5).max(0) > 0.5 - 1e-12
    )
    corner = dolfinx.fem.locate_dofs_geometrical((W.sub(1), Q), lambda x: np.isclose(x[0] + x[1], 0))
    return romkit.SteadyProblem(
        F * ufl.dx,
        w,
        bcs=[
            dolfinx.fem.dirichletbc(lid, walls, W.sub(0)),
            dolfinx.fem.dirichletbc(dolfinx.fem.Function(Q), corner, W.sub(1)),
        ],
        parameters={"Re": romkit.Parameter(Re, 10.0, 400.0, log=True)},
        outputs={
            "kinetic_energy": ufl.dot(u, u) / 2 * ufl.dx,
            "centreline": romkit.PointValues(u[0], [[0.5, y] for y in (0.1719, 0.4531, 0.5, 0.8516)]),
        },
        view=romkit.View({"velocity": u, "pressure": p}),
    )


if __name__ == "__main__":
    print(romkit.train(problem, tol=1e-4).solve(Re=100).outputs)
