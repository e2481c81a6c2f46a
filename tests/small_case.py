"""A small nonlinear case. Environment variables change it, or make it fail."""

import os
import time

import numpy as np
import ufl

from mpi4py import MPI as MPI  # isort: skip
import dolfinx

import romkit


def setting(name, default):
    return float(os.environ.get(f"CASE_{name}", default))


def problem(comm, mesh):
    if setting("RAISE", -1) == MPI.COMM_WORLD.rank:
        raise romkit.InputError("this rank is unlucky")
    if "CASE_FILE" in os.environ:
        np.load(os.environ["CASE_FILE"])
    n = int(setting("CELLS", 6)) * 2**mesh
    domain = dolfinx.mesh.create_rectangle(comm, [[0, 0], [setting("WIDTH", 1), 1]], [n, n])
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v, x = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    k, speed, source = (dolfinx.fem.Constant(domain, each) for each in (1.0, 1.0, setting("SOURCE", 8)))
    F = ((1 + k * u**2) * ufl.dot(ufl.grad(u), ufl.grad(v)) - source * v) * ufl.dx + u * v * ufl.ds
    left = dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    return romkit.SteadyProblem(
        F,
        u,
        bcs=[romkit.Dirichlet(speed * ufl.sin(3 * x[1] + speed), left)],
        parameters={
            "k": romkit.Parameter(k, 0.1, setting("HIGH", 5), log=True),
            "speed": romkit.Parameter(speed, 0.5, 2),
        },
        outputs={
            "energy": k * u**4 * ufl.dx,
            "ratio": romkit.Formula(
                lambda a, b: a / b * speed, u**2 * ufl.ds, romkit.PointValues(u, [0.4, 0.6])
            ),
            "slope": romkit.PointValues(ufl.grad(u)[0], [[0.11, 0.32], [0.93, 0.81]]),
        },
    )


if setting("PAUSE", 0):
    from romkit.snapshots.solver import SnapshotSolver

    attempt = SnapshotSolver.attempt

    def logged(self, model, mu, *arguments, **settings):
        """Slow enough to be interrupted, and leaving a trace of each solve that it starts."""
        if model.comm.rank == 0:
            with open(os.environ["CASE_LOG"], "a") as log:  # noqa: PTH123
                print(*[f"{each:.11e}" for each in mu], file=log)
        time.sleep(setting("PAUSE", 0))
        return attempt(self, model, mu, *arguments, **settings)

    SnapshotSolver.attempt = logged
