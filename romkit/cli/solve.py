"""`romkit solve`."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit import api
from romkit.cli.cases import load_case, options_for
from romkit.cli.printing import print_solution, print_warning
from romkit.cli.process import exit_on_signals
from romkit.fem.doubts import doubts
from romkit.full_solution import last_frame
from romkit.report import plots
from romkit.training.checkpoint import locked
from romkit.training.team import on_root, together
from romkit.training.workshop import Workshop


def solve_case(
    name: str, values: dict[str, str], given: dict[str, Any], as_json: bool, out: Path | None
) -> None:
    """Solve once on all ranks, and print the outputs."""
    comm = MPI.COMM_WORLD
    exit_on_signals("stopped")
    with together(comm), locked(comm, out):
        case = load_case(name)
        shop = Workshop(case.problem, comm, options_for(case, given | {"ranks_per_solve": comm.size}))
        for text in doubts(shop.model):
            print_warning(text)
        solution = api.solve_in(shop, values)
        print_solution(solution, as_json)
        if out is not None:
            solution.write(out / ("solution.pvd" if hasattr(shop.model, "schedule") else "solution.vtu"))
            frame, view = last_frame(solution), shop.model.problem.view
            outputs = {key: np.asarray(each) for key, each in solution.outputs.items()}
            on_root(comm, lambda: plots.save(plots.fields({"full order": frame}, view), out / "field.png"))
            if curves := plots.outputs({"full order": outputs}, view):
                on_root(comm, lambda: plots.save(curves, out / "outputs.png"))
