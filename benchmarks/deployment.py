"""Measurements of trajectories beside plain DOLFINx, and of exported models."""

import ctypes
import functools
import runpy
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import romkit
from benchmarks.browser import move, opened
from benchmarks.gallery import EXAMPLES, ROOT, field_error, random_values
from benchmarks.job import SEED, timed
from benchmarks.plain import Script
from romkit.export.interface import Interface, size_of
from romkit.export.library import write_c
from romkit.export.page import write_page
from romkit.snapshots.sampling import random_points
from romkit_cases import ls89, ncb

# How the manual says to build the exported C for one processor.
FLAGS = ("-O2", "-march=native")


def _problem(name: str, quick: bool) -> tuple[Any, dict[str, Any]]:
    if name in EXAMPLES:
        level, tol = EXAMPLES[name][:2]
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["problem"], {
            "mesh": 0 if quick else level,
            "tol": tol,
        }
    if name == "ncb":
        return ncb.problem, {"mesh": 0 if quick else 1, "tol": 1e-4}
    return ls89.problem, {"mesh": 0, "modes": 9} if quick else ls89.DEFAULTS | {
        "coarse_mesh": None,
        "test": 0,
    }


def _model(out: Path, quick: bool, name: str) -> romkit.Model:
    if not (path := out / "deployment" / f"{name}.rom").exists():
        problem, options = _problem(name, quick)
        romkit.train(problem, **options).save(path)
    return romkit.load(path)


def trajectory(out: Path, quick: bool, name: str, turns: int) -> dict[str, Any]:
    """An example's answers and DOLFINx's, in turns, each at other inputs."""
    model, (build, options) = _model(out, quick, name), _problem(name, quick)
    problem, random = build(MPI.COMM_SELF, options["mesh"]), np.random.default_rng(SEED)
    script, rows = Script(problem), []
    for _ in range(turns):
        values = random_values(model, random)
        ours, answer = timed(functools.partial(model.solve, values), 7)
        error = field_error(answer, problem, script.steps(values))
        rows.append((ours, timed(functools.partial(list, script.steps(values)))[0], error))
    ours_all, theirs, errors = np.transpose(rows).tolist()
    return {"ours": ours_all, "theirs": theirs, "error": max(errors), "tol": options["tol"]}


def exported_c(out: Path, quick: bool, name: str, turns: int) -> dict[str, Any]:
    """The mean time of `model_solve`, called from Python, and of `Model.solve`, at the same parameters."""
    model, folder = _model(out, quick, name), out / "deployment" / name
    write_c(model._readout, folder)
    subprocess.run(
        ["cc", *FLAGS, "-shared", "-fPIC", "model.c", "-lm", "-o", "model.so"], cwd=folder, check=True
    )
    library, interface = ctypes.CDLL(str(folder / "model.so")), Interface.of(model._readout)
    library.model_new.restype = ctypes.c_void_p
    instance, steps = (
        ctypes.c_void_p(library.model_new(0)),
        1 if interface.steps is None else len(interface.steps.times),
    )
    outputs, errors = np.empty((2, steps * size_of(interface.outputs)))
    course = () if interface.steps is None else (steps, library.model_times, None)
    points = random_points(model._box, 30, SEED)

    def in_c() -> None:
        for mu in points:
            if library.model_solve(instance, mu.ctypes, *course, outputs.ctypes, errors.ctypes, None):
                raise romkit.ConvergenceError("the exported model has failed")

    def in_python() -> romkit.Solution:
        return [model.solve(model._box.named(mu)) for mu in points][-1]

    last = in_python().outputs
    # The two differ by less than the machine drifts, so they alternate within a turn too.
    pairs = [[(timed(in_c)[0], timed(in_python)[0]) for _ in range(9)] for _ in range(turns)]
    times = np.median(pairs, axis=1) / len(points)
    expected = np.hstack([np.reshape(last[each.name], (steps, -1)) for each in interface.outputs]).ravel()
    gap = np.nanmax(np.abs(outputs - expected) / np.where(expected, np.abs(expected), 1.0))
    return {"ours": times[:, 0].tolist(), "theirs": times[:, 1].tolist(), "gap": float(gap)}


def slider(out: Path, quick: bool) -> dict[str, float]:
    """Each slider of LS89's page in turn, to random places, in a window of 1280 × 860 pixels."""
    write_page(_model(out, quick, "ls89"), file := out / "deployment" / "ls89.html", "LS89 turbine cascade")
    with opened(file, viewport={"width": 1280, "height": 860}) as (page, _):
        seconds = [move(page, i % 2, each) for i, each in enumerate(np.random.default_rng(SEED).random(100))]
    return {"median": float(np.median(seconds)), "slow": float(np.quantile(seconds, 0.95))}
