"""The nonlinear thermal block. It uses only public names, so that an earlier release can run it too.

python nonlinear_block.py QUICK TOL SEED RESULT
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx
from dolfinx.fem.petsc import NonlinearProblem

import romkit

TESTS = 30


def problem(cells: int) -> romkit.SteadyProblem:
    """Conductivities k (1 + u²) on 3 × 3 blocks, with each k from 0.1 to 10, on `cells` × `cells` squares."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
    u, v, every = dolfinx.fem.Function(V), ufl.TestFunction(V), np.arange(2 * cells**2, dtype=np.int32)
    places = (3 * dolfinx.mesh.compute_midpoints(mesh, 2, every)).astype(np.int32)
    dx = ufl.Measure(
        "dx", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, every, places[:, 0] + 3 * places[:, 1])
    )
    k = [dolfinx.fem.Constant(mesh, 1.0) for _ in range(9)]
    F = sum(k[i] * (1 + u * u) * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx(i) for i in range(9)) - 10 * v * dx
    edge = dolfinx.fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(0) > 0.5 - 1e-12)
    return romkit.SteadyProblem(
        F,
        u,
        bcs=[dolfinx.fem.dirichletbc(0.0, edge, V)],
        parameters={f"k{i}": romkit.Parameter(k[i], 0.1, 10.0, log=True) for i in range(9)},
        outputs={
            "mean": u * dx,
            "centre": romkit.PointValues(u, [0.501, 0.502]),
            "slope": romkit.PointValues(u.dx(0), [0.11, 0.53]),
        },
    )


def errors(it: romkit.SteadyProblem, answers: list[romkit.Solution]) -> list[float]:
    """The relative L² error of each, by DOLFINx's Newton solver."""
    options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "snes_error_if_not_converged": "1"}
    solver = NonlinearProblem(it.F, it.u, bcs=it.bcs, petsc_options=options, petsc_options_prefix="plain")
    reduced, found = dolfinx.fem.Function(it.u.function_space), []
    gap, size = (dolfinx.fem.form(each**2 * ufl.dx) for each in (reduced - it.u, it.u))
    for answer in answers:
        for name, value in answer.parameters.items():
            it.parameters[name].constant.value = value
        it.u.x.array[:] = answer.field(reduced).x.array
        solver.solve()
        found.append(float(np.sqrt(dolfinx.fem.assemble_scalar(gap) / dolfinx.fem.assemble_scalar(size))))
    return found


def main(quick: str, tol: str, seed: str, result: str) -> None:
    """Write the times of training and of an answer, and the errors at random parameters."""
    it = problem(6 if int(quick) else 48)
    # A short run puts the kernels in the cache.
    romkit.train(it, solves=1)
    start = time.perf_counter()
    model = romkit.train(it, tol=10 * float(tol) if int(quick) else float(tol))
    training, online, answers = time.perf_counter() - start, [], []
    for point in 10 ** np.random.default_rng(int(seed)).uniform(-1, 1, (TESTS, 9)):
        start = time.perf_counter()
        answers.append(model.solve(dict(zip(model.parameters, point.tolist(), strict=True))))
        online.append(time.perf_counter() - start)
    found, summary = errors(it, answers), model.info["summary"]
    figures = {"training": training, "online": np.median(online), "mean": np.mean(found), "max": max(found)}
    Path(result).write_text(
        json.dumps(figures | {key: summary[key] for key in ("modes", "hf_solves", "tol")})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
