"""Polynomial terms are found, and their tensors give what DOLFINx assembles."""

import basix.ufl
import numpy as np
import pytest
import ufl
from ufl import dot, dS, ds, dx, grad, inner

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.fem.terms.exact import as_polynomial
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.reduction.exact import Split, reduce_exactly
from romkit.snapshots.solver import full_model
from tests.support import relative

DOMAIN = mesh.create_unit_square(MPI.COMM_SELF, 3, 2)
X, CELL = ufl.SpatialCoordinate(DOMAIN), DOMAIN.basix_cell()
A, B, TIME, STEP = (fem.Constant(DOMAIN, each) for each in (0.7, 1.3, 0.4, 0.1))


def posed(element, residual, output):
    V = fem.functionspace(DOMAIN, element)
    u, old = fem.Function(V), fem.Function(V)
    return romkit.UnsteadyProblem(
        residual(u, old, ufl.TestFunction(V)),
        u,
        times=[0, 1],
        previous=old,
        time=TIME,
        step=STEP,
        parameters={"a": romkit.Parameter(A, 0.5, 1), "b": romkit.Parameter(B, 1, 2)},
        outputs={"it": output(u, old)},
    )


def flow(w, old, test):
    (u, p), (before, _), (v, q) = ufl.split(w), ufl.split(old), ufl.split(test)
    middle, turn = (u + before) / 2, ufl.as_matrix([[ufl.cos(B), -ufl.sin(B)], [ufl.sin(B), ufl.cos(B)]])
    F = dot((u - before) / STEP + grad(middle) * middle, v) + A / (1 + B) * inner(turn * grad(u), grad(v))
    return (F - p * ufl.div(v) + q * ufl.div(u)) * dx + ufl.sin(TIME) * ufl.exp(X[0]) * v[1] * ds


def transport(u, old, v):
    k = ufl.conditional(ufl.lt(X[0], 0.5), A, 2 * B) * ufl.conditional(ufl.lt(TIME, 0.5), 1, B)
    F = k * dot(grad(u), grad(v)) * dx + (A * u - old) ** 2 / (B * (1 + X[1])) * v * dx(degree=1)
    return F + ufl.jump(A * u) * ufl.jump(v) * dS


def partly(u, old, v):
    """Its rule has a higher degree than the exact terms alone would get."""
    F = A * ufl.sin(3 * X[0]) * dot(u, v) + dot(u, u) * dot(u, v) + ufl.exp(B * X[0]) * v[0]
    return STEP * (F + ufl.curl(u) * ufl.curl(v)) * dx


PROBLEMS = {
    "flow": (
        basix.ufl.mixed_element(
            [basix.ufl.element("P", CELL, 2, shape=(2,)), basix.ufl.element("P", CELL, 1)]
        ),
        flow,
        lambda w, old: (A * w[0] - X[0]) ** 2 * dx + B * w[2] * old[1] / STEP * ds,
    ),
    "transport": (("DG", 1), transport, lambda u, old: (B * old**2 + u.dx(0)) * dx + ufl.jump(u) ** 2 * dS),
    "partly": (("N1curl", 2), partly, lambda u, old: dot(u, u) * dx),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_tensors_and_rest_add_up_to_what_dolfinx_assembles(name):
    problem = posed(*PROBLEMS[name])
    model, random = full_model(problem), np.random.default_rng(1)
    split, local = Split.of(model, 2), model.layout.local
    assert bool(split.rest.forms) == (name == "partly")
    trial, test = random.standard_normal((2, 9, model.layout.owned))
    now, before, direction = random.standard_normal((3, 9))
    problem.u.x.array[:], problem.previous.x.array[:] = now @ trial, before @ trial
    state = State(constants_at(model.template, np.array([0.7, 1.3]), 0.4, 0.1), now, direction, before)
    exact, owned = split.reduced(local(trial), local(test)), state.expand(lambda each: each @ trial)

    residual = test @ fem.assemble_vector(fem.form(problem.F)).array
    assert relative(exact.values(state) + test @ split.rest.residuals(owned), residual) < 1e-12
    jacobian = fem.assemble_matrix(fem.form(ufl.derivative(problem.F, problem.u))).to_scipy()
    product = exact.jacobian(state) @ direction + test @ split.rest.residuals(owned, "tangent")
    assert relative(product, test @ (jacobian @ owned.direction)) < 1e-12
    output = reduce_exactly(
        as_polynomial(model.outputs["it"].terms, model.symbols), local(trial), None, model.total
    )
    assert output.values(state)[0] == pytest.approx(
        fem.assemble_scalar(fem.form(problem.outputs["it"])), rel=1e-11
    )


@pytest.mark.parametrize(
    "term",
    [
        lambda u: (1 + A * u**2) * u,
        lambda u: abs(u),
        lambda u: u / (1 + u),
        lambda u: u / (A + X[0]),
        lambda u: ufl.conditional(ufl.lt(X[0], A), u, 0),
        lambda u: ufl.conditional(ufl.lt(u, 0), u, 0),
        lambda u: u**A,
        lambda u: u**1.5,
    ],
)
def test_what_is_no_separable_polynomial_is_left_whole(term):
    model = full_model(
        posed(("P", 1), lambda u, old, v: (term(u) * v - A * B * v) * dx, lambda u, _: term(u) * dx)
    )
    split = Split.of(model, 2)
    assert split.polynomial is None and split.rest is model
    assert as_polynomial(model.outputs["it"].terms, model.symbols) is None


def test_a_history_is_sampled():
    history = romkit.History(fem.functionspace(DOMAIN, ("P", 1)), [0, 1], np.ones((2, 12)))
    model = full_model(
        posed(("P", 1), lambda u, old, v: (A * u * v - B * history.now * v) * dx, lambda u, _: u * dx)
    )
    split = Split.of(model, 2)
    assert [each.operands for each in split.polynomial.shapes] == [("u",)] and split.only_loads
    assert split.rest.forms[0].timeline is not None
