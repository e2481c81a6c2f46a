"""`romkit train`."""

import dataclasses
import json
import shlex
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit import api
from romkit.cli.cases import load_case, options_for
from romkit.cli.printing import print_warning
from romkit.cli.process import exit_on_signals, keep_freed_memory
from romkit.fem.frozen import held_fixed
from romkit.fem.pictures import sampled_places
from romkit.full.model import FullModel
from romkit.full.steady import SteadyModel
from romkit.online.parameters import Range
from romkit.report.curves import check_view
from romkit.report.training import Findings, write_report
from romkit.report.words import accuracy, coverage, duration, output_accuracy
from romkit.snapshots.folders import locked
from romkit.snapshots.team import on_root, together
from romkit.writing import write_text

DEFAULT_TESTS = 10
_RESULTS = ("model.rom", "summary.json", "report.html")


def train_case(name: str, out: Path, given: dict[str, Any]) -> None:
    """Train a case, and write its model, summary and report."""
    comm = MPI.COMM_WORLD
    again = "without --restart " * given["restart"]
    exit_on_signals(f"stopped. Finished solves are kept in {out}; run the same command {again}to go on.")
    keep_freed_memory()
    with together(comm):
        case = load_case(name)
        options = options_for(case, given | {"checkpoint": out / "checkpoint", "verbose": True})
        with locked(comm, out, _RESULTS), locked(comm, out / "checkpoint"):
            trainer = api.begin(case.problem, comm, options)
            if options.test is None and trainer.model.problem.test_set is None:
                trainer.options = dataclasses.replace(options, test=DEFAULT_TESTS)
            _check_report(trainer.model)
            trained = api.finish(trainer.run(), everywhere=False)
            trained.model.info["provenance"]["case"] = Path(name).name
            findings = _findings(trained)
            on_root(comm, lambda: _write(trained, findings, out))


def _check_report(model: FullModel) -> None:
    """Refuse now what the report could not draw after the last solve."""
    shapes = {name: tuple(getattr(output, "shape", ())) for name, output in model.outputs.items()}
    check_view(
        model.problem.view, shapes, None if isinstance(model, SteadyModel) else len(model.reported()[0])
    )


def _findings(trained: api.Trained) -> Findings:
    trainer, example, drawing = trained.trainer, trained.accuracy.tested.example, trained.picture
    model, rule = trainer.model, trainer.reducer.rule
    constants = model.state(example.snapshot).constants[-1]
    vectors = (example.snapshot.solution[-1], trainer.reducer.expand(example.answer.coordinates[-1]))
    full, reduced = (drawing.frame(constants, model.layout.gather(each)) for each in vectors)
    rest = trainer.reducer.split.rest
    places = np.concatenate(model.comm.allgather(sampled_places(rest, rule.weights > 0, constants)))
    kinds = np.concatenate(model.comm.allgather(rest.entities.kinds[rule.weights > 0]))
    return Findings(
        trained.model.info,
        model.problem.view,
        model.box,
        trainer.points,
        example,
        full,
        reduced,
        places,
        kinds,
        held_fixed(model),
        trained.accuracy,
    )


def _write(trained: api.Trained, findings: Findings, out: Path) -> None:
    summary, box = trained.model.info["summary"], trained.trainer.model.box
    trained.model.save(out / "model.rom")
    write_text(out / "summary.json", json.dumps(summary, indent=1) + "\n")
    write_report(out / "report.html", findings)
    full, online = summary["full_seconds"], summary["online_seconds"]
    middle = box.from_unit(np.full(len(box.ranges), 0.5))
    command = ["romkit", "eval", str(out / "model.rom"), *map(Range.as_typed, box.ranges, middle)]
    print(
        f"Trained {summary['modes']} modes from {summary['hf_solves']} full-order solves in "
        f"{duration(summary['seconds']['total'])}; {summary['quadrature_nnz']:,} of "
        f"{summary['entities']:,} entities sampled.",
        f"Error:  {accuracy(summary)}",
        f"        outputs: {output_accuracy(summary)}",
        f"        estimates: {coverage(summary)}",
        f"Speed:  {duration(online)} a solve, {full / online:,.0f} times faster than a "
        f"full-order one from a good guess ({duration(full)})",
        f"Files:  model.rom, summary.json and report.html in {out}",
        f"Next:   {shlex.join(command)}",
        sep="\n",
        flush=True,
    )
    for text in summary["warnings"]:
        print_warning(text)
