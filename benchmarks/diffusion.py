"""The example of nonlinear diffusion."""

import runpy
from pathlib import Path

from mpi4py import MPI

import romkit


def problem(level: int) -> romkit.SteadyProblem:
    """The example's problem, with 2048 × 4 ** level cells."""
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "diffusion.py"))["problem"](
        MPI.COMM_SELF, level
    )
