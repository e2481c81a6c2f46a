"""Training finds the part of a model that is at fault, and mends it or names it."""

import numpy as np
import pytest
import ufl

from mpi4py import MPI  # noqa: F401  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.reduction import reducer, unsteady
from romkit.reduction.diagnosis import Fault, diagnose
from romkit.reduction.projection import adjoint
from romkit.training.options import Options
from romkit.training.verdict import MAX_SOLVES
from tests import problems, small_case
from tests.problems import COMM
from tests.support import relative, trained, without_exact_terms


def fault(problem, **options):
    """At the worst of the first solves, before any remedy."""
    trainer = api.begin(problem, COMM, Options(**options))
    built, points = trainer.reducer, trainer.start()
    built.add(trainer.solve(points))
    errors = list(map(built.error, built.snapshots, built.answers(points)))
    worst = built.snapshots[errors.index(max(errors))]
    return diagnose(built, worst, max(errors), built.projection_error(worst)).fault


def test_each_fault_is_told_from_the_others():
    assert fault(problems.channel(), modes=3) is Fault.BASIS
    assert fault(problems.vibration(), strategy="vanilla", tol=1e-3, eq_tol=1e-8) is Fault.TEST_SPACE
    with without_exact_terms():
        assert fault(problems.channel(cells=12), tol=1e-3, eq_tol=0.5) is Fault.QUADRATURE
    assert fault(small_case.problem, eq_tol=0.1, tol=1e-4) is Fault.QUADRATURE


def test_a_loose_quadrature_is_tightened(capsys):
    summary = trained(small_case.problem, 1e-3, comm=COMM, mesh=1, eq_tol=0.03, verbose=True).info["summary"]
    assert "quadrature" in summary["remedies"] and summary["eq_tol"] < 0.03
    assert "so the quadrature is at fault; tightening the quadrature" in capsys.readouterr().err


def test_a_coarse_basis_is_refined(monkeypatch):
    monkeypatch.setattr(unsteady, "POD_SHARE", 30.0)
    assert trained(problems.penalty(unsteady=True), 1e-3).info["summary"]["remedies"][0] == "basis"


def test_galerkin_is_given_up_where_it_fails(monkeypatch):
    start = adjoint.AutomaticSpace.__init__

    def trusting(self, *arguments):
        start(self, *arguments)
        self.kind = adjoint.Kind.GALERKIN

    monkeypatch.setattr(adjoint.AutomaticSpace, "__init__", trusting)
    monkeypatch.setattr(adjoint, "is_coercive", lambda *_: True)
    summary = trained(problems.cahn_hilliard(), 1e-3).info["summary"]
    assert "adjoint" in summary["remedies"] and summary["projection"] == "adjoint"


def test_the_papers_projection_is_named_and_not_changed():
    with pytest.warns(RuntimeWarning, match="the test space is at fault. The strategy `fast` chooses"):
        summary = romkit.train(problems.vibration(), tol=1e-3, strategy="incremental").info["summary"]
    assert summary["projection"] == "galerkin" and not summary["tol_reached"] and not summary["remedies"]


def test_a_run_that_goes_on_has_the_same_remedies(tmp_path):
    first, second = (romkit.train(problems.vibration(), tol=1e-3, checkpoint=tmp_path) for _ in range(2))
    for key in ("remedies", "modes", "selected", "eq_tol", "tol_reached"):
        assert first.info["summary"][key] == second.info["summary"][key]
    assert first.info["summary"]["remedies"]
    assert relative(second.solve(young=2.1e11).field(), first.solve(young=2.1e11).field()) < 1e-3


def test_a_small_mesh_gives_up_a_quadrature_that_cannot_be_mended(monkeypatch):
    monkeypatch.setattr(reducer, "_TIMES", 0)
    with pytest.warns(RuntimeWarning, match="visits every entity"):
        summary = trained(problems.penalty(), eq_tol=0.1).info["summary"]
    # The penalty on the facets is exact.
    assert summary["quadrature_nnz"] == summary["cells"]


def test_a_run_without_the_test_norm_that_failed_does_not_inherit_its_verdict(tmp_path):
    with pytest.warns(RuntimeWarning, match="could not mend.*unless it is given a test_norm"):
        romkit.train(problems.cantilever(test_norm="euclidean"), checkpoint=tmp_path)
    trained(problems.cantilever(), checkpoint=tmp_path)


def test_a_step_that_only_one_model_cuts_is_named():
    trainer = api.begin(problems.channel(), COMM, Options(tol=1e-3))
    schedule = trainer.model.schedule
    trainer.model.schedule = np.insert(schedule, 1, schedule[1] / 2)
    (snapshot,) = trainer.solve(trainer.points[:1])
    trainer.model.schedule = schedule
    trainer.reducer.add([snapshot])
    trainer.reducer.sample_all()
    error = trainer.reducer.error(snapshot, *trainer.reducer.answers(snapshot.mu[None]))
    found = diagnose(trainer.reducer, snapshot, error, trainer.reducer.projection_error(snapshot))
    assert found.fault is Fault.TIME_STEP and "the time step is at fault" in str(found)


def test_solutions_without_a_small_basis_end_the_run_early():
    domain = mesh.create_unit_interval(COMM, 400)
    V = fem.functionspace(domain, ("DG", 0))
    u, front = fem.Function(V), fem.Constant(domain, 0.5)
    jump = ufl.conditional(ufl.lt(ufl.SpatialCoordinate(domain)[0], front), 1.0, 0.0)
    problem = romkit.SteadyProblem(
        (u - jump) * ufl.TestFunction(V) * ufl.dx,
        u,
        parameters={"front": romkit.Parameter(front, 0.1, 1)},
        training_set=romkit.Grid(300),
    )
    with pytest.warns(RuntimeWarning, match="falls too slowly.*The basis is at fault"):
        summary = romkit.train(problem).info["summary"]
    # The errors fall in stairs with many ties, so round-off moves the verdict by some twenty solves.
    assert summary["stopped"] == "slow" and summary["hf_solves"] < MAX_SOLVES / 2
