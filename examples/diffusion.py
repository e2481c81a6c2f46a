"""Nonlinear diffusion: -div((1 + k u²) grad u) = f in the unit square, with u = 0 on its boundary."""

import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    domain = dolfinx.mesh.create_unit_square(comm, 32 * 2**mesh, 32 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    k, f = dolfinx.fem.Constant(domain, 1.0), dolfinx.fem.Constant(domain, 10.0)
    F = ((1 + k * u**2) * ufl.dot(ufl.grad(u), ufl.grad(v)) - f * v) * ufl.dx
    edge = dolfinx.fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(0) > 0.5 - 1e-12)
    return romkit.SteadyProblem(
        F,
        u,
        bcs=[dolfinx.fem.dirichletbc(0.0, edge, V)],
        parameters={"k": romkit.Parameter(k, 0.1, 10.0, log=True), "f": romkit.Parameter(f, 5.0, 20.0)},
        outputs={"mean": u * ufl.dx},
    )


if __name__ == "__main__":
    romkit.train(problem(MPI.COMM_WORLD), tol=1e-4).save("model.rom")

    solution = romkit.load("model.rom").solve(k=2.0, f=10.0)  # needs no DOLFINx
    print(solution.outputs["mean"], "±", solution.errors["mean"])
    print(solution.gradients["mean"]["k"], solution.field_error)
