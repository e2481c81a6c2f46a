"""Time stepping, on ordinary differential equations whose backward Euler steps are known."""

import numpy as np
import pytest
import scipy.optimize
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.unsteady import UnsteadyModel


def trajectory(rate, times, start, tol):
    """u' + rate(u, t) = 0 on one cell."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    V = fem.functionspace(domain, ("DG", 0))
    u, previous, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    time, step = fem.Constant(domain, 0.0), fem.Constant(domain, 1.0)
    previous.x.array[:] = start
    F = ((u - previous) / step + rate(u, time)) * v * ufl.dx(degree=0)
    problem = romkit.UnsteadyProblem(F, u, times=times, previous=previous, time=time, step=step)
    return UnsteadyModel(problem).solve(np.empty(0), tol=tol)


def test_a_jump_in_the_load_after_rest_does_not_mislead_the_predictor():
    times, exact = np.linspace(0, 3, 31), [0.0]
    found = trajectory(lambda u, t: 20 * (u + u**3 - ufl.conditional(t > 2.05, 4, 2)), times, 0.0, 1e-10)
    for t in times[1:]:
        load = exact[-1] + 4 * (1 + (t > 2.05))
        exact.append(scipy.optimize.brentq(lambda u, load=load: 3 * u + 2 * u**3 - load, 0, 5, xtol=1e-14))
    assert found.rows[:, 0] == pytest.approx(exact[1:], rel=1e-8)
    assert found.cost.factorisations < 10


@pytest.mark.parametrize("ends", [1e-3 + 0.9 * np.arange(51), np.geomspace(1e-2, 50, 50)])
def test_the_factors_of_a_short_step_do_not_hide_a_slow_decay(ends):
    found = trajectory(lambda u, _: 5e-4 * u, [0, *ends], 1.0, 1e-6)
    assert found.rows[:, 0] == pytest.approx(np.cumprod(1 / (1 + 5e-4 * np.diff(ends, prepend=0))), rel=1e-5)
