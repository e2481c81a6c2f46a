"""Derivatives at roots and powers of zero, against limits worked out by hand."""

import math

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.steady import SteadyModel
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at

# An expression of u, a and b; their values; the direction; and the derivative.
LIMITS = {
    "0 ln 0": (lambda u, a, b: abs(u) ** a + a, (0, 2.2, 0), (1, 1, 0), 1),
    "a root of zero by its order": (lambda u, a, b: u**a + a, (0, 0.5, 0), (0, 1, 0), 1),
    "an exponent away from zero": (lambda u, a, b: u**a, (2, 3, 0), (1, 1, 0), 12 + 8 * math.log(2)),
    "an exponent of one": (lambda u, a, b: u**a, (0, 1, 0), (1, 1, 0), 1),
    "a negative base": (lambda u, a, b: b * u**a, (-3, 2, 1), (1, 0, 1), 3),
    "a root that does not move": (lambda u, a, b: ufl.sqrt(a) + b * u, (2, 0, 1), (0, 0, 1), 2),
    "a root times zero": (lambda u, a, b: a * ufl.sqrt(a) + a * u, (2, 0, 0), (0, 1, 0), 2),
    "a power of a norm": (lambda u, a, b: (u * u) ** (a / 2) * u + u, (0, 0.5, 0), (1, 1, 0), 1),
    "a branch not taken": (lambda u, a, b: ufl.max_value(ufl.ln(a), -b) * u, (2, 0, 5), (0, 1, 1), -2),
    "Arrhenius at zero": (lambda u, a, b: ufl.exp(-b / a) + a * u, (2, 0, 1), (0, 1, 1), 2),
    "a slope that is infinite": (lambda u, a, b: ufl.sqrt(a) + u, (1, 0, 0), (0, 1, 0), math.inf),
}


@pytest.mark.parametrize("name", LIMITS)
def test_limits(name):
    function, at, direction, exact = LIMITS[name]
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    V = fem.functionspace(domain, ("DG", 0))
    u, a, b = fem.Function(V), fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    value, dx = function(u, a, b), ufl.dx(domain, degree=0)
    model = SteadyModel(
        romkit.SteadyProblem(
            value * ufl.TestFunction(V) * dx,
            u,
            parameters={"a": romkit.Parameter(a, 0, 5), "b": romkit.Parameter(b, 0, 5)},
            outputs={"sum": value * dx, "point": romkit.PointValues(value, 0.5), "use": b * dx}
            | {"formula": romkit.Formula(lambda u: function(u, a, b), u * dx)},
        )
    )
    at, direction = np.array(at, dtype=float), np.array(direction, dtype=float)
    state = State(constants_at(model.template, at[1:], direction=direction[1:]), at[:1], direction[:1])
    found = [model.outputs[each].evaluate(state, "tangent") for each in ("sum", "point", "formula")]
    forcing = model.residuals(state, "sensitivity")[0]
    found += [model.residuals(state, role)[0] + forcing for role in ("tangent", "adjoint")]
    assert found == pytest.approx([exact] * 5, rel=1e-13)


def test_a_power_law_starts_from_rest():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    V = fem.functionspace(domain, ("DG", 0))
    u, dx = fem.Function(V), ufl.dx(domain, degree=0)
    law = romkit.Law(lambda strain, *_: romkit.Response(strain * (1 + ufl.sqrt(strain**2))), u, dx)
    problem = romkit.UnsteadyProblem(
        -6 * ufl.TestFunction(V) * dx, u, laws=[law], times=[0, 1], outputs={"u": u * dx}
    )
    assert romkit.solve(problem).outputs["u"] == pytest.approx([2])
