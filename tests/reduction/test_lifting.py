"""The lifting against DOLFINx's interpolation of the data, where those switch on in a small region."""

from types import SimpleNamespace

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.full.unsteady import UnsteadyModel
from romkit.online.parameters import constants_at
from romkit.reduction.lifting import find_lifting
from tests.support import doubts, python

TIMES = np.linspace(0, 1, 11)


def setting(element=("P", 1), comm=MPI.COMM_WORLD):
    domain = mesh.create_unit_square(comm, 4, 4)
    V, x = fem.functionspace(domain, element), ufl.SpatialCoordinate(domain)
    u, previous, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    a, b, t, step = (fem.Constant(domain, 0.5) for _ in range(4))
    F = (ufl.inner(u - previous, v) / step + (1 + a + b) * ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx
    left = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 1e-9)

    def problem(*bcs, **more):
        parameters = {"a": romkit.Parameter(a, 0, 1), "b": romkit.Parameter(b, 0, 1)}
        clock = {"times": TIMES, "previous": previous, "time": t, "step": step}
        return romkit.UnsteadyProblem(F, u, bcs, parameters=parameters, **clock, **more)

    def edge(space=V):
        return fem.locate_dofs_topological(space, 1, left)

    return SimpleNamespace(**locals())


def lifted(problem, points):
    """The lifting's values on the fixed unknowns at each (a, b, t), and the mask of those."""
    model, points = UnsteadyModel(problem), np.array(points, dtype=float)
    lifting, vectors = find_lifting(model)
    constants = constants_at(model.template, points[:, :2], points[:, 2], 0.1)
    return lifting.coefficients(constants) @ vectors[:, model.conditions.fixed], model.conditions.fixed


def near(value, centre):
    return ufl.And(ufl.gt(value, centre - 1e-4), ufl.lt(value, centre + 1e-4))


def where(condition, value=1.0):
    return ufl.conditional(condition, value, 0.0)


# Data of a, b, t and y, and a point (a, b, t) at which they have switched on.
DATA = {
    "corner": (lambda a, b, t, y: 1 + 10 * ufl.max_value(a - b - 0.99, 0), (1, 0, 0.5)),
    "window": (lambda a, b, t, y: a + y * where(near(a, 0.3)) * where(near(b, 0.6), y), (0.3, 0.6, 0.1)),
    "pulse": (lambda a, b, t, y: a + y * ufl.exp(-(((t - 0.55) / 1e-5) ** 2)), (0.2, 0.2, 0.55)),
    "place and time": (lambda a, b, t, y: where(ufl.And(ufl.lt(y, 0.6), near(t, 0.35)), b), (1, 1, 0.35)),
    "guarded": (lambda a, b, t, y: where(ufl.gt(a, 0.999), ufl.sqrt(a + y - 0.999)), (0.9995, 0, 1)),
    "front in a corner": (lambda a, b, t, y: ufl.max_value(a - b - 0.99 - y / 200, 0), (0.997, 0.003, 1)),
    "inner window": (
        lambda a, b, t, y: ufl.sin(y + where(ufl.And(near(a, 0.3), near(b, 0.6)))),
        (0.3, 0.6, 1),
    ),
    "inner windows": (
        lambda a, b, t, y: ufl.sin(y + where(near(a, 0.3)) * where(near(t, 0.65))),
        (0.3, 0, 0.65),
    ),
    "a window for each point": (lambda a, b, t, y: where(ufl.lt(abs(a - y), 1e-4)), (0.75, 0.1, 1)),
    "either": (
        lambda a, b, t, y: ufl.conditional(
            ufl.Or(ufl.gt(y, 0.6), ufl.Not(near(t, 0.35))), a * y, b / (1 + y)
        ),
        (0.2, 0.9, 0.35),
    ),
    "a spot": (lambda a, b, t, y: ufl.exp(-((y - a) ** 2 + (t - b) ** 2) / 1e-8), (0.5, 0.70005, 0.7)),
    "smooth": (lambda a, b, t, y: ufl.sin(3 * a * y + t) / (1 + b * y), (0.123, 0.456, 0.789)),
}


@pytest.mark.parametrize("name", DATA)
def test_the_lifting_meets_the_data(name):
    it, (data, point) = setting(), DATA[name]
    value, points = data(it.a, it.b, it.t, it.x[1]), [point, (0.41, 0.27, 0.3)]
    found, fixed = lifted(it.problem(romkit.Dirichlet(value, it.edge())), points)
    expression = fem.Expression(value + 0 * it.x[0], it.V.element.interpolation_points, comm=it.comm)
    for row, (it.a.value, it.b.value, it.t.value) in zip(found, points, strict=True):
        it.u.interpolate(expression)
        assert row == pytest.approx(it.u.x.array[: len(fixed)][fixed], abs=1e-10)


def test_each_field_keeps_its_data_whatever_its_unit():
    it = setting(basix.ufl.mixed_element([basix.ufl.element("P", "triangle", 1)] * 3))
    y, (big, small, last) = it.x[1], (it.V.sub(i) for i in range(3))
    found, fixed = lifted(
        it.problem(
            romkit.Dirichlet(1e20 * ufl.sin(it.a * y), it.edge(big), big),
            romkit.Dirichlet(1e-20 * ufl.cos(it.b * y), it.edge(small), small),
            romkit.Dirichlet(it.a * y, it.edge(last), last),
            fem.dirichletbc(it.step, it.edge(last), last),
        ),
        [(0.3, 0.8, 1)],
    )
    it.u.sub(0).interpolate(lambda x: 1e20 * np.sin(0.3 * x[1]))
    it.u.sub(1).interpolate(lambda x: 1e-20 * np.cos(0.8 * x[1]))
    it.u.sub(2).interpolate(lambda x: 0.1 + 0 * x[1])
    for index, unit in enumerate([1e20, 1e-20, 1]):
        own = np.isin(np.flatnonzero(fixed), it.edge(it.V.sub(index)))
        assert found[0, own] == pytest.approx(it.u.x.array[: len(fixed)][fixed][own], abs=1e-11 * unit)


def test_a_moving_front_is_refused():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 1, 300)
    V = fem.functionspace(domain, ("P", 1))
    u, a, y = fem.Function(V), fem.Constant(domain, 0.5), ufl.SpatialCoordinate(domain)[1]
    front = romkit.Dirichlet(where(ufl.lt(y, a)), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9))
    problem = romkit.SteadyProblem(
        u * ufl.TestFunction(V) * ufl.dx, u, [front], parameters={"a": romkit.Parameter(a, 0, 1)}
    )
    with pytest.raises(romkit.InputError, match="Dirichlet data need more"):
        romkit.train(problem, comm=MPI.COMM_SELF)


def wall(it):
    y = it.V.tabulate_dof_coordinates()[:, 1]
    return romkit.History(it.V, [0, 0.5, 1], [0 * y, 1 + y, y**2])


@pytest.mark.parametrize("native", [True, False])
def test_a_history_is_valid_as_data(native, tmp_path):
    it = setting()

    def problem():
        history = wall(it)
        condition = (fem.dirichletbc if native else romkit.Dirichlet)(history.now, it.edge())
        return it.problem(condition, outputs={"wall": romkit.PointValues(it.u, [0, 0.5])})

    exact = np.interp(TIMES[1:], [0, 0.5, 1], [0, 1.5, 0.25])
    model = romkit.train(problem(), tol=1e-2)
    model.save(tmp_path / f"{it.comm.rank}.rom")
    reduced = romkit.load(tmp_path / f"{it.comm.rank}.rom").solve(a=0.2, b=0.3)
    for solution in (romkit.solve(problem(), a=0.2, b=0.3), reduced):
        assert solution.outputs["wall"] == pytest.approx(exact, abs=1e-12)
    assert not doubts(model)


def test_a_copy_of_a_history_is_refused():
    it = setting()
    with pytest.raises(romkit.InputError, match="History"):
        romkit.solve(it.problem(fem.dirichletbc(wall(it).now.copy(), it.edge())), a=0, b=0)


def on_ranks():
    """Some ranks have none of the boundary."""
    for name in ("corner", "inner window", "a window for each point", "smooth"):
        test_the_lifting_meets_the_data(name)
    test_each_field_keeps_its_data_whatever_its_unit()
    it = setting()
    history = wall(it)
    found, fixed = lifted(it.problem(fem.dirichletbc(history.now, it.edge())), [(0, 0, 0.7)])
    assert found[0] == pytest.approx(history.at(0.7).x.array[: len(fixed)][fixed], abs=1e-12)


def test_the_same_on_three_ranks(request):
    python(
        "-m", "mpi4py", "-c", f"import {__name__} as m; m.on_ranks()", ranks=3, cwd=request.config.rootpath
    )


def test_a_small_factor_times_a_large_moving_shape():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 10, 10)
    V = fem.functionspace(domain, ("P", 1))
    u, v, x, k = (
        fem.Function(V),
        ufl.TestFunction(V),
        ufl.SpatialCoordinate(domain),
        fem.Constant(domain, 2.0),
    )
    edge = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(0) > 0.499)
    layer = romkit.Dirichlet((ufl.exp(k * x[0]) - 1) / (ufl.exp(k) - 1), edge)
    F = ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    model = romkit.train(
        romkit.SteadyProblem(F, u, [layer], parameters={"k": romkit.Parameter(k, 1, 100)}), solves=2
    )
    place = V.tabulate_dof_coordinates()[edge, 0]
    for value in (1.3, 17.0, 99.0):
        exact = np.expm1(value * place) / np.expm1(value)
        assert model.solve(k=value).field(u).x.array[edge] == pytest.approx(exact, abs=1e-10)
