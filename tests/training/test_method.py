"""The strategies, and the reduced models against their unreduced definitions."""

import numpy as np
import pytest
import scipy.optimize
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem, mesh

import romkit
from romkit import api
from romkit.reduction import reducer
from romkit.reduction.quadrature.rules import Rule
from romkit.training.options import Options
from tests import small_case
from tests.support import relative, trained

COMM = MPI.COMM_SELF


@pytest.fixture
def weights_of_one(monkeypatch):
    monkeypatch.setattr(reducer, "fit", lambda matrix, *_: Rule(np.ones(len(matrix)), len(matrix), 0, 0.0))


def test_weights_of_one_give_the_unreduced_lspg_model(weights_of_one):
    trainer = api.begin(small_case.problem, COMM, Options(strategy="incremental", modes=5)).run()
    full, built, mu = trainer.model, trainer.reducer, np.array([0.6, 1.3])
    ((found,),) = [each.coordinates for each in built.rom.solve(mu[None])]
    test = built.test_space.modes.vectors.astype(np.float32)

    def residual(alpha):
        return test @ full.apply("value", mu, built.expand(np.concatenate([alpha, found[5:]])))

    exact = scipy.optimize.least_squares(
        residual, 0 * found[:5], "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    assert np.linalg.norm(exact.fun) > 1e-6
    assert relative(found[:5], exact.x) < 1e-7


@pytest.mark.parametrize(
    ("strategy", "solves"), [("vanilla", 16 + 25 + 36 + 49), ("incremental", 16 + 9 + 11 + 13)]
)
def test_riesz_solves_are_the_papers(strategy, solves):
    summary = romkit.train(small_case.problem, comm=COMM, strategy=strategy, modes=7).info["summary"]
    assert (summary["riesz_solves"], summary["hf_solves"], summary["modes"]) == (solves, 7, 7)
    corners = {(k, speed) for k in (0.1, 5) for speed in (0.5, 2)}
    assert {tuple(each.values()) for each in summary["selected"][:4]} == corners


def test_every_strategy_meets_the_tolerance_and_fast_needs_the_fewest_solves():
    solves = {}
    for strategy in ("vanilla", "incremental", "multifidelity", "fast"):
        coarse = {"coarse_mesh": 1} if strategy in ("multifidelity", "fast") else {}
        model = trained(small_case.problem, 1e-2, comm=COMM, strategy=strategy, mesh=2, **coarse)
        solves[strategy] = model.info["summary"]["hf_solves"]
    assert solves.pop("fast") < min(solves.values())


def test_the_extra_set_adds_rows_to_the_quadrature():
    plain, extra = (
        romkit.train(small_case.problem, comm=COMM, strategy="vanilla", modes=4, eq_points=n) for n in (0, 12)
    )
    assert extra.info["summary"]["quadrature_nnz"] > plain.info["summary"]["quadrature_nnz"]


def test_a_parameter_without_a_solution_is_left_out():
    domain = mesh.create_unit_interval(COMM, 30)
    V = fem.functionspace(domain, ("P", 1))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 0.0)
    ends = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] * (1 - x[0]) < 1e-12), V)
    # Bratu's problem has no solution beyond a load of 3.514.
    problem = romkit.SteadyProblem(
        (u.dx(0) * v.dx(0) - load * ufl.exp(u) * v) * ufl.dx,
        u,
        [ends],
        parameters={"load": romkit.Parameter(load, 0.5, 3.6)},
        training_set={"load": [0.5, 1, 1.5, 2, 2.5, 3, 3.3, 3.6]},
    )
    with pytest.warns(RuntimeWarning, match="left out.*load=3.6 did not converge: residual"):
        model = romkit.train(problem, tol=1e-3)
    assert [each["parameters"] for each in model.info["summary"]["failed"]] == [{"load": 3.6}]
    assert relative(model.solve(load=2.2).field(), romkit.solve(problem, load=2.2).field()) < 1e-3


def heat(comm=COMM, mesh_level=1, steps=12):
    domain = mesh.create_unit_square(comm, 6 * 2**mesh_level, 6 * 2**mesh_level)
    V = fem.functionspace(domain, ("P", 1))
    u, previous, v, x = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    previous.interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    k, flux, time, step = (fem.Constant(domain, 1.0) for _ in range(4))
    edge = fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(0) > 0.499)
    return romkit.UnsteadyProblem(
        ((u - previous) / step * v + k * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx,
        u,
        [romkit.Dirichlet(flux * time * x[0] ** 2, edge)],
        times=np.linspace(0, 1, steps + 1),
        previous=previous,
        time=time,
        step=step,
        parameters={"k": romkit.Parameter(k, 0.02, 0.5, log=True), "flux": romkit.Parameter(flux, 0, 1)},
        outputs={"heat": u * ufl.dx, "rate": (u - previous) / step * ufl.dx},
        training_set=romkit.Grid(5),
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"strategy": "vanilla"}, {"compression": "hapod"}, {"strategy": "multifidelity", "coarse_mesh": 0}],
    ids=str,
)
def test_the_heat_equation(options, tmp_path):
    trained(heat, 1e-3, comm=COMM, **options).save(tmp_path / "heat.rom")
    outputs = romkit.load(tmp_path / "heat.rom").solve(k=0.1, flux=0).outputs
    # The first eigenfunction, under backward Euler.
    assert outputs["heat"] == pytest.approx(
        4 / np.pi**2 * (1 + 0.2 * np.pi**2 / 12) ** -np.arange(1.0, 13), rel=0.06
    )
    assert outputs["rate"][1:] == pytest.approx(12 * np.diff(outputs["heat"]), rel=1e-3)


def stiff_cell(limit):
    """u' = rate, by a law that has no answer for steps longer than `limit` when the rate is high."""
    domain = mesh.create_unit_interval(COMM, 4)
    u, (rate, step) = (
        fem.Function(fem.functionspace(domain, ("DG", 0))),
        (fem.Constant(domain, 1.0) for _ in range(2)),
    )
    ceiling, x = fem.Constant(domain, limit), ufl.SpatialCoordinate(domain)[0]

    def respond(value, state, _):
        return romkit.Response(
            (value - state["old"] - step * rate * (1 + x * rate)) * ufl.sqrt(ceiling - step * rate),
            {"old": value},
        )

    return romkit.UnsteadyProblem(
        None,
        u,
        laws=[romkit.Law(respond, u, ufl.dx, state={"old": 0.0})],
        times=[0, 1, 2],
        step=step,
        parameters={"rate": romkit.Parameter(rate, 0.5, 5)},
        outputs={"mean": u * ufl.dx},
        training_set=romkit.Grid(5),
    )


def test_steps_are_cut_and_reported_on_the_schedule():
    full = romkit.solve(stiff_cell(1.1), rate=4)
    assert full._snapshot.times.tolist() == [0.25 * each for each in range(1, 9)]
    for outputs in (full.outputs, trained(stiff_cell(1.1), by_dolfinx=False).solve(rate=4).outputs):
        assert outputs["time"].tolist() == [1, 2]
        assert outputs["mean"] == pytest.approx([12, 24], rel=1e-4)


def test_a_step_that_cannot_be_cut_enough_names_its_time_and_parameter():
    with pytest.raises(romkit.ConvergenceError, match=r"rate=4 .*time 0.00097"):
        romkit.solve(stiff_cell(1e-6), rate=4)


def test_a_law_with_several_local_unknowns():
    domain = mesh.create_unit_interval(COMM, 2)
    u = fem.Function(fem.functionspace(domain, ("DG", 0)))

    def respond(value, _, z):
        return romkit.Response(
            z[0] + z[1] - 5, residual=[z[1] ** 3 + z[1] - value, z[0] + z[0] ** 3 - 3 * value], guess=[1, 1]
        )

    law = romkit.Law(respond, u, ufl.dx, unknowns=2)
    found = romkit.solve(
        romkit.UnsteadyProblem(None, u, laws=[law], times=[0, 1], outputs={"u": u * ufl.dx})
    ).outputs["u"]
    assert found == pytest.approx([10])
