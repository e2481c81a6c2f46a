"""What romkit cannot reduce, it refuses by name; and it warns of likely slips."""

import dataclasses
from types import SimpleNamespace

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit


@pytest.fixture
def it():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    V = fem.functionspace(domain, ("P", 1))
    u, v, k = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 1.0)
    F = (ufl.dot(ufl.grad(u), ufl.grad(v)) + k * u * v - v) * ufl.dx
    problem = romkit.SteadyProblem(F, u, parameters={"k": romkit.Parameter(k, 1, 2)})
    return SimpleNamespace(**locals())


def elsewhere():
    return fem.Function(fem.functionspace(mesh.create_unit_square(MPI.COMM_SELF, 2, 2), ("P", 1)))


CHANGES = {
    "uses the parameter 'idle'": lambda it: {
        "parameters": {**it.problem.parameters, "idle": romkit.Parameter(fem.Constant(it.domain, 1.0), 0, 1)}
    },
    "no trial function": lambda it: {"F": it.k * ufl.TrialFunction(it.V) * it.v * ufl.dx},
    "does not depend on the unknown": lambda it: {"F": it.k * it.v * ufl.dx},
    "on another mesh": lambda it: {"F": it.F + elsewhere() * it.v * ufl.dx(it.domain)},
    "without subdomain_data": lambda it: {"F": it.F + it.v * ufl.ds(3)},
    "output 'bad' must be a UFL functional": lambda it: {"outputs": {"bad": it.u}},
    "is outside the mesh": lambda it: {"outputs": {"far": romkit.PointValues(it.u, [3.0, 0.5])}},
    "no parameters": lambda it: {"parameters": {}},
    "at most 100,000 points": lambda it: {"training_set": romkit.Grid(10**9)},
    "limit of 100,000": lambda it: {"training_set": {"k": range(10**12)}},
    "in the training set: k = 7 is outside": lambda it: {"training_set": [{"k": 7}]},
    "norm must be a bilinear form": lambda it: {"norm": "H1"},
}


@pytest.mark.parametrize("message", CHANGES)
def test_problems(it, message):
    with pytest.raises(romkit.InputError, match=message):
        romkit.train(dataclasses.replace(it.problem, **CHANGES[message](it)))


def test_parameters(it):
    with pytest.raises(romkit.InputError, match=r"arrays of its shape \(2,\)"):
        romkit.Parameter(fem.Constant(it.domain, [1.0, 2.0]), 0, [1, 2, 3])
    with pytest.raises(romkit.InputError, match="positive"):
        romkit.Parameter(it.k, 0, 1, log=True)
    with pytest.raises(romkit.InputError, match="low < high"):
        romkit.Parameter(it.k, 1, np.nan)


def test_a_sub_function_in_place_of_a_split(it):
    W = fem.functionspace(it.domain, basix.ufl.mixed_element([it.V.ufl_element()] * 2))
    w, v = fem.Function(W), ufl.TestFunction(W)
    with pytest.raises(romkit.InputError, match=r"ufl.split"):
        romkit.solve(romkit.SteadyProblem((ufl.dot(w, v) + w.sub(0) * v[1]) * ufl.dx, w))


def test_a_singular_jacobian_is_named(it):
    neumann = dataclasses.replace(
        it.problem, F=(it.k * ufl.dot(ufl.grad(it.u), ufl.grad(it.v)) - it.v) * ufl.dx
    )
    with pytest.raises(romkit.ConvergenceError, match=r"k=1.5 did not converge.*singular"):
        romkit.solve(neumann, k=1.5)


def test_a_law_needs_a_linear_strain(it):
    law = romkit.Law(lambda strain, state, _: romkit.Response(strain), it.u**2, ufl.dx)
    with pytest.raises(romkit.InputError, match="linear in u"):
        romkit.solve(romkit.UnsteadyProblem(None, it.u, laws=[law], times=[0, 1]))


def tagged(it, tag):
    facets = mesh.locate_entities_boundary(it.domain, 1, lambda x: x[0] < 0.1)
    return ufl.ds(tag, subdomain_data=mesh.meshtags(it.domain, 1, facets, np.full_like(facets, 11)))


def stepping(it, **given):
    it.u.x.array[:] = given.pop("start", 0)
    return romkit.UnsteadyProblem(
        it.F, it.u, **{"times": [0, 1, 2], "parameters": it.problem.parameters} | given
    )


SLIPS = {
    r"residual integrates over the tag 13.*\[11\]": lambda it: dataclasses.replace(
        it.problem, F=it.F + it.v * tagged(it, 13)
    ),
    "output 'q' integrates over the tag 1": lambda it: dataclasses.replace(
        it.problem,
        outputs={"q": romkit.Formula(lambda a, b: a + b, it.u * tagged(it, 11), it.u * tagged(it, 1))},
    ),
    "holds no unknown": lambda it: dataclasses.replace(
        it.problem, bcs=[fem.dirichletbc(0.0, np.empty(0, np.int32), it.V)]
    ),
    "read from `previous`": lambda it: stepping(it, previous=fem.Function(it.V), start=1),
    "no `previous`": lambda it: stepping(it, step=fem.Constant(it.domain, 1.0)),
    "unevenly": lambda it: stepping(it, previous=fem.Function(it.V), times=[0, 1, 3]),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_likely_slip_gets_one_warning(it, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        romkit.solve(SLIPS[message](it), k=1)
    assert len(caught) == 1
