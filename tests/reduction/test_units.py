"""Neither the unit nor the origin of a field, an equation, a parameter, space or time changes a result."""

import functools
from typing import NamedTuple

import basix.ufl
import numpy as np
import pytest
import ufl
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from tests.support import plain_solve, trained

P1, P2 = (basix.ufl.element("P", "triangle", degree) for degree in (1, 2))
POINT = {"k": 1.37, "load": 0.61}
TOL = 1e-4


class Units(NamedTuple):
    first: float = 1.0
    second: float = 1.0
    first_equation: float = 1.0
    second_equation: float = 1.0
    length: float = 1.0
    time: float = 1.0


POWERS = st.floats(-15, 15).map(lambda power: 10.0**power)
UNITS = st.builds(Units, POWERS, POWERS, POWERS, POWERS, POWERS.map(np.sqrt), POWERS)


def square(element, length=1.0):
    domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [length, length]], [6, 6])
    W = fem.functionspace(domain, element)
    left = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 1e-9 * length)
    return domain, W, left


def reaction(units, unsteady, mixed):
    """Two coupled nonlinear fields, with data on one side. The outputs are free of units."""
    element = basix.ufl.mixed_element([P1, P1]) if mixed else ("P", 1, (2,))
    domain, W, left = square(element, units.length)
    A, B, first, second, L, T = (fem.Constant(domain, each) for each in units)
    k, load, time, step = (fem.Constant(domain, 1.0) for _ in range(4))
    w, old, (p, q) = fem.Function(W), fem.Function(W), ufl.TestFunction(W)
    a, b, x, dx = w[0] / A, w[1] / B, ufl.SpatialCoordinate(domain) / L, ufl.dx(degree=3)
    one = L**2 * (1 + k * a**2) * ufl.dot(ufl.grad(a), ufl.grad(p)) + (b - 3 * x[1]) * p
    two = L**2 * (1 + b**2) * ufl.dot(ufl.grad(b), ufl.grad(q)) + (k * b - 4 * load * a) * q
    clock, ramp = {}, 1.0
    if unsteady:
        one += (a - old[0] / A) * T / step * p
        two += (b - old[1] / B) * T / step * q
        clock = {"times": units.time * np.linspace(0, 1, 6), "previous": old, "time": time, "step": step}
        ramp = time / T
    data = (A * load * ramp, B * x[1] * ramp)
    return (romkit.UnsteadyProblem if unsteady else romkit.SteadyProblem)(
        (first * one + second * two) * dx,
        w,
        [romkit.Dirichlet(data[i], fem.locate_dofs_topological(W.sub(i), 1, left), W.sub(i)) for i in (0, 1)],
        parameters={"k": romkit.Parameter(k, 0.5, 2), "load": romkit.Parameter(load, 0.2, 1)},
        outputs={"a": a / L**2 * dx, "b": b / L**2 * dx},
        training_set=romkit.Grid(4),
        **clock,
    )


@functools.cache
def in_plain_units(unsteady, mixed):
    problem = reaction(Units(), unsteady, mixed)
    return romkit.solve(problem, POINT).outputs, trained(problem, TOL).info["summary"]


@pytest.mark.parametrize("mixed", [True, False], ids=["mixed", "vector"])
@pytest.mark.parametrize("unsteady", [False, True], ids=["steady", "unsteady"])
@settings(max_examples=5, phases=[Phase.generate])
@given(units=UNITS)
def test_no_unit_changes_a_result(unsteady, mixed, units):
    exact, plain = in_plain_units(unsteady, mixed)
    problem = reaction(units, unsteady, mixed)
    # DOLFINx has judged the plain units. Its Newton needs all fields to be of one size.
    model = trained(problem, TOL, by_dolfinx=False)
    for name in "ab":
        assert romkit.solve(problem, POINT).outputs[name] == pytest.approx(exact[name], rel=1e-8)
        assert model.solve(POINT).outputs[name] == pytest.approx(exact[name], abs=TOL * np.max(exact[name]))
    assert model.info["summary"]["hf_solves"] <= plain["hf_solves"] + 2


class Origins(NamedTuple):
    space: float = 0.0
    time: float = 0.0
    parameter: float = 0.0
    field: float = 0.0


def far(most):
    return st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.floats(2, most))


def recharge(origins, unsteady):
    """A linear problem with exact terms: a scaled quartic about a point, a cubic in time, and a misfit."""
    domain = mesh.create_interval(MPI.COMM_SELF, 16, [origins.space, origins.space + 1])
    V, (x,) = fem.functionspace(domain, ("P", 1)), ufl.SpatialCoordinate(domain)
    u, old, v, dx = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.dx(domain)
    _, start, zero, level = (fem.Constant(domain, each) for each in origins)
    centre, load, time, step = (fem.Constant(domain, 1.0) for _ in range(4))
    source, clock = (load - zero) ** 2 * (1 - ((x - centre) / (load - zero)) ** 4), {}
    F = 0.1 * u.dx(0) * v.dx(0) + (u - level) * v
    if unsteady:
        old.x.array[:], source, F = origins.field, source * (time - start) ** 3, F + (u - old) / step * v
        clock = {"times": origins.time + np.arange(9) / 8, "previous": old, "time": time, "step": step}
    return (romkit.UnsteadyProblem if unsteady else romkit.SteadyProblem)(
        (F - source * v) * dx,
        u,
        parameters={
            "centre": romkit.Parameter(centre, origins.space, origins.space + 1),
            "load": romkit.Parameter(load, origins.parameter + 1, origins.parameter + 2),
        },
        outputs={"rise": (u - level) * dx, "misfit": (u - level - 0.3) ** 2 * dx},
        training_set=romkit.Grid(5),
        **clock,
    )


@pytest.mark.parametrize("unsteady", [False, True], ids=["steady", "unsteady"])
@settings(max_examples=4, phases=[Phase.generate])
@example(origins=Origins(5.4e6, 1.7e9, 1e6, 1e5))
@given(origins=st.builds(Origins, far(7), far(9), far(7), far(5)))
def test_no_origin_changes_a_result(unsteady, origins):
    exact = plain_solve(recharge(Origins(), unsteady), centre=0.37, load=1.61)
    model = romkit.train(recharge(origins, unsteady), output_tol=1e-4)
    found = model.solve(centre=origins.space + 0.37, load=origins.parameter + 1.61)
    for name, values in exact.items():
        assert found.outputs[name] == pytest.approx(values, abs=3e-4 * np.abs(values).max())


def stokes(viscosity, weight):
    """Flow under gravity, in a tank with one wall."""
    domain, W, left = square(basix.ufl.mixed_element([basix.ufl.blocked_element(P2, (2,)), P1]))
    w, x, V = fem.Function(W), ufl.SpatialCoordinate(domain), W.sub(0).collapse()[0]
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    mu, tilt = fem.Constant(domain, viscosity), fem.Constant(domain, 1.0)
    F = mu * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u) + weight(x, tilt, v)
    wall = fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological((W.sub(0), V), 1, left), W.sub(0))
    outputs = {"flow": mu * u[1] * ufl.dx, "pressure": p * ufl.dx}
    return romkit.SteadyProblem(
        F * ufl.dx, w, [wall], parameters={"tilt": romkit.Parameter(tilt, 1, 2)}, outputs=outputs
    )


@pytest.mark.parametrize("viscosity", [1e-18, 1e13, 1e21])
def test_stokes_flow_of_any_viscosity(viscosity):
    def weight(x, tilt, v):
        return 1e4 * ufl.exp(tilt * x[0]) * v[1]

    exact, problem = plain_solve(stokes(1.0, weight), tilt=1.3), stokes(viscosity, weight)
    assert romkit.solve(problem, tilt=1.3).outputs == pytest.approx(exact, rel=1e-8)
    assert trained(problem, by_dolfinx=False).solve(tilt=1.3).outputs == pytest.approx(exact, rel=1e-3)


def test_a_field_that_is_only_round_off():
    # The pressure alone balances this load, so the fluid is at rest.
    problem = stokes(1e-3, lambda x, tilt, v: (tilt + tilt**2 * x[1]) * ufl.div(v))
    for found in (romkit.solve(problem, tilt=1.3), romkit.train(problem).solve(tilt=1.3)):
        assert found.outputs == pytest.approx({"flow": 0, "pressure": 1.3 + 1.3**2 / 2}, abs=1e-9)


DRIVES = {
    "zero at the corners": lambda s: s * (1 - s),
    "zero around the corners": lambda s: ufl.max_value(0.04 - (s - 0.5) ** 2, 0),
    "round-off at the corners": lambda s: ufl.sin(np.pi * s) ** 2 + 1e-30,
    "far larger at a corner": lambda s: ufl.exp(-8 * s),
}


@pytest.mark.parametrize("strategy", ["fast", "incremental"])
@pytest.mark.parametrize("drive", DRIVES)
def test_a_small_field_that_the_first_solves_misjudge(drive, strategy):
    domain, W, _ = square(basix.ufl.mixed_element([P1, P1]))
    w, (p, q), x, s = (
        fem.Function(W),
        ufl.TestFunction(W),
        ufl.SpatialCoordinate(domain),
        fem.Constant(domain, 0.5),
    )
    source = 1e-12 * DRIVES[drive](s) * ufl.exp(-5 * (x[0] - s) ** 2)
    F = ufl.inner(ufl.grad(w), ufl.grad(ufl.TestFunction(W))) + (w[0] - 1 - s) * p + (w[1] - source) * q
    outputs = {"small": w[1] * x[0] * ufl.dx}
    problem = romkit.SteadyProblem(
        F * ufl.dx(degree=3), w, parameters={"s": romkit.Parameter(s, 0, 1)}, outputs=outputs
    )
    model = trained(problem, strategy=strategy)
    for value in (0.43, 0.66):
        assert model.solve(s=value).outputs == pytest.approx(plain_solve(problem, s=value), rel=1e-3, abs=0)


def test_a_small_local_unknown_of_a_law_converges():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    u = fem.Function(fem.functionspace(domain, ("DG", 0)))

    def respond(value, _, z):
        small = 1e20 * z[1]
        return romkit.Response(value - small, residual=[z[0] - 1, small**3 + small - 10], guess=[0, 0])

    problem = romkit.UnsteadyProblem(
        None, u, laws=[romkit.Law(respond, u, ufl.dx, unknowns=2)], times=[0, 1], outputs={"u": u * ufl.dx}
    )
    assert romkit.solve(problem).outputs["u"] == pytest.approx([2], rel=1e-9)
