"""Calibration: recover a wall's conductivity and heat source from three thermometers."""

import numpy as np
import scipy.optimize
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit

SENSORS = np.array([0.25, 0.5, 0.75])


def problem(comm: MPI.Comm, mesh: int = 1) -> romkit.SteadyProblem:
    """-(exp(slope u) u')' = source, with u = 0 on both faces."""
    domain = dolfinx.mesh.create_unit_interval(comm, 50 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 2))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    slope, source = dolfinx.fem.Constant(domain, 1.0), dolfinx.fem.Constant(domain, 10.0)
    faces = dolfinx.fem.locate_dofs_geometrical(V, lambda x: x[0] * (1 - x[0]) < 1e-12)
    return romkit.SteadyProblem(
        (ufl.exp(slope * u) * u.dx(0) * v.dx(0) - source * v) * ufl.dx,
        u,
        bcs=[dolfinx.fem.dirichletbc(0.0, faces, V)],
        parameters={
            "slope": romkit.Parameter(slope, 0.1, 2.0),
            "source": romkit.Parameter(source, 5.0, 20.0),
        },
        outputs={"readings": romkit.PointValues(u, SENSORS[:, None])},
    )


def calibrate(model: romkit.Model, measured: np.ndarray) -> dict[str, float]:
    """The parameters whose readings are closest to the measured ones."""

    def solve(point: np.ndarray) -> romkit.Solution:
        return model.solve(dict(zip(model.parameters, point, strict=True)))

    low, high = np.array(list(model.parameters.values())).T
    result = scipy.optimize.least_squares(
        lambda point: solve(point).outputs["readings"] - measured,
        (low + high) / 2,
        lambda point: np.column_stack(list(solve(point).gradients["readings"].values())),
        bounds=(low, high),
        gtol=1e-14,
    )
    return solve(result.x).parameters


if __name__ == "__main__":
    # The exact solution for slope = 0.7 and source = 12.
    measured = np.log(1 + 0.7 * 12 * SENSORS * (1 - SENSORS) / 2) / 0.7
    print(calibrate(romkit.train(problem, tol=1e-6), measured))
