"""Whole runs of `fast`, with one of its shortcuts taken away at a time."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
import dolfinx

import romkit
from benchmarks import diffusion
from romkit import api
from romkit.cli.cases import load_case, options_for
from romkit.training.options import Options
from romkit.training.search import LazySearch, RelativeSearch
from romkit.training.strategies import PARTS
from romkit.training.test_space import IncrementalTestSpace

TESTS = 4


def moving_source(comm: MPI.Comm, mesh: int) -> romkit.UnsteadyProblem:
    """Nonlinear conduction over 40 steps, from a spot that moves at a given speed."""
    domain = dolfinx.mesh.create_unit_square(comm, 30 * 2**mesh, 30 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, old, v = dolfinx.fem.Function(V), dolfinx.fem.Function(V), ufl.TestFunction(V)
    x, (k, speed, time, step) = (
        ufl.SpatialCoordinate(domain),
        (dolfinx.fem.Constant(domain, 1.0) for _ in range(4)),
    )
    spot = 3 * ufl.exp(-3 * ((x[0] - 0.2 - speed * time) ** 2 + (x[1] - 0.4) ** 2))
    F = (((u - old) / step - spot) * v + k * (1 + u**2) * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx(
        degree=2
    )
    parameters = {"k": romkit.Parameter(k, 0.1, 1.0, log=True), "speed": romkit.Parameter(speed, 0.0, 0.6)}
    return romkit.UnsteadyProblem(
        F, u, times=np.linspace(0, 1, 41), previous=old, time=time, step=step, parameters=parameters
    )


def _case(name: str, quick: bool, **given: Any) -> tuple[Callable[..., Any], Options]:
    """A problem, and its options."""
    if name in ("ls89", "ncb"):
        case = load_case(name)
        mesh = {"ls89": (6, 2), "ncb": (1, 0)}[name][quick]
        return case.problem, options_for(case, {"mesh": mesh, "test": TESTS} | given)
    if name == "diffusion":
        return lambda _, level: diffusion.problem(level), Options(mesh=3 - quick, test=TESTS, **given)
    if name == "plasticity":
        bar = load_case(str(Path(__file__).parents[1] / "examples" / "plasticity.py")).problem
        return bar, Options(mesh=1, tol=1e-2 if quick else 1e-4, test=TESTS, **given)
    return moving_source, Options(mesh=1 - quick, tol=1e-3, test=TESTS, **given)


# For each shortcut: the parts that replace it, the options, and a name to patch with its new value.
WITHOUT: dict[str, tuple[dict[str, Any], dict[str, Any], tuple[str, Any] | None]] = {
    "nothing": ({}, {}, None),
    "derivatives": ({"thrifty": False}, {"modes": 20}, None),
    "coarse mesh": ({"coarse": False}, {}, None),
    "sparse test space": ({"test_space": IncrementalTestSpace}, {}, None),
    "sampled search": ({"search": LazySearch}, {}, None),
    "lazy search": ({"trajectory_search": RelativeSearch}, {}, None),
    "sketch": ({}, {}, ("romkit.training.unsteady.SKETCH", 10**9)),
    "single precision": ({}, {}, ("romkit.fem.direct.has_single_precision", lambda: False)),
    "partial quadrature": ({}, {}, ("romkit.training.lspg_rows.candidates", lambda *_: None)),
}


def run(out: Path, quick: bool, case: str, without: str) -> dict[str, Any]:
    """The summary of a run."""
    parts, given, patch = WITHOUT[without]
    problem, options = _case(case, quick, **given)
    # A small run first puts the kernels in the cache.
    romkit.train(problem, mesh=0, solves=1)
    with mock.patch(*patch) if patch else contextlib.nullcontext():
        trainer = api.begin(problem, MPI.COMM_WORLD, options)
        trainer.test_folder = out / "leads" / case
        trainer.use(dataclasses.replace(PARTS["fast"], **parts))
        return api.finish(trainer.run()).model.info["summary"]
