"""LS89's outputs on mesh 1, beside GPy's kriging."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.estimates import default_run
from benchmarks.job import SEED
from benchmarks.processes import KERNELS, predict
from romkit.full.model import Snapshot
from romkit.full.steady import SteadyModel
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.snapshots.sampling import random_points
from romkit.snapshots.solver import Request, SnapshotSolver
from romkit.training.validation.assess import test_solves

OUTPUTS = ("mass_flow", "inlet_mass_flow", "exit_angle", "force_x", "force_y", "wall_mach")
# The outputs vary about this many times faster with Ma than with H.
_ANISOTROPY = 2.5


def ls89(out: Path, quick: bool) -> dict[str, Any]:
    """The median and the largest error of each output, for romkit's default run and for three krigings."""
    # A small run first puts the kernels in the cache.
    default_run("ls89", 1, True, 0)
    trained = default_run("ls89", 1, quick, 0)
    solver, reducer, summary = trained.trainer.solver, trained.trainer.reducer, trained.model.info["summary"]
    model, seconds = solver.model, summary["seconds"]["total"]
    assert isinstance(model, SteadyModel)
    tests = list(test_solves(solver, reducer, random_points(model.box, 10 if quick else 100, SEED), None))
    unit = model.box.to_unit(np.array([each.mu for each in tests]))
    exact = {name: np.array([model.evaluate(each)[name].ravel() for each in tests]) for name in OUTPUTS}

    def errors(name: str, found: np.ndarray) -> list[float]:
        gaps = np.abs(found.reshape(exact[name].shape) - exact[name]).max(1) / np.abs(exact[name]).max()
        return [float(np.median(gaps)), float(gaps.max())]

    def kriged(snapshots: list[Snapshot]) -> dict[str, list[float]]:
        """Each figure is that of the kernel which does best on the test set, which flatters kriging."""
        points, data = model.box.to_unit(np.array([s.mu for s in snapshots])), _data(model, snapshots)
        return {
            name: np.min(
                [errors(name, predict(points, data[name], k, unit)) for k in KERNELS], axis=0
            ).tolist()
            for name in OUTPUTS
        }

    answers = [trained.model.solve(model.box.named(each.mu)).outputs for each in tests]
    results = {
        "ours": {name: errors(name, np.array([each[name] for each in answers])) for name in OUTPUTS},
        "same": kriged(reducer.snapshots),
        "solves": len(reducer.snapshots),
        "seconds": seconds,
    }
    for key, derivatives in (("plain", None), ("enhanced", 1e-4)):
        snapshots, spent = _design(solver, Request(1e-6, derivatives), seconds)
        results[key] = {"errors": kriged(snapshots), "solves": len(snapshots), "seconds": spent}
    return results


def _design(solver: SnapshotSolver, request: Request, seconds: float) -> tuple[list[Snapshot], float]:
    """Solves on the Chebyshev grid that takes about so many seconds, by the pace on a first one."""
    count = 20.0
    for _ in range(2):
        columns = max(round(np.sqrt(count / _ANISOTROPY)), 2)
        snapshots, spent = _sweep(solver, request, columns, max(round(count / columns), 3))
        count = len(snapshots) * seconds / spent
    return snapshots, spent


def _sweep(solver: SnapshotSolver, request: Request, columns: int, rows: int) -> tuple[list[Snapshot], float]:
    """Each solve starts from the last, which is its neighbour."""
    pitches, machs = (np.sin(np.linspace(0, np.pi / 2, each)) ** 2 for each in (columns, rows))
    unit = np.array([[h, mach] for row, mach in enumerate(machs) for h in pitches[:: (-1) ** row]])
    begun, snapshots = time.perf_counter(), list[Snapshot]()
    for index, mu in enumerate(solver.model.box.from_unit(unit)):
        last = snapshots[-1] if snapshots else None
        guess = None if last is None else last.rows[0].copy()
        if last is not None and len(last.rows) > 1:
            guess += (unit[index] - unit[index - 1]) @ last.rows[1:]
        snapshots.append(solver.attempt(solver.model, mu, guess, request, last))
    return snapshots, time.perf_counter() - begun


def _data(model: SteadyModel, snapshots: list[Snapshot]) -> dict[str, np.ndarray]:
    """Each output, then any derivatives by the unit coordinates: (1 or 3, snapshots, entries)."""
    data: dict[str, list[np.ndarray]] = {name: [] for name in OUTPUTS}
    for snapshot in snapshots:
        values, shifts = model.evaluate(snapshot), np.diag(model.box.stretch(snapshot.mu))
        constants = constants_at(model.template, snapshot.mu, direction=shifts)
        state = State(constants, np.tile(snapshot.rows[0], (2, 1)), snapshot.rows[1:]).expand(
            model.layout.local
        )
        for name in OUTPUTS:
            slopes = [model.outputs[name].evaluate(state, "tangent")] if len(snapshot.rows) > 1 else []
            data[name].append(np.concatenate([values[name], *slopes]).reshape(len(snapshot.rows), -1))
    return {name: np.stack(each, axis=1) for name, each in data.items()}
