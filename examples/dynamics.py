"""Structural dynamics: a steel cantilever is bent, let go, and swings. Newmark's scheme steps it."""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

DENSITY, POISSON, RELEASE = 7800.0, 0.3, 0.01


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.UnsteadyProblem:
    corners, cells = [[0, 0, 0], [1, 0.1, 0.04]], [10 * 2**mesh, 2**mesh, 2**mesh]
    domain = dolfinx.mesh.create_box(comm, corners, cells, dolfinx.mesh.CellType.hexahedron)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 2, (3,)))
    u, previous = dolfinx.fem.Function(V, name="displacement"), dolfinx.fem.Function(V)
    velocity, acceleration, v = dolfinx.fem.Function(V), dolfinx.fem.Function(V), ufl.TestFunction(V)
    young, time, step = (dolfinx.fem.Constant(domain, each) for each in (2.1e11, 0.0, 1e-3))
    pull, dx = dolfinx.fem.Constant(domain, np.ones(2)), ufl.dx(degree=4)

    strain = ufl.sym(ufl.grad(u))
    stress = young / (1 + POISSON) * (strain + POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(3))
    new_acceleration = 4 / step**2 * (u - previous - step * velocity) - acceleration
    new_velocity = velocity + step / 2 * (acceleration + new_acceleration)
    ramp = ufl.conditional(ufl.lt(time, 1.01 * RELEASE), time / RELEASE, 0)
    load = 1e6 * ramp * ufl.SpatialCoordinate(domain)[0] * ufl.as_vector([0, pull[0], pull[1]])
    F = (ufl.dot(DENSITY * new_acceleration - load, v) + ufl.inner(stress, ufl.grad(v))) * dx
    energy = (DENSITY * ufl.dot(new_velocity, new_velocity) + ufl.inner(stress, strain)) / 2 * dx
    wall = dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    return romkit.UnsteadyProblem(
        F,
        u,
        bcs=[dolfinx.fem.dirichletbc(np.zeros(3), wall, V)],
        times=np.linspace(0, 0.08, 81),
        time=time,
        step=step,
        previous=previous,
        updates={velocity: new_velocity, acceleration: new_acceleration},
        parameters={"young": romkit.Parameter(young, 1.5e11, 2.5e11), "pull": romkit.Parameter(pull, 0.5, 2)},
        outputs={"tip": romkit.PointValues(u[2], [1, 0.05, 0.02]), "energy": energy},
    )


if __name__ == "__main__":
    outputs = romkit.train(problem, tol=1e-3).solve(young=2.1e11, pull=[1, 1.5]).outputs
    print(outputs["tip"], outputs["energy"], sep="\n")
