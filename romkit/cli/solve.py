"""`romkit solve`."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit import api
from romkit.cli.cases import load_case, options_for
from romkit.cli.numbers import with_lists
from romkit.cli.printing import print_solution, print_warning
from romkit.cli.process import exit_on_signals
from romkit.fem.slips import likely_slips
from romkit.full_solution import last_frame
from romkit.report import plots
from romkit.snapshots.folders import locked
from romkit.snapshots.solver import SnapshotSolver
from romkit.snapshots.team import on_root, together
from romkit.writing import refuse_foreign

_PLOTS = ("field.png", "outputs.png")


def solve_case(
    name: str, values: dict[str, str], given: dict[str, Any], as_json: bool, out: Path | None
) -> None:
    """Solve once on all ranks, and print the outputs."""
    comm = MPI.COMM_WORLD
    exit_on_signals("stopped")
    with together(comm), locked(comm, out, _PLOTS):
        case = load_case(name)
        options = options_for(case, given | {"ranks_per_solve": comm.size})
        solver = SnapshotSolver(case.problem, comm, options.setup)
        file = "solution.pvd" if hasattr(solver.model, "schedule") else "solution.vtu"
        on_root(comm, lambda: refuse_foreign([] if out is None else [out / file]))
        for text in likely_slips(solver.model):
            print_warning(text)
        solution = api.solve_in(solver, with_lists(values, solver.model.box), {})
        print_solution(solution, as_json)
        if out is not None:
            solution.write(out / file)
            frame, view = last_frame(solution), solver.model.problem.view
            outputs = {key: np.asarray(each) for key, each in solution.outputs.items()}
            on_root(comm, lambda: plots.save(plots.fields({"full order": frame}, view), out / "field.png"))
            if curves := plots.outputs({"full order": outputs}, view):
                on_root(comm, lambda: plots.save(curves, out / "outputs.png"))
