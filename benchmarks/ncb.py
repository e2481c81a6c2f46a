"""Measurements on the containment wall. Its cache is that of `romkit reproduce`, in the folder `ncb`."""

import itertools
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import romkit
from benchmarks.job import peak_megabytes
from romkit.cli.reproduce import open_experiments
from romkit.full.direct import Direct
from romkit.full.stepping.system import System
from romkit.studies import Experiments
from romkit_cases.ncb.studies.reduction import history
from romkit_cases.ncb.studies.response import levels

MU = np.array([6.2e9, 1.2e-4])


def _warmed(out: Path, quick: bool, name: str = "ncb") -> Experiments:
    """Experiments whose kernels are in the cache, so that no timed run makes them."""
    experiments = open_experiments("ncb", out / name, quick)
    if not quick:
        romkit.train(experiments.problem, mesh=0, solves=1)
    return experiments


def _settings(experiments: Experiments, strategy: str, test: int = 6) -> dict[str, Any]:
    return {"mesh": 0 if experiments.quick else 2, "strategy": strategy, "test": test}


def training(out: Path, quick: bool, strategy: str) -> dict[str, Any]:
    """The summary of a run to the case's tolerance, with the peak memory of a rank."""
    experiments = _warmed(out, quick)
    return experiments.train(**_settings(experiments, strategy)) | {"megabytes": peak_megabytes()}


def alone(out: Path, quick: bool) -> dict[str, Any]:
    """The `fast` run once more, on one rank."""
    experiments = _warmed(out, quick, "ncb-alone")
    return experiments.train(**_settings(experiments, "fast", 0))


def online(out: Path, quick: bool) -> dict[str, float]:
    """The median times of a reduced trajectory, and of a full one to a hundredth of its tolerance."""
    experiments = open_experiments("ncb", out / "ncb", quick)
    settings = _settings(experiments, "fast")
    model, full = experiments.model(**settings), experiments.solver(settings["mesh"]).model
    seconds, solves = [], []
    # Taking turns, both meet the same changes in the machine's speed.
    for points in np.split(experiments.points(settings["mesh"], 30), 3):
        seconds += [model.solve(full.box.named(mu)).seconds for mu in points]
        solves.append(full.solve(points[0], tol=experiments.options(**settings).accuracy / 100).cost.seconds)
    return {"reduced": float(np.median(seconds)), "full": float(np.median(solves))}


def plain_newton(system: System, u: np.ndarray, tol: float, **_: float) -> np.ndarray | None:
    """A new factorisation for each step. The last test for convergence reuses the old one."""
    for iteration in range(30):
        residual = system.residual(u)
        if iteration and np.linalg.norm(system.solve(residual)) <= tol * np.linalg.norm(u):
            return u
        system.renew()
        u = u - system.solve(residual)
    return None


def full_solve(out: Path, quick: bool) -> dict[str, Any]:
    """The median of three trajectories, and one with `plain_newton` on the same kernels and MUMPS.

    Newton's step needs exact factors. With our rounded ones it would need more factorisations.
    """
    experiments = open_experiments("ncb", out / "ncb", quick)
    model = experiments.solver(levels(experiments)[0]).model
    model.solve(MU, tol=1e-3)
    ours = sorted((model.solve(MU) for _ in range(3)), key=lambda each: each.cost.seconds)[1]
    with mock.patch("romkit.full.stepping.march.newton", plain_newton):
        model.direct = Direct(model.layout, model.components, model.conditions.fixed, {"pc_type": "lu"})
        plain = model.solve(MU)
    return {
        "ours": vars(ours.cost),
        "plain": vars(plain.cost),
        "gap": np.linalg.norm(ours.rows - plain.rows) / np.linalg.norm(plain.rows),
    }


def quadrature(out: Path, quick: bool) -> dict[str, float]:
    """NNLS with δ = 1e-6, summed over the iterations that add modes. The first has no rule to start from."""
    rows = history(open_experiments("ncb", out / "ncb", quick), 1e-6)
    growing = [row for before, row in itertools.pairwise(rows) if row["modes"] > before["modes"]]
    seconds = {start: sum(row[f"{start} seconds"] for row in growing) for start in ("warm", "cold")}
    return seconds | {"iterations": len(growing)}
