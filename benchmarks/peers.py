"""Measurements beside pyMOR."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from dolfinx import fem
from pymor.algorithms.ei import ei_greedy
from pymor.algorithms.hapod import inc_vectorarray_hapod
from pymor.algorithms.pod import pod as their_pod
from pymor.bindings.fenicsx import FenicsxOperator
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import VectorOperator
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.basic import StationaryRBReductor
from pymor.solvers.newton import NewtonSolver

import romkit
from benchmarks.diffusion import problem
from benchmarks.job import timed
from romkit.linalg.inner import InnerProduct
from romkit.linalg.pod import hapod, pod
from romkit.online.parameters import Box, Range
from romkit.training.sampling import parameter_set, random_points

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

    results = {}
    for work in (ours, theirs):
        seconds, modes = timed(work, 3)
        results[work.__name__] = [
            seconds,
            len(modes),
            np.sqrt(np.mean(inner.norms(inner.deflate(modes, snapshots)) ** 2)),
        ]
    return results


def diffusion(out: Path, quick: bool) -> dict[str, Any]:
    """Training and one online solve, each to a largest error of `TOL` on ten unseen parameters.

    pyMOR gets the smallest grid and the loosest tolerances of a list that reach it; the search is free.
    """
    it = problem(0 if quick else 2)
    box = Box([Range(name, each.low, each.high, each.log) for name, each in it.parameters.items()])
    tests = [box.named(mu) for mu in random_points(box, 10, 0)]
    exact = [romkit.solve(it, each).field(fem.Function(it.u.function_space)).x.array for each in tests]

    def error(fields: list[np.ndarray]) -> float:
        return float(
            max(np.linalg.norm(u - v) / np.linalg.norm(v) for u, v in zip(fields, exact, strict=True))
        )

    seconds, model = timed(lambda: romkit.train(it, tol=TOL), 3)
    solutions = [model.solve(each) for each in tests]
    fields = [each.field(fem.Function(it.u.function_space)).x.array for each in solutions]
    ours = [
        seconds,
        np.median([each.seconds for each in solutions]),
        error(fields),
        model.info["summary"]["hf_solves"],
    ]

    operator = FenicsxOperator(
        it.F, it.u, {name: each.constant for name, each in it.parameters.items()}, tuple(it.bcs)
    )
    full = StationaryModel(operator, VectorOperator(operator.range.zeros()))
    for points in range(2, 7):
        grid = [full.parameters.parse(box.named(mu)) for mu in parameter_set(box, romkit.Grid(points))]
        for tol in (1e-5, 1e-7):
            reductor, reduced = _pod_with_interpolation(full, grid, tol)
            runs = [timed(functools.partial(reduced.solve, each)) for each in tests]
            if (found := error([reductor.reconstruct(u).to_numpy()[:, 0] for _, u in runs])) <= TOL:
                seconds, _ = timed(functools.partial(_pod_with_interpolation, full, grid, tol), 3)
                return {"ours": ours, "theirs": [seconds, np.median([t for t, _ in runs]), found, len(grid)]}
    raise RuntimeError("pyMOR's model did not reach the tolerance")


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
