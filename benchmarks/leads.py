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
from romkit.training.search import Search
from romkit.training.strategies import PARTS
from romkit.training.test_space import IncrementalTestSpace

TESTS = 4


def thermal_block(comm: MPI.Comm, mesh: int) -> romkit.SteadyProblem:
    """A heated square of 3 × 3 blocks, each with its own conductivity."""
    domain = dolfinx.mesh.create_unit_square(comm, 30 * 2**mesh, 30 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    blocks = (3 * dolfinx.mesh.compute_midpoints(domain, 2, cells)[:, :2]).astype(np.int32) @ np.array(
        [1, 3], np.int32
    )
    dx = ufl.Measure("dx", domain, subdomain_data=dolfinx.mesh.meshtags(domain, 2, cells, blocks))
    ks = [dolfinx.fem.Constant(domain, 1.0) for _ in range(9)]
    F = sum(k * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx(index) for index, k in enumerate(ks)) - v * dx
    edge = dolfinx.fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(0) > 0.5 - 1e-12)
    parameters = {f"k{index}": romkit.Parameter(k, 0.1, 1.0) for index, k in enumerate(ks)}
    return romkit.SteadyProblem(F, u, [dolfinx.fem.dirichletbc(0.0, edge, V)], parameters=parameters)


def moving_source(comm: MPI.Comm, mesh: int) -> romkit.UnsteadyProblem:
    """Nonlinear conduction over 40 steps, from a spot that moves at a given speed."""
    domain = dolfinx.mesh.create_unit_square(comm, 30 * 2**mesh, 30 * 2**mesh)
    V = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, old, v = dolfinx.fem.Function(V), dolfinx.fem.Function(V), ufl.TestFunction(V)
    x, (k, speed, time, step) = (
        ufl.SpatialCoordinate(domain),
        (dolfinx.fem.Constant(domain, 1.0) for _ in range(4)),
    )
    spot = 20 * ufl.exp(-20 * ((x[0] - 0.2 - speed * time) ** 2 + (x[1] - 0.4) ** 2))
    F = (((u - old) / step - spot) * v + k * (1 + u**2) * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx(
        degree=2
    )
    parameters = {"k": romkit.Parameter(k, 0.01, 0.5, log=True), "speed": romkit.Parameter(speed, 0.0, 0.6)}
    return romkit.UnsteadyProblem(
        F, u, times=np.linspace(0, 1, 41), previous=old, time=time, step=step, parameters=parameters
    )


def _case(name: str, quick: bool, **given: Any) -> tuple[Callable[..., Any], Options]:
    """A problem, and its options."""
    if name in ("ls89", "ncb"):
        case = load_case(name)
        mesh = {"ls89": (5, 2), "ncb": (1, 0)}[name][quick]
        return case.problem, options_for(case, {"mesh": mesh, "test": TESTS} | given)
    if name == "diffusion":
        return lambda _, level: diffusion.problem(level), Options(mesh=3 - quick, test=TESTS, **given)
    problem = {"thermal block": thermal_block, "moving source": moving_source}[name]
    return problem, Options(mesh=1 - quick, tol=1e-3, test=TESTS, **given)


# For each shortcut: the parts that replace it, the options, and a name to patch with its new value.
WITHOUT: dict[str, tuple[dict[str, Any], dict[str, Any], tuple[str, Any] | None]] = {
    "nothing": ({}, {}, None),
    "derivatives": ({"thrifty": False}, {"modes": 20}, None),
    "coarse mesh": ({"coarse": False}, {}, None),
    "sparse test space": ({"test_space": IncrementalTestSpace}, {}, None),
    "lazy search": ({"search": Search}, {}, None),
    "scattered search": ({"trajectory_search": PARTS["fast"].search}, {}, None),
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
