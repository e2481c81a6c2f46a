"""Quadrature rules, quadrature elements and symmetric tensors, against DOLFINx."""

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.fem.pictures import picture
from romkit.full.steady import SteadyModel
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from tests.support import relative

P1 = basix.ufl.element("P", "triangle", 1)
SYMMETRIC = basix.ufl.element("P", "triangle", 1, shape=(2, 2), symmetry=True)
QUADRATURE = basix.ufl.quadrature_element("triangle", degree=2)
MU = np.array([0.7])


def square(size=1.0):
    return mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [size, size]], [3, 2])


def noise(domain, element, seed=0):
    function = fem.Function(fem.functionspace(domain, element))
    function.x.array[:] = np.random.default_rng(seed).random(len(function.x.array))
    return function


RULES = {
    "a quadrature source": lambda f, q: (f + q) * ufl.dx,
    "one beside a given degree": lambda f, q: f * ufl.dx(degree=6) + q * ufl.dx(degree=6) + f**2 * ufl.dx,
    "two schemes without degrees": lambda f, q: f * ufl.dx(scheme="default") + f**3 * ufl.dx,
}


@pytest.mark.parametrize("name", RULES)
def test_every_derivative_has_the_rule_of_its_form(name):
    domain = square()
    u, w, q, k = (
        noise(domain, P1),
        noise(domain, P1, 1),
        noise(domain, QUADRATURE),
        fem.Constant(domain, MU[0]),
    )
    output, v = RULES[name](ufl.exp(3 * k * u), q), ufl.TestFunction(u.function_space)
    F = ufl.Form([each.reconstruct(each.integrand() * v) for each in output.integrals()])
    model = SteadyModel(
        romkit.SteadyProblem(F, u, parameters={"k": romkit.Parameter(k, 0, 1)}, outputs={"q": output})
    )
    start, move, forms = u.x.array.copy(), w.x.array, (fem.form(F), fem.form(output))

    def dolfinx_at(along_u, along_k):
        u.x.array[:], k.value = start + along_u * move, MU[0] + along_k
        return np.append(fem.assemble_vector(forms[0]).array, fem.assemble_scalar(forms[1]))

    by_u, by_k = ((dolfinx_at(*h) - dolfinx_at(*-h)) / 2e-6 for h in 1e-6 * np.eye(2))
    state = State(constants_at(model.template, MU, direction=np.ones(1)), start, move)
    assert relative(model.residuals(state), dolfinx_at(0, 0)[:-1]) < 1e-13
    assert relative(model.residuals(state, "tangent"), by_u[:-1]) < 1e-8
    assert relative(model.residuals(state, "adjoint"), by_u[:-1]) < 1e-8
    assert relative(model.residuals(state, "sensitivity"), by_k[:-1]) < 1e-8
    assert model.outputs["q"].evaluate(state, "tangent") == pytest.approx(by_u[-1] + by_k[-1], rel=1e-8)


@pytest.mark.parametrize(
    ("measure", "element"),
    [
        (ufl.dx(degree=5), QUADRATURE),
        (ufl.dx(scheme="vertex", degree=1), P1),
        (ufl.ds(scheme="GLL", degree=3), P1),
    ],
)
def test_a_law_has_the_rule_of_the_same_form(measure, element):
    domain = square()
    u, q = noise(domain, P1), noise(domain, element, 1)
    law = romkit.Law(lambda strain, *_: romkit.Response(q * ufl.exp(3 * strain)), u, measure)
    model = UnsteadyModel(romkit.UnsteadyProblem(None, u, laws=[law], times=[0, 1]))
    exact = fem.assemble_vector(fem.form(q * ufl.exp(3 * u) * ufl.TestFunction(u.function_space) * measure))
    assert relative(model.residuals(State(model.template[None], u.x.array[None]))[0], exact.array) < 1e-13


STRAINS = {
    "offset": lambda u: u.dx(0) - 1e-3,
    "square": lambda u: u.dx(0) + u.dx(0) ** 2,
    "sine": lambda u: ufl.sin(u.dx(0)),
}


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_the_unit_of_length_does_not_decide_whether_a_strain_is_linear(size):
    u = noise(square(size), P1)

    def model(strain):
        law = romkit.Law(lambda strain, *_: romkit.Response(strain), strain, ufl.dx)
        return UnsteadyModel(romkit.UnsteadyProblem(None, u, laws=[law], times=[0, 1]))

    for strain in STRAINS.values():
        with pytest.raises(romkit.InputError, match="linear in u"):
            model(strain(u))
    linear = model(ufl.sym(ufl.Identity(2) + ufl.outer(ufl.grad(u), ufl.as_vector([1, 0])))[0, 0] - 1)
    exact = fem.assemble_vector(fem.form(u.dx(0) * ufl.TestFunction(u.function_space).dx(0) * ufl.dx))
    assert relative(linear.residuals(State(linear.template[None], u.x.array[None]))[0], exact.array) < 1e-13


def test_a_quadrature_unknown_is_solved_and_has_no_slope():
    domain = square()
    w = noise(domain, basix.ufl.mixed_element([P1, QUADRATURE]))
    (u, s), (v, r), x = ufl.split(w), ufl.TestFunctions(w.function_space), ufl.SpatialCoordinate(domain)
    F = ((u - x[0]) * v + (s - u**2) * r) * ufl.dx
    outputs = {"s": s * ufl.dx, "slope": romkit.PointValues(u.dx(0), [0.3, 0.4])}
    assert romkit.solve(romkit.SteadyProblem(F, w, outputs=outputs)).outputs == pytest.approx(
        {"s": 1 / 3, "slope": 1}
    )
    with pytest.raises(romkit.InputError, match="quadrature element has no derivative"):
        romkit.solve(romkit.SteadyProblem(F, w, outputs={"p": romkit.PointValues(s.dx(0), [0.3, 0.4])}))
    with pytest.raises(romkit.InputError, match=r"exterior facets .* quadrature element"):
        romkit.solve(romkit.SteadyProblem(F + u * v * ufl.ds, w))


@pytest.mark.parametrize(
    "element", [SYMMETRIC, basix.ufl.mixed_element([SYMMETRIC, P1])], ids=["alone", "mixed"]
)
def test_symmetric_tensors_match_dolfinx(element):
    domain = square()
    w, load, x = noise(domain, element), noise(domain, SYMMETRIC, 1), ufl.SpatialCoordinate(domain)
    V, test = w.function_space, ufl.TestFunction(w.function_space)
    s, t = (ufl.split(each)[0] if element.is_mixed else each for each in (w, test))
    F = (ufl.inner(ufl.grad(w), ufl.grad(test)) + ufl.inner(s * s - load, t)) * ufl.dx + ufl.inner(
        w, test
    ) * ufl.ds
    probe, data = (
        ufl.div(s) + ufl.dot(load * s, x) * w[(-1 % w.ufl_shape[0],) * len(w.ufl_shape)],
        ufl.outer(x, x),
    )
    part = V.sub(0) if element.is_mixed else V
    alone = part.collapse()[0] if element.is_mixed else V
    dofs = fem.locate_dofs_geometrical((part, alone) if element.is_mixed else V, lambda x: x[0] > 0.99)
    reference, cell = np.array([[0.2, 0.3]]), np.array([4], dtype=np.int32)
    outputs = {"p": romkit.PointValues(probe, fem.Expression(x, reference).eval(domain, cell).ravel())}
    model = SteadyModel(romkit.SteadyProblem(F, w, [romkit.Dirichlet(data, dofs, part)], outputs=outputs))
    state, free = State(model.template, w.x.array.copy()), ~model.conditions.fixed

    assert relative(model.residuals(state), fem.assemble_vector(fem.form(F)).array * free) < 1e-13
    exact = fem.Expression(probe, reference).eval(domain, cell).ravel()
    assert relative(model.outputs["p"].evaluate(state), exact) < 1e-12
    frame = picture(model).frame(model.template, model.layout.gather(state.u))
    corners = fem.Expression(s, np.array([[0.0, 0], [0, 1], [1, 0]])).eval(
        domain, np.arange(12, dtype=np.int32)
    )
    assert relative(next(iter(frame.fields.values())).ravel(), corners.ravel()) < 1e-13
    w.x.array[:] = model.conditions.values(model.template)
    edge = ufl.conditional(ufl.gt(x[0], 0.99), 1, 0)
    found = [fem.assemble_scalar(fem.form(s[index] * edge * ufl.ds)) for index in np.ndindex(2, 2)]
    # The integrals of 1, y and of y² interpolated on two intervals.
    assert found == pytest.approx([1, 1 / 2, 1 / 2, 3 / 8])
