"""The thermal block: -div(k grad u) = 1 in a square of 3 × 3 blocks, each with its own conductivity k.

The form is linear, so romkit reduces it exactly, and a million answers take seconds. SALib turns those into
Sobol indices: the share of an output's variance that each conductivity causes.
"""

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    domain = dolfinx.mesh.create_unit_square(comm, 24 * 2**mesh, 24 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)

    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    column, row, _ = (3 * dolfinx.mesh.compute_midpoints(domain, 2, cells)).astype(np.int32).T
    dx = ufl.Measure("dx", domain, subdomain_data=dolfinx.mesh.meshtags(domain, 2, cells, column + 3 * row))

    k = [dolfinx.fem.Constant(domain, 1.0) for _ in range(9)]
    F = sum(k[i] * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx(i) for i in range(9)) - v * dx
    edge = dolfinx.fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(0) > 0.5 - 1e-12)
    return romkit.SteadyProblem(
        F,
        u,
        bcs=[dolfinx.fem.dirichletbc(0.0, edge, V)],
        parameters={f"k{i}": romkit.Parameter(k[i], 0.1, 1.0) for i in range(9)},
        outputs={"mean": u * dx, "centre": romkit.PointValues(u, [0.5, 0.5])},
    )


def sobol_indices(model: romkit.Model, samples: int = 2**14) -> dict[str, np.ndarray]:
    """The total index of each parameter for each output, from 11 answers for each of the `samples`."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    names = list(model.parameters)
    box = {"num_vars": len(names), "names": names, "bounds": list(model.parameters.values())}
    points = sample(box, samples, calc_second_order=False, seed=1)
    answers = model.solve_many(dict(zip(names, points.T, strict=True)), arrays=True)
    assert answers.converged.all()
    print(
        f"{len(points):,} answers in {answers.seconds:.2f} s; field errors < {answers.field_error.max():.0e}"
    )
    return {
        name: analyze(box, values, calc_second_order=False, seed=1)["ST"]
        for name, values in answers.outputs.items()
    }


if __name__ == "__main__":
    model = romkit.train(problem(MPI.COMM_WORLD), tol=1e-4)
    if MPI.COMM_WORLD.rank == 0:
        for output, indices in sobol_indices(model).items():
            print(
                f"Total Sobol indices of {output}, as the blocks lie:\n{indices.reshape(3, 3)[::-1].round(3)}"
            )
