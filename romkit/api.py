"""`romkit.train` and `romkit.solve`."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.errors import InputError
from romkit.fem.mesh import identity
from romkit.fem.pictures import picture
from romkit.fem.problem import as_list
from romkit.fem.slips import likely_slips
from romkit.full.admission import admit, admitted
from romkit.full.unsteady import UnsteadyModel
from romkit.full_solution import FullSolution, solution_of
from romkit.model import Model
from romkit.online import inputs
from romkit.online.fields import Fields, Picture
from romkit.progress import listening
from romkit.reduction.accuracy.branches import other_branch
from romkit.reduction.projection.adjoint import AutomaticSpace
from romkit.reduction.steady import SteadyReducer
from romkit.snapshots.folders import locked
from romkit.snapshots.solver import Posed, Request, Setup, SnapshotSolver
from romkit.snapshots.team import together
from romkit.training.clock import Clock
from romkit.training.journal import last_error
from romkit.training.options import Options
from romkit.training.rehearsal import rehearse
from romkit.training.summary import Outcome, information, summarise
from romkit.training.trainer import Trainer
from romkit.training.validation.accuracy import Accuracy
from romkit.training.validation.assess import assess, solved_error, test_points, test_solves
from romkit.training.verdict import Evidence, branch_warning, objection


def train(problem: Posed, *, comm: MPI.Comm = MPI.COMM_WORLD, **options: Any) -> Model:
    """Train a hyper-reduced model. Every rank of the problem's mesh calls this, and gets the model.

    Args:
        problem: A `SteadyProblem` or an `UnsteadyProblem`; or a function `problem(comm, mesh)` that builds
            one, which allows a coarse mesh and independent solves on groups of ranks.
        comm: The ranks to use, for such a function.
        **options: `tol`, `modes`, `strategy` and the others of docs/reference.md.

    Warns:
        RuntimeWarning: If training stopped short of `tol` or `output_tol`, left out a parameter or met
            several branches of solutions, if the problem holds a likely slip, or if the model is less than
            three times faster than a full solve.
    """
    known = [each.name for each in dataclasses.fields(Options)]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"train has no option {unknown[0]!r}; it has {', '.join(known)}")
    settings = Options(**options)
    functions = as_list(getattr(problem, "u", None))
    if functions and hasattr(functions[0], "function_space"):
        comm = functions[0].function_space.mesh.comm
    with together(comm), locked(comm, None if settings.checkpoint is None else Path(settings.checkpoint)):
        model = finish(begin(problem, comm, settings).run()).model
    for text in model.info["summary"]["warnings"] if comm.rank == 0 else ():
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return model


@dataclass(frozen=True)
class Trained:
    """A finished run: its model, its trainer, and its errors with the `picture` to show them in."""

    model: Model
    trainer: Trainer
    accuracy: Accuracy
    picture: Picture


def begin(problem: Posed, comm: MPI.Comm, options: Options) -> Trainer:
    """Build the problem and the parts of the strategy."""
    clock = Clock()
    solver = SnapshotSolver(problem, comm, options.setup)
    admit(solver.model)
    trainer = Trainer(
        solver, options, clock, None if options.checkpoint is None else Path(options.checkpoint)
    )
    rehearse(trainer.model, trainer.reducer.lifting, options.test is None)
    team = solver.team
    trainer.say(
        f"{solver.model.cells:,} cells, {solver.model.unknowns:,} unknowns; strategy {options.strategy}"
    )
    trainer.say(
        f"{team.count} group(s) of {team.size} rank(s) for independent solves; "
        f"all {solver.comm.size} for the rest"
    )
    for text in trainer.slips:
        trainer.say(f"warning: {text}")
    if stored := len(trainer.journal.rounds):
        trainer.say(f"going on from the {stored} iteration(s) in {trainer.root}")
    return trainer


def finish(trainer: Trainer, everywhere: bool = True) -> Trained:
    """Make, test and describe the model. Unless `everywhere`, only the first rank gets its whole basis."""
    with listening(trainer.narrator.hear):
        return _finish(trainer, everywhere)


def _finish(trainer: Trainer, everywhere: bool) -> Trained:
    full, reducer, options, solver = trainer.model, trainer.reducer, trainer.options, trainer.solver
    trainer.build()
    trainer.note_rule()
    reducer.anchors.release()
    found = trainer.validation
    with trainer.clock("errors"):
        branches = other_branch(reducer) if isinstance(reducer, SteadyReducer) else None
    seconds = trainer.clock.read()
    trainer.journal.save()
    points, rom = test_points(full, options.test, options.seed, reducer.snapshots), found.readout.reduced
    if len(points):
        trainer.say(f"testing on {len(points)} unseen parameters")
    tested = assess(reducer, found.readout, test_solves(solver, reducer, points, trainer.test_folder))
    solver.release()
    rounds, counted = trainer.journal.rounds[: trainer.journal.done], trainer.validator.counted(found.points)
    has_failed = trainer.validator.counted(found.failed).any()
    evidence = Evidence(
        "tolerance" if trainer.plan.field_holds else trainer.stopped,
        last_error(rounds),
        solved_error(reducer, rom),
        max((each.error for each in tested.trials), default=None),
        trainer.trouble,
        isinstance(reducer.test_space, AutomaticSpace),
        np.inf if has_failed else found.errors[counted, 0].max(initial=0.0),
        int(trainer.validator.counted(found.unsolved).sum()),
    )
    accuracy = Accuracy(found, counted, tested, trainer.targets, trainer.stopped)
    # What ends the work on a default output_tol does not count as the reason for stopping.
    is_done = trainer.plan.field_holds and trainer.targets.asked.keys().isdisjoint(accuracy.missed)
    outcome = Outcome(
        rounds,
        "tolerance" if is_done else trainer.stopped,
        objection(evidence, options.target),
        [*trainer.slips, *([branch_warning(full.box, *branches)] if branches else [])],
        solver.failures,
        seconds,
        solver.team.size,
        accuracy,
    )
    info = information(full, options, summarise(reducer, options, outcome), tested.example)
    keep = everywhere or full.comm.rank == 0
    basis = np.empty((len(rom.residual.trial), full.layout.length * keep))
    for row, vector in zip(basis, [*reducer.basis, *reducer.known_vectors], strict=True):
        row[:] = full.layout.gather(vector)[: len(row)]
    mark = identity.mark(full.symbols.space, moves=full.symbols.motion is not None)
    fields = Fields(basis, picture(full), mark)
    model = Model(found.readout, lambda: fields, full.comm.bcast(info))
    return Trained(model, trainer, accuracy, fields.picture)


def solve(problem: Posed, values: Mapping[str, Any] | None = None, /, **named: Any) -> FullSolution:
    """One full-order solve, inside or outside the parameters' ranges. The problem's u is left as it is.

    It takes signals and `times` as `Model.solve` does.

    Raises:
        ConvergenceError: If the solve fails.
    """
    solver = SnapshotSolver(problem, MPI.COMM_WORLD, Setup())
    for text in likely_slips(solver.model):
        if solver.comm.rank == 0:
            warnings.warn(text, RuntimeWarning, stacklevel=2)
    return solve_in(solver, values, named)


def solve_in(solver: SnapshotSolver, values: Any, named: Mapping[str, Any]) -> FullSolution:
    """Solve from the initial state, on all of a solver's ranks."""
    model, solve_at = (
        solver.model,
        functools.partial(solver.attempt, solver.model, guess=None, request=Request()),
    )
    if isinstance(model, UnsteadyModel):
        row, times = inputs.gathered(model.box, values, named)
        if times is not None:
            model.reschedule(times)
        mu, course = inputs.point_and_course(model.box, row, model.schedule, extrapolate=True)
        solve_at = functools.partial(model.solve, course=course)
    else:
        mu = model.box.vector(model.box.merged(values, named), extrapolate=True)
    admit(model, mu)
    model.compile("value", "tangent", "start", "residual")
    start = time.perf_counter()
    snapshot = admitted(model, solve_at(mu))
    solver.release()
    return solution_of(model, snapshot, time.perf_counter() - start)
