"""The process of one measurement."""

import importlib
import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.cli.process import keep_freed_memory
from romkit.snapshots.team import together
from romkit.writing import write_text

# Of test parameters. No run but a benchmark has it.
SEED = 16180


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of `work`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def peak_megabytes() -> float:
    """The largest resident size that any rank has had."""
    return MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, MPI.MAX)


def main() -> None:
    """Run the job that the argument describes, and write its result."""
    job, out, quick, arguments, path = json.loads(sys.argv[1])
    module, name = job.split(".")
    keep_freed_memory()
    with together(MPI.COMM_WORLD):
        result = getattr(importlib.import_module(f"benchmarks.{module}"), name)(Path(out), quick, **arguments)
    if MPI.COMM_WORLD.rank == 0:
        write_text(path, json.dumps(result), is_own=True)


if __name__ == "__main__":
    main()
