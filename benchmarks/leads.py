"""Whole runs of `fast`, with one of its shortcuts taken away at a time."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any
from unittest import mock

from mpi4py import MPI

import romkit
from benchmarks import diffusion
from romkit import api
from romkit.cli.cases import load_case, options_for
from romkit.snapshots.solver import Posed
from romkit.training.first_sample import CoarseCoordinates, Corners
from romkit.training.options import Options
from romkit.training.search import LazySearch, RelativeSearch

TESTS = 4
# The level of each case, and that of a quick run.
MESHES = {"ls89": (6, 2), "ls89-coarse": (1, 0), "ncb": (1, 0)}


def _case(name: str, quick: bool, **given: Any) -> tuple[Posed, Options]:
    """A problem, and its options."""
    if name in MESHES:
        case, mesh = load_case(name.removesuffix("-coarse")), MESHES[name][quick]
        return case.problem, options_for(case, {"mesh": mesh, "test": TESTS} | given)
    if name == "diffusion":
        return lambda _, level: diffusion.problem(level), Options(mesh=3 - quick, test=TESTS, **given)
    example = load_case(str(Path(__file__).parents[1] / "examples" / f"{name}.py")).problem
    mesh, tol = {"plasticity": (1, 1e-4), "cylinder": (0, 1e-3)}[name]
    return example, Options(mesh=mesh, tol=1e-2 if quick else tol, test=TESTS, **given)


# For each shortcut: the parts that replace it, the options, and a name to patch with its new value.
WITHOUT: dict[str, tuple[dict[str, Any], dict[str, Any], tuple[str, Any] | None]] = {
    "nothing": ({}, {}, None),
    "derivatives": (
        {"derivatives": False, "loose": False, "batches": False, "coarse_start": CoarseCoordinates},
        {"modes": 20},
        None,
    ),
    "coarse mesh": ({"coarse_start": Corners}, {}, None),
    "sampled search": ({"search": LazySearch}, {}, None),
    "lazy search": ({"search": RelativeSearch}, {}, None),
    "pooled search": ({"search": LazySearch}, {}, None),
    "kept factors": ({}, {}, ("romkit.full.linearisation._KEPT", 0)),
    "single precision": ({}, {}, ("romkit.full.direct.has_single_precision", lambda: False)),
    "partial quadrature": ({}, {}, ("romkit.reduction.quadrature.steady_rows.candidates", lambda *_: None)),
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
        trainer.use(dataclasses.replace(trainer.strategy, **parts))
        return api.finish(trainer.run()).model.info["summary"]
