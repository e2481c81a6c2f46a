"""Measurements on the cascade. Training runs are those of `romkit reproduce`, in the folder `ls89`."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from dolfinx.fem.petsc import NonlinearProblem
from scipy.optimize._nnls import _nnls

import romkit
from benchmarks.job import peak_megabytes, timed
from romkit import api
from romkit.cli.reproduce import open_experiments
from romkit.full.model import Snapshot
from romkit.full.steady import SteadyModel
from romkit.linalg.nnls import nnls
from romkit.reduction.projection.riesz import RieszSpace
from romkit.reduction.steady import SteadyReducer
from romkit.snapshots.sampling import nearest
from romkit.studies import Experiments
from romkit_cases.ls89.studies import plan

# Where in the hierarchy the meshes 1, 5 and 6 are; a quick run has others in their places.
PLACES = {1: 0, 5: -2, 6: -1}


def _warmed(out: Path, quick: bool, name: str = "ls89") -> Experiments:
    """Experiments whose meshes and kernels are in the cache, so that no timed run makes them."""
    experiments = open_experiments("ls89", out / name, quick)
    if not quick:
        for mesh in plan.hierarchy(experiments):
            experiments.problem(experiments.comm, mesh)
        romkit.train(experiments.problem, mesh=0, solves=1)
    return experiments


def training(out: Path, quick: bool, mesh: int, strategy: str) -> dict[str, Any]:
    """The summary of a run."""
    experiments = _warmed(out, quick)
    return plan.run(experiments, plan.hierarchy(experiments)[PLACES[mesh]], strategy)


def again(out: Path, quick: bool, strategy: str, turn: int) -> dict[str, Any]:
    """The run on the finest mesh once more, without its tests."""
    experiments = _warmed(out, quick, f"ls89-turn-{turn}")
    return experiments.train(
        **plan.settings(experiments, plan.hierarchy(experiments)[-1], strategy) | {"test": 0}
    )


def fast_model(out: Path, quick: bool) -> romkit.Model:
    """That of `fast` on the finest mesh, once it has been trained."""
    experiments = open_experiments("ls89", out / "ls89", quick)
    return experiments.model(**plan.settings(experiments, plan.hierarchy(experiments)[-1], "fast"))


def alone(out: Path, quick: bool, mesh: int, strategy: str) -> dict[str, Any]:
    """The same run once more, on one rank."""
    experiments = _warmed(out, quick, "ls89-alone")
    return experiments.train(
        **plan.settings(experiments, plan.hierarchy(experiments)[PLACES[mesh]], strategy) | {"test": 0}
    )


def memory(out: Path, quick: bool) -> float:
    """The peak memory of a rank, when all share one mesh."""
    experiments = open_experiments("ls89", out / "ls89", quick)
    settings = plan.settings(experiments, plan.hierarchy(experiments)[-1], "fast") | {"test": 0, "modes": 12}
    api.finish(
        api.begin(
            experiments.problem,
            experiments.comm,
            experiments.options(**settings, ranks_per_solve=experiments.comm.size),
        ).run(),
        False,
    )
    return peak_megabytes()


def _neighbours(experiments: Experiments, mesh: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Test parameters, each with the solution at the nearest of the parameters that `vanilla` solved."""
    solved = np.array([list(each.values()) for each in plan.run(experiments, mesh, "vanilla")["selected"]])
    points, guide = (
        experiments.points(mesh, count),
        experiments.model(**plan.settings(experiments, mesh, "vanilla")),
    )
    near = solved[[nearest(experiments.solver(mesh).model.box, mu, solved) for mu in points]]
    return [
        (mu, each.rows[0]) for mu, each in zip(points, experiments.solutions(mesh, near, guide), strict=True)
    ]


def full_solve(out: Path, quick: bool) -> dict[str, Any]:
    """Our solve from the reduced prediction, and DOLFINx's from the nearest snapshot, to one residual."""
    experiments = _warmed(out, quick)
    mesh = plan.hierarchy(experiments)[-2]
    pairs, model = _neighbours(experiments, mesh, 3), experiments.solver(mesh).model
    guide, problem = experiments.model(**plan.settings(experiments, mesh, "multifidelity")), model.problem
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {
        "snes_error_if_not_converged": "1",
        "snes_rtol": "0",
        "snes_stol": "0",
        "snes_linesearch_type": "bt",
    }
    theirs = NonlinearProblem(problem.F, problem.u, petsc_options=options, petsc_options_prefix="baseline")
    results: dict[str, list[float]] = {"ours": [], "theirs": [], "steps": []}
    assert isinstance(model, SteadyModel)

    def ours(mu: np.ndarray) -> Snapshot:
        return model.solve(mu, model.layout.scatter(guide.solve(model.box.named(mu)).field()))

    for mu, neighbour in pairs:
        seconds, snapshot = timed(functools.partial(ours, mu))
        theirs.solver.setTolerances(atol=np.linalg.norm(model.apply("value", mu, snapshot.rows[0])))
        for parameter, value in zip(problem.parameters.values(), mu, strict=True):
            parameter.constant.value = value
        problem.u.x.array[:] = neighbour
        for key, value in zip(
            results, (seconds, timed(theirs.solve)[0], theirs.solver.getIterationNumber()), strict=True
        ):
            results[key].append(value)
    return {key: float(np.median(values)) for key, values in results.items()}


def online(out: Path, quick: bool, turns: int) -> dict[str, Any]:
    """Median times of a reduced solve on the finest and the coarsest mesh, and of a full-order one
    that is a hundred times more accurate than the model is meant to be."""
    experiments = _warmed(out, quick)
    coarse, *_, fine = plan.hierarchy(experiments)
    settings = plan.settings(experiments, fine, "fast")
    small = {
        "mesh": coarse,
        "eq_tol": plan.DELTA,
        "strategy": "fast",
        "modes": plan.run(experiments, fine, "fast")["modes"],
        "test": 0,
    }
    experiments.train(**small)
    models, full = (
        {"fine": experiments.model(**settings), "coarse": experiments.model(**small)},
        experiments.solver(fine).model,
    )
    points = [full.box.named(mu) for mu in experiments.points(fine, 300)]
    assert isinstance(full, SteadyModel)
    tol, pairs = experiments.options(**settings).accuracy / 100, _neighbours(experiments, fine, 5)
    seconds: dict[str, list[float]] = {name: [] for name in (*models, "full")}
    for _ in range(turns):
        for name, model in models.items():
            seconds[name].append(
                float(np.median([timed(functools.partial(model.solve, p))[0] for p in points]))
            )
        seconds["full"].append(
            float(np.median([timed(functools.partial(full.solve, *p, tol))[0] for p in pairs]))
        )
    return {"modes": small["modes"], **seconds}


def last_iteration(out: Path, quick: bool) -> dict[str, Any]:
    """Keep the last EQ matrix and the test snapshots of an incremental run on mesh 1, and time NNLS."""
    experiments = _warmed(out, quick)
    mesh = plan.hierarchy(experiments)[0]
    trainer = api.begin(
        experiments.problem,
        experiments.comm,
        experiments.options(**plan.settings(experiments, mesh, "incremental")),
    )
    rules = [np.flatnonzero(trainer.reducer.rule.weights) for _ in trainer.iterations()]
    reducer, warm = trainer.reducer, rules[-2]
    assert isinstance(reducer, SteadyReducer)
    matrix = reducer.equations().matrix().T
    space = reducer.test_space
    assert isinstance(space, RieszSpace)
    snapshots = np.vstack(
        [space.represent(space.tangents(each, reducer.basis)) for each in reducer.snapshots]
    )
    np.save(out / "test_snapshots.npy", snapshots)
    scipy.sparse.save_npz(out / "test_product.npz", trainer.model.test_norm.matrix)

    target, results = matrix.sum(1), {}
    for name, start in (("cold", ()), ("warm", warm)):
        seconds, found = timed(functools.partial(nnls, matrix, target, reducer.delta, start), 3)
        results[name] = [seconds, found.residual]
    seconds, residual = _scipy_to(matrix, target, reducer.delta * np.linalg.norm(target))
    return results | {"scipy": [seconds, residual], "shape": matrix.shape}


def _scipy_to(matrix: np.ndarray, target: np.ndarray, goal: float) -> tuple[float, float]:
    """The time and the residual of SciPy's NNLS, with the fewest iterations that reach `goal`.

    It has no early stop, and its public function drops the result of a run that is cut short.
    """
    matrix = np.ascontiguousarray(matrix)

    def run(iterations: int) -> float:
        return float(np.linalg.norm(matrix @ _nnls(matrix, target, iterations)[0] - target))

    low, high = 0, 64
    while run(high) > goal:
        low, high = high, 2 * high
    while high - low > max(high / 100, 1):
        middle = (low + high) // 2
        low, high = (middle, high) if run(middle) > goal else (low, middle)
    return timed(functools.partial(run, high), 3)
