"""Measurements beside pyMOR."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from dolfinx import fem
from pymor.algorithms.ei import ei_greedy
from pymor.algorithms.hapod import inc_vectorarray_hapod
from pymor.algorithms.pod import pod as their_pod
from pymor.bindings.fenicsx import FenicsxOperator
from pymor.core.exceptions import NewtonError
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import VectorOperator
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.basic import StationaryRBReductor
from pymor.solvers.newton import NewtonSolver

import romkit
from benchmarks.diffusion import problem
from benchmarks.job import SEED, timed
from romkit.linalg.inner import InnerProduct
from romkit.linalg.pod import hapod, pod
from romkit.online.parameters import Box, Range
from romkit.snapshots.sampling import parameter_set, random_points

set_log_levels({"pymor": "ERROR"})
STEPS, RMS_ERROR, OMEGA, TOL = 10, 0.05, 0.75, 1e-4


def compression(out: Path, quick: bool) -> dict[str, Any]:
    """Incremental HAPOD of LS89's test snapshots, with the same steps, tolerances and inner product."""
    snapshots, matrix = np.load(out / "test_snapshots.npy"), scipy.sparse.load_npz(out / "test_product.npz")
    inner, product = (
        InnerProduct(lambda rows: (matrix @ rows.T).T),
        NumpyMatrixOperator(matrix),
    )

    def ours() -> np.ndarray:
        modes, count = pod(snapshots[:0]), 0
        for part in np.array_split(snapshots, STEPS):
            count += len(part)
            share = OMEGA if count == len(snapshots) else np.sqrt((1 - OMEGA**2) / (STEPS - 1))
            modes = hapod(modes, part, inner, tol=np.sqrt(count) * share * RMS_ERROR)
        return modes.vectors

    def theirs() -> np.ndarray:
        return (
            inc_vectorarray_hapod(STEPS, product.source.from_numpy(snapshots.T), RMS_ERROR, OMEGA, product)[0]
            .to_numpy()
            .T
        )

    results, turns = {}, [[timed(work)[0] for work in (ours, theirs)] for _ in range(7)]
    for work, seconds in zip((ours, theirs), np.median(turns, axis=0), strict=True):
        modes = work()
        results[work.__name__] = [
            seconds,
            len(modes),
            np.sqrt(np.mean(inner.norms(inner.deflate(modes, snapshots)) ** 2)),
        ]
    return results


def diffusion(out: Path, quick: bool, turns: int) -> dict[str, Any]:
    """Training and one online solve, by the largest error on ten unseen parameters.

    pyMOR gets the cheapest settings of a list that reach `TOL`, and romkit the cheapest tolerance that is
    as accurate as that model. Both searches are free.
    """
    it = problem(0 if quick else 2)
    box = Box([Range(name, each.low, each.high, each.log) for name, each in it.parameters.items()])
    tests, field = [box.named(mu) for mu in random_points(box, 10, SEED)], fem.Function(it.u.function_space)
    exact = np.array([romkit.solve(it, each).field(field).x.array.copy() for each in tests])

    def error(fields: list[np.ndarray]) -> float:
        return float(np.max(np.linalg.norm(fields - exact, axis=1) / np.linalg.norm(exact, axis=1)))

    # pyMOR solves in the unknown and sets the constants, so it has a copy of the problem.
    twin = problem(0 if quick else 2)
    constants = {name: each.constant for name, each in twin.parameters.items()}
    operator = FenicsxOperator(twin.F, twin.u, constants, tuple(twin.bcs))
    full = StationaryModel(operator, VectorOperator(operator.range.zeros()))
    for points, tol in itertools.product(range(2, 7), (1e-4, 1e-5, 1e-7)):
        grid = [full.parameters.parse(box.named(mu)) for mu in parameter_set(box, romkit.Grid(points))]
        theirs = functools.partial(_pod_with_interpolation, full, grid, tol)
        reductor, reduced = theirs()
        try:
            runs = [timed(functools.partial(reduced.solve, each)) for each in tests]
        except NewtonError:
            continue
        if (goal := error([reductor.reconstruct(u).to_numpy()[:, 0] for _, u in runs])) <= TOL:
            break
    else:
        raise RuntimeError("pyMOR's model did not reach the tolerance")
    tried = []
    for tol in (1e-2, 1e-3, 3e-4, 1e-4):
        ours = functools.partial(romkit.train, it, tol=tol)
        cost, model = timed(ours, 3)
        found = error([model.solve(each).field(field).x.array.copy() for each in tests])
        tried.append((found > goal, cost, tol, found, ours, model))
    *_, tol, found, ours, model = min(tried, key=lambda each: each[:2])

    def answer(solve: Callable[[Any], Any]) -> float:
        return float(np.median([timed(functools.partial(solve, each))[0] for each in tests]))

    seconds = np.transpose(
        [[timed(ours)[0], answer(model.solve), timed(theirs)[0], answer(reduced.solve)] for _ in range(turns)]
    ).tolist()
    return {
        "ours": [*seconds[:2], found, model.info["summary"]["hf_solves"], tol],
        "theirs": [*seconds[2:], goal, len(grid)],
    }


def _pod_with_interpolation(full: Any, grid: list[Any], tol: float) -> tuple[Any, Any]:
    """pyMOR's way with a nonlinear FEniCSx model: the interpolation learns from Newton's residuals."""
    newton, snapshots, residuals = (
        NewtonSolver(rtol=1e-6, return_residuals=True),
        full.solution_space.empty(),
        full.solution_space.empty(),
    )
    for mu in grid:
        u, details = newton.solve(full.operator, full.rhs.as_vector(), mu=mu, return_info=True)
        snapshots.append(u)
        residuals.append(details["residuals"])
    dofs, collateral, _ = ei_greedy(residuals, rtol=tol)
    interpolated = EmpiricalInterpolatedOperator(full.operator, dofs, collateral, triangular=True)
    reductor = StationaryRBReductor(full.with_(operator=interpolated), their_pod(snapshots, rtol=tol)[0])
    reduced = reductor.reduce()
    return reductor, reduced.with_(operator=reduced.operator.with_(solver=NewtonSolver(rtol=1e-6)))
