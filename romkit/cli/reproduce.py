"""`romkit reproduce`."""

import functools
import importlib
import importlib.util
import time
from pathlib import Path

from mpi4py import MPI

from romkit.cli.cases import load_case, options_for
from romkit.cli.process import exit_on_signals, keep_freed_memory
from romkit.errors import InputError
from romkit.snapshots.folders import locked
from romkit.snapshots.team import on_root, together
from romkit.studies import Experiments
from romkit.studies.results import write_index, write_result


def open_experiments(name: str, out: Path, quick: bool) -> Experiments:
    """The experiments of a case. A folder belongs to one case, either quick or full."""
    case = load_case(name)
    experiments = Experiments(case.problem, lambda **given: options_for(case, given), out, quick)
    if (found := experiments.remember("owner", lambda: [name, quick])) != [name, quick]:
        raise InputError(
            f"{out} holds the {'quick' if found[1] else 'full'} reproduction of "
            f"{found[0]}; use another folder"
        )
    return experiments


def reproduce_case(name: str, out: Path, only: str | None, quick: bool) -> None:
    """Run the studies of a case, and write the page after each."""
    comm = MPI.COMM_WORLD
    exit_on_signals(f"stopped. Finished work is kept in {out}; run the same command to go on.")
    keep_freed_memory()
    with together(comm):
        case = load_case(name)
        if not hasattr(case, "__path__") or importlib.util.find_spec(f"{case.__name__}.studies") is None:
            raise InputError(f"{name} has no studies to reproduce; ls89 and ncb have")
        module = importlib.import_module(f"{case.__name__}.studies")
        if only is not None and only not in module.STUDIES:
            raise InputError(f"there is no study {only!r}; {name} has {', '.join(module.STUDIES)}")
        with locked(comm, out, ["index.html", *[f"{each}.json" for each in module.STUDIES]]):
            experiments = open_experiments(name, out, quick)
            for study in [only] if only else module.STUDIES:
                experiments.say(f"study {study}")
                start = time.perf_counter()
                result = module.STUDIES[study](experiments)
                on_root(
                    comm,
                    functools.partial(write_result, out, study, result, quick, time.perf_counter() - start),
                )
                headline = on_root(comm, lambda: write_index(out, module.TITLE, list(module.STUDIES), quick))
    if comm.rank == 0:
        print(f"{headline}\nSee {out / 'index.html'}")
