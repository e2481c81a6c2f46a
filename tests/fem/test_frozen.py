"""What a script would update in Python gets a warning, and the report lists what is held fixed."""

from types import SimpleNamespace

import basix.ufl
import numpy as np
import pytest
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.fem.slips import likely_slips
from romkit.full.steady import SteadyModel
from romkit.full.unsteady import UnsteadyModel
from romkit.training.options import Options
from tests.support import cli, refusal


@pytest.fixture
def it():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 3)
    V, cells = fem.functionspace(domain, ("P", 1)), fem.functionspace(domain, ("DG", 0))
    u, previous, v, dx = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.dx(domain)
    k, other, t, step = (fem.Constant(domain, 1.0) for _ in range(4))
    older, stress, blank = (
        fem.Function(V, name="older"),
        fem.Function(cells, name="stress"),
        fem.Function(cells),
    )
    older.x.array[:] = stress.x.array[:] = 2.0
    history, end = romkit.History(V, [0, 2], np.ones((2, 4))), np.zeros(1, dtype=np.int32)
    F = ((u - previous) / step + k * u - 1) * v * dx
    two = {"k": romkit.Parameter(k, 1, 2), "other": romkit.Parameter(other, 1, 2)}

    def law(factor):
        return romkit.Law(lambda strain, *_: romkit.Response(factor * strain), u, dx)

    def problem(**changes):
        given = {"F": F, "u": u, "times": [0, 1, 2], "previous": previous, "step": step}
        return romkit.UnsteadyProblem(**given | {"parameters": {"k": two["k"]}} | changes)

    return SimpleNamespace(**locals())


SLIPS = {
    "uses `time`": lambda it: {"time": it.t},
    "'older' in bcs[0]": lambda it: {
        "time": it.t,
        "bcs": [fem.dirichletbc(it.older, it.end)],
        "outputs": {"error": (it.u - it.t) * it.dx},
    },
    "uses `step`": lambda it: {"step": it.other},
    "parameter 'other'": lambda it: {
        "parameters": it.two,
        "outputs": {"q": romkit.Formula(lambda a: a * it.other, it.u * it.dx)},
    },
    "'a' reads the Function 'stress' (DG 0)": lambda it: {"outputs": {"a": it.stress * it.dx}},
    "'b' reads": lambda it: {"outputs": {"b": romkit.PointValues(it.k * it.stress, 0.5)}},
    "'c' reads": lambda it: {
        "outputs": {"c": romkit.Formula(ufl.max_value, it.u * it.dx, it.stress * it.dx)}
    },
    "'d' reads": lambda it: {"outputs": {"d": it.law(1).integral(lambda _: it.stress)}},
    "'e' reads an unnamed": lambda it: {"outputs": {"e": it.blank * it.u * it.dx}},
    "hold the Function 'older' (P 1)": lambda it: {"F": it.F + it.older * it.v * it.dx},
    "also hold the Function 'older'": lambda it: {"laws": [it.law(it.older)]},
    "hold an unnamed Function (DG 0)": lambda it: {"F": it.F + it.blank * it.v * it.dx},
    "laws[0] integrates over the tag 5": lambda it: {
        "laws": [
            romkit.Law(
                lambda strain, *_: romkit.Response(strain),
                it.u,
                it.dx(5, subdomain_data=mesh.meshtags(it.domain, 1, it.end, it.end)),
            )
        ]
    },
}
SOUND = {
    "time in a law": lambda it: {"time": it.t, "laws": [it.law(it.t)]},
    "time in a condition": lambda it: {"time": it.t, "bcs": [romkit.Dirichlet(ufl.sin(it.t), it.end)]},
    "time as a condition": lambda it: {"time": it.t, "bcs": [fem.dirichletbc(it.t, it.end, it.V)]},
    "time in an output": lambda it: {"time": it.t, "outputs": {"q": it.t * it.u * it.dx}},
    "histories": lambda it: {"time": it.t, "F": it.F + (it.history.now - it.history.at(0)) * it.v * it.dx},
    "a parameter in a law": lambda it: {"parameters": it.two, "laws": [it.law(it.other)]},
    "a parameter as a condition": lambda it: {
        "parameters": it.two,
        "bcs": [fem.dirichletbc(it.other, it.end, it.V)],
    },
    "fixed boundary values": lambda it: {"bcs": [fem.dirichletbc(it.older, it.end)]},
    "a material": lambda it: {
        "laws": [it.law(it.stress)],
        "outputs": {"q": it.law(it.stress).integral(lambda response: response.stress)},
    },
    "the integral of a material": lambda it: {
        "F": it.F + it.stress * it.u * it.v * it.dx,
        "outputs": {"mass": it.stress * it.dx},
    },
    "a weighted mean and an error": lambda it: {
        "outputs": {
            "mean": romkit.Formula(lambda a, b: a / b, it.stress * it.u * it.dx, it.stress * it.dx),
            "error": (it.u - it.older) ** 2 * it.dx,
        }
    },
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_frozen_update_gets_one_warning(it, words):
    (text,) = likely_slips(UnsteadyModel(it.problem(**SLIPS[words](it))))
    assert words in text


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_gets_none(it, name):
    assert likely_slips(UnsteadyModel(it.problem(**SOUND[name](it)))) == []


def test_the_iterate_of_a_picard_loop_gets_one(it):
    F = ((1 + it.previous**2) * it.u - it.k) * it.v * it.dx
    (text,) = likely_slips(SteadyModel(romkit.SteadyProblem(F, it.u)))
    assert "last iterate" in text


def test_so_does_an_older_state_of_one_field(it):
    W = fem.functionspace(it.domain, basix.ufl.mixed_element([it.V.ufl_element()] * 2))
    w, previous, test = fem.Function(W), fem.Function(W), ufl.TestFunction(W)
    F = (ufl.dot(w - previous, test) / it.step + (it.k * w[0] - it.older) * test[1]) * it.dx
    (text,) = likely_slips(UnsteadyModel(it.problem(F=F, u=w, previous=previous)))
    assert "'older'" in text


LATE = {
    "in the test set": lambda it: {"test_set": [{"k": 7}]},
    "an output": lambda it: {
        "outputs": {"q": ufl.cell_avg(it.u) ** it.u * ufl.CellVolume(it.domain)("+") * it.dx}
    },
    "a view": lambda it: {"view": romkit.View({"q": ufl.bessel_I(1, it.u)})},
}


@pytest.mark.parametrize("name", LATE)
def test_what_the_end_of_training_needs_is_tried_first(it, name):
    with pytest.raises(romkit.RomkitError):
        api.begin(it.problem(**LATE[name](it)), MPI.COMM_SELF, Options())


CASE = """
import numpy as np, ufl, romkit
from dolfinx import fem, mesh as meshes

def problem(comm, mesh):
    domain = meshes.create_interval(comm, 6, [0, 2.5])
    V = fem.functionspace(domain, ("P", 1))
    u, load = fem.Function(V), fem.Function(V, name="<script>load")
    k, gravity = fem.Constant(domain, 1.0), fem.Constant(domain, 9.80665)
    load.interpolate(lambda x: 1 + x[0])
    F = (k * u - gravity * load) * ufl.TestFunction(V) * ufl.dx
    bc = fem.dirichletbc(273.15, fem.locate_dofs_geometrical(V, lambda x: x[0] == 0), V)
    outputs = {"two": romkit.PointValues(u, [1, 2]), "three": romkit.PointValues(u, [1, 2, 2.5])}
    parameters = {"k": romkit.Parameter(k, 1, 2)}
    return romkit.SteadyProblem(F, u, [bc], parameters=parameters, outputs=outputs, view=romkit.View(%s))
"""


def test_the_report_lists_what_is_held_fixed(tmp_path):
    (tmp_path / "case.py").write_text(CASE % "")
    cli("train", tmp_path / "case.py", "--out", tmp_path, "--test", "1")
    page = (tmp_path / "report.html").read_text()
    section = page.split("<h2>Held fixed</h2>")[1].split("<h2>")[0]
    for text in (
        "&lt;script&gt;load",
        "1 to 3.5",
        "9.80665",
        "bcs[0], on 1 unknown(s)",
        "273.15",
        "x: 0 to 2.5",
    ):
        assert text in section
    assert "<script>" not in page and section.count("<tr>") == 6


@pytest.mark.parametrize(("abscissa", "words"), [("four", "no output"), ("three", "cannot draw")])
def test_curves_that_cannot_be_drawn_are_refused_before_any_solve(tmp_path, abscissa, words):
    (tmp_path / "case.py").write_text(CASE % f"curves={{'two': {abscissa!r}}}")
    assert words in refusal("train", tmp_path / "case.py", "--out", tmp_path)
    assert not list(tmp_path.rglob("solves/*.npz"))
