"""Measurements on the example of nonlinear diffusion."""

import runpy
from pathlib import Path

from mpi4py import MPI

import romkit
from benchmarks.job import peak_megabytes


def problem(level: int) -> romkit.SteadyProblem:
    """The example's problem, with 2048 × 4 ** level cells."""
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "diffusion.py"))["problem"](
        MPI.COMM_SELF, level
    )


def growth(out: Path, quick: bool, level: int) -> dict[str, float]:
    """The time outside the full-order solves, and the memory that training adds."""
    romkit.train(problem(0))
    before = peak_megabytes()
    summary = romkit.train(problem(level)).info["summary"]
    seconds = summary["seconds"]["total"] - summary["seconds"]["hf"]
    return {"cells": summary["cells"], "seconds": seconds, "megabytes": peak_megabytes() - before}
