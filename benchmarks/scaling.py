"""What training costs beside its full-order work, on a large mesh and with a large basis."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

import romkit
from benchmarks import nonlinear_block
from benchmarks.job import peak_megabytes
from romkit.full import linearisation
from romkit.snapshots import survey
from romkit.training.clock import Clock

_MULTIGRID = {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-3}


def cube(comm: MPI.Comm, cells: int) -> romkit.SteadyProblem:
    """The example of nonlinear diffusion, in three dimensions."""
    domain = dolfinx.mesh.create_unit_cube(comm, cells, cells, cells)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    k, f = dolfinx.fem.Constant(domain, 1.0), dolfinx.fem.Constant(domain, 10.0)
    edge = dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.abs(x - 0.5).max(0) > 0.5 - 1e-12)
    return romkit.SteadyProblem(
        ((1 + k * u**2) * ufl.dot(ufl.grad(u), ufl.grad(v)) - f * v) * ufl.dx,
        u,
        bcs=[dolfinx.fem.dirichletbc(0.0, edge, V)],
        parameters={"k": romkit.Parameter(k, 0.1, 10.0, log=True), "f": romkit.Parameter(f, 5.0, 20.0)},
        outputs={"mean": u * ufl.dx},
        petsc_options=_MULTIGRID,
    )


@contextlib.contextmanager
def _checks_and_adjoints() -> Iterator[Clock]:
    """A clock whose phase `hf` is the full-order work outside training's own solves."""
    clock = Clock()

    def timing(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            with clock("hf"):
                return list(function(*arguments))

        return run

    with (
        mock.patch("romkit.reduction.accuracy.truths.settled_solutions", timing(survey.settled_solutions)),
        mock.patch(
            "romkit.reduction.projection.adjoint.solve_transposed", timing(linearisation.solve_transposed)
        ),
        mock.patch(
            "romkit.reduction.projection.indicators.solve_transposed", timing(linearisation.solve_transposed)
        ),
    ):
        yield clock


def large_mesh(out: Path, quick: bool, cells: int = 79) -> dict[str, Any]:
    """The time of a whole call of `train`, of its full-order work, and the peak memory."""
    romkit.train(cube(MPI.COMM_WORLD, 4))
    problem, whole = cube(MPI.COMM_WORLD, 12 if quick else cells), Clock()
    with _checks_and_adjoints() as clock:
        summary = romkit.train(problem, verbose=True).info["summary"]
    seconds = {
        "total": whole.read()["total"],
        "solves": summary["seconds"]["hf"],
        "checks": clock.read()["hf"],
    }
    return seconds | {"megabytes": peak_megabytes(), "summary": summary}


def large_basis(out: Path, quick: bool, modes: int, turn: int) -> dict[str, float]:
    """The time outside the full-order solves, and the memory beyond that of one of them."""
    romkit.train(nonlinear_block.problem(6), solves=1)
    problem = nonlinear_block.problem(12 if quick else 48)
    romkit.solve(problem, dict.fromkeys(problem.parameters, 1.0))
    before = peak_megabytes()
    summary = romkit.train(problem, modes=modes // 4 if quick else modes, eq_tol=1e-4, verbose=True).info[
        "summary"
    ]
    seconds = summary["seconds"]["total"] - summary["seconds"]["hf"]
    return {"seconds": seconds, "megabytes": peak_megabytes() - before, "modes": summary["modes"]}
