"""A neo-Hookean bar, pulled by a prescribed displacement, with a stiffer or softer ball at its centre."""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    n = 4 * 2**mesh
    domain = dolfinx.mesh.create_box(
        comm, [[0, 0, 0], [2, 1, 1]], [2 * n, n, n], dolfinx.mesh.CellType.hexahedron
    )
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1, (3,)))
    u, v, x = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    pull, contrast = dolfinx.fem.Constant(domain, 0.1), dolfinx.fem.Constant(domain, 1.0)

    stiffness = ufl.conditional(ufl.lt(ufl.dot(x, x), 0.5), contrast, 1.0)
    F = ufl.variable(ufl.Identity(3) + ufl.grad(u))
    energy = stiffness * ((ufl.inner(F, F) - 3) / 2 - ufl.ln(ufl.det(F)) + ufl.ln(ufl.det(F)) ** 2)
    dx = ufl.dx(degree=2)

    def plane(axis: int, at: float, value: object) -> dolfinx.fem.DirichletBC:
        facets = dolfinx.mesh.locate_entities_boundary(domain, 2, lambda x: np.isclose(x[axis], at))
        return dolfinx.fem.dirichletbc(
            value, dolfinx.fem.locate_dofs_topological(V.sub(axis), 2, facets), V.sub(axis)
        )

    return romkit.SteadyProblem(
        ufl.derivative(energy * dx, u, v),
        u,
        # One eighth of the bar: three planes of symmetry, and the end that is pulled.
        bcs=[plane(0, 0, 0.0), plane(1, 0, 0.0), plane(2, 0, 0.0), plane(0, 2, pull)],
        parameters={
            "pull": romkit.Parameter(pull, 0.1, 1.0),
            "contrast": romkit.Parameter(contrast, 0.5, 5, log=True),
        },
        outputs={"force": ufl.diff(energy, F)[0, 0] / 2 * dx, "energy": energy * dx},
    )


if __name__ == "__main__":
    print(romkit.train(problem, tol=1e-4).solve(pull=0.5, contrast=2).outputs)
