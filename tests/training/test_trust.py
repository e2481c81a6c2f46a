"""What was checked once is not trusted ever after, and a warning names the right cause."""

import re

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit.fem.slips import likely_slips
from romkit.fem.terms import codegen
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.compiler import library
from romkit.kernels.structs import layout_checks
from romkit.online.runtime.records import Record
from romkit.reduction.accuracy import truths
from tests import problems


def plate():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 5, 5)
    V = fem.functionspace(domain, ("P", 1))
    return domain, fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)


def test_a_null_space_of_the_first_guess_alone_is_refused():
    domain, u, v, x = plate()
    heat, one = fem.Constant(domain, 4.0), u.copy()
    one.x.array[:] = 1
    F = (100 * ufl.dot(ufl.grad(u), ufl.grad(v)) - heat * x[0] * v) * ufl.dx + u**4 * v * ufl.ds
    problem = romkit.SteadyProblem(F, u, nullspace=[one], parameters={"heat": romkit.Parameter(heat, 2, 8)})
    for call in (lambda: romkit.train(problem), lambda: romkit.solve(problem, heat=4)):
        with pytest.raises(romkit.RomkitError, match="nullspace"):
            call()


def test_a_rotation_is_a_null_vector_at_finite_strains_too():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    V, x = fem.functionspace(domain, ("P", 1, (2,))), ufl.SpatialCoordinate(domain)
    u, v, modes = fem.Function(V), ufl.TestFunction(V), [fem.Function(V) for _ in range(3)]
    for mode, (a, b, c) in zip(modes, np.eye(3), strict=True):
        mode.interpolate(lambda x, a=a, b=b, c=c: [a - c * x[1], b + c * x[0]])
    strain = ufl.sym(ufl.grad(u)) + ufl.grad(u).T * ufl.grad(u) / 2
    pull = 0.01 * (1 + x[1]) * ufl.FacetNormal(domain)[0] * v[0] * ufl.ds
    F = ufl.derivative(ufl.inner(strain, strain) / 2 * ufl.dx, u, v) - pull
    problem = romkit.SteadyProblem(F, u, nullspace=modes, outputs={"stretch": strain[0, 0] * ufl.dx})
    assert romkit.solve(problem).outputs["stretch"] == pytest.approx(0.015, rel=0.03)


def test_a_parameter_that_validation_cannot_solve_is_in_the_verdict(monkeypatch):
    settled = truths.settled_solutions

    def without_the_first(*arguments):
        snapshots, adjoints = settled(*arguments)
        return [None, *list(snapshots)[1:]], adjoints

    monkeypatch.setattr(truths, "settled_solutions", without_the_first)
    assert romkit.train(problems.rod(ufl.exp, 0.5, 3.0)).info["summary"]["tol_reached"]
    monkeypatch.setattr(truths, "_solved", lambda *_: None)
    with pytest.warns(RuntimeWarning, match=r"at 1 unseen parameter\(s\)"):
        summary = romkit.train(problems.rod(ufl.exp, 0.5, 3.0)).info["summary"]
    assert not summary["tol_reached"] and summary["validation"]["unsolved"] == 1


@pytest.mark.parametrize("pattern", ["_BODY", "_POSITIONS"])
def test_c_from_ffcx_that_is_not_understood_is_an_error(monkeypatch, pattern):
    _, u, v, _ = plate()
    monkeypatch.setattr(codegen, pattern, re.compile("something else"))
    with pytest.raises(romkit.CompilerError, match="does not find"):
        codegen.form_kernel(u * v * ufl.dx, {u: ("u", 0)})


def test_structs_are_checked_by_name_type_and_size():
    assert Record("cloud", axes=np.zeros(2), dimension=1, count=2).address
    for fields in ({"count": 2, "axes": None}, {"count": 2, "dimension": 1, "axes": np.zeros(2, "f4")}):
        with pytest.raises(TypeError, match="cloud"):
            Record("cloud", **fields)
    struct = "typedef struct { double a; int b; double c; } mixed;\n"
    with pytest.raises(romkit.CompilerError):
        library(struct + layout_checks("mixed", [("a", 8), ("b", 8), ("c", 8)]))


def test_a_power_without_a_value_is_named_with_its_cure():
    domain, u, v, x = plate()
    old, h, heat = u.copy(), fem.Constant(domain, 1.0), fem.Constant(domain, 1.0)
    u.x.array[:] = old.x.array[:] = 300
    F = ((u - old - heat * x[0]) * v + ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx
    problem = romkit.UnsteadyProblem(
        F + h * (u - 301) ** 1.25 * v * ufl.ds(degree=2),
        u,
        times=[0, 1],
        previous=old,
        parameters={"h": romkit.Parameter(h, 1, 2)},
    )
    with pytest.raises(romkit.RomkitError, match=r"\*\* 1\.25 is not finite.*max_value") as raised:
        romkit.train(problem)
    assert "null space" not in str(raised.value)


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_a_map_of_a_material_is_no_forgotten_state(element):
    domain, u, v, _ = plate()
    lumped = fem.functionspace(domain, basix.ufl.real_element(domain.basix_cell(), ()))
    k, sink, w = (
        fem.Function(fem.functionspace(domain, element)),
        fem.Function(lumped),
        ufl.TestFunction(lumped),
    )
    olds, k.x.array[:] = [u.copy(), sink.copy()], 2.0
    F = [
        ((u - olds[0] - 1) * v + k * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx + (u - sink) * v * ufl.ds,
        (2 * sink - olds[1] - u) * w * ufl.ds,
    ]
    problem = romkit.UnsteadyProblem(F, [u, sink], times=[0, 1, 2], previous=olds)
    assert not list(likely_slips(UnsteadyModel(problem)))
