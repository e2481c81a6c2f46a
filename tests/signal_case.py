"""A rod with no parameters: one signal is its Dirichlet value, and a vector of two is its source."""

import numpy as np
import ufl

from mpi4py import MPI  # noqa: F401  # isort: skip
import dolfinx
from dolfinx import fem

import romkit


def problem(comm, mesh=1):
    domain = dolfinx.mesh.create_unit_interval(comm, 30)
    V = fem.functionspace(domain, ("P", 1))
    u, old, v, (x,) = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    wall, source, step = (fem.Constant(domain, each) for each in (0.0, np.zeros(2), 0.02))
    return romkit.UnsteadyProblem(
        (((u - old) / step - source[0] - source[1] * x) * v + u.dx(0) * v.dx(0)) * ufl.dx,
        u,
        [fem.dirichletbc(wall, fem.locate_dofs_geometrical(V, lambda x: x[0] == 0), V)],
        times=0.02 * np.arange(13),
        previous=old,
        step=step,
        signals={"wall": romkit.Signal(wall, 0, 1), "source": romkit.Signal(source, -1, 1)},
        outputs={"mean": u * ufl.dx},
    )
