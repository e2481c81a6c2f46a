"""`romkit.train` and `romkit.solve`."""

import dataclasses
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.errors import InputError
from romkit.fem import identity
from romkit.fem.doubts import doubts
from romkit.fem.model import TOLERANCE
from romkit.fem.view import picture
from romkit.full_solution import FullSolution, solution_of
from romkit.model import Model
from romkit.online.fields import Fields, Picture
from romkit.training.assess import Comparison, assess
from romkit.training.checkpoint import locked
from romkit.training.clock import Clock
from romkit.training.options import Options
from romkit.training.output_rules import reduce_outputs
from romkit.training.rehearsal import rehearse
from romkit.training.summary import information, summarise
from romkit.training.team import together
from romkit.training.trainer import Trainer
from romkit.training.workshop import Workshop


def train(problem: Any, *, comm: MPI.Comm = MPI.COMM_WORLD, **options: Any) -> Model:
    """Train a hyper-reduced model. Every rank of the problem's mesh calls this, and gets the model.

    Args:
        problem: A `SteadyProblem` or an `UnsteadyProblem`; or a function `problem(comm, mesh)` that builds
            one, which allows a coarse mesh and independent solves on groups of ranks.
        comm: The ranks to use, for such a function.
        **options: `tol`, `modes`, `strategy` and the others of docs/reference.md.

    Warns:
        RuntimeWarning: If training stopped short of `tol` or left out a parameter, or the problem holds a
            likely slip.
    """
    known = [each.name for each in dataclasses.fields(Options)]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"train has no option {unknown[0]!r}; it has {', '.join(known)}")
    settings = Options(**options)
    if not callable(problem) and hasattr(getattr(problem, "u", None), "function_space"):
        comm = problem.u.function_space.mesh.comm
    with together(comm), locked(comm, None if settings.checkpoint is None else Path(settings.checkpoint)):
        model = finish(begin(problem, comm, settings).run()).model
    for text in model.info["summary"]["warnings"] if comm.rank == 0 else ():
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return model


@dataclass(frozen=True)
class Trained:
    """A finished run: its model, its trainer, and one comparison to show with the `picture`."""

    model: Model
    trainer: Trainer
    example: Comparison
    picture: Picture


def begin(problem: Any, comm: MPI.Comm, options: Options) -> Trainer:
    """Build the problem and the parts of the strategy."""
    clock = Clock()
    shop = Workshop(problem, comm, options)
    trainer = Trainer(shop, options, clock, None if options.checkpoint is None else Path(options.checkpoint))
    rehearse(trainer)
    team = shop.team
    trainer.say(f"{shop.model.cells:,} cells, {shop.model.unknowns:,} unknowns; strategy {options.strategy}")
    trainer.say(
        f"{team.count} group(s) of {team.size} rank(s) for independent solves; "
        f"all {shop.comm.size} for the rest"
    )
    for text in trainer.doubts:
        trainer.say(f"warning: {text}")
    if stored := len(trainer.journal.rounds):
        trainer.say(f"going on from the {stored} iteration(s) in {trainer.root}")
    return trainer


def finish(trainer: Trainer, everywhere: bool = True) -> Trained:
    """Make, test and describe the model. Unless `everywhere`, only the first rank gets its whole basis."""
    full, reducer, options = trainer.model, trainer.reducer, trainer.options
    trainer.shop.release()
    trainer.say("fitting the last quadrature, and the outputs")
    trainer.note_rule()
    rom, states = reducer.finish(trainer.points)
    with trainer.clock("quadrature"):
        outputs = reduce_outputs(
            full, full.layout.local(reducer.rows), states, min(options.accuracy, 1e-4) / 100
        )
    seconds = trainer.clock.read()
    trainer.journal.save()
    tests, example = assess(trainer, rom, outputs)
    trainer.shop.release()
    info = information(trainer, summarise(trainer, rom, seconds, tests, example), example)
    keep = everywhere or full.comm.rank == 0
    basis = np.empty((len(rom.trial), full.layout.length * keep))
    for row, vector in zip(basis, [*reducer.basis, *reducer.carriers], strict=True):
        row[:] = full.layout.gather(vector)[: len(row)]
    fields = Fields(basis, picture(full), identity.mark(full.symbols.space))
    return Trained(
        Model(rom, outputs, lambda: fields, full.comm.bcast(info)), trainer, example, fields.picture
    )


def solve(problem: Any, values: Mapping[str, float] | None = None, /, **named: float) -> FullSolution:
    """One full-order solve, inside or outside the parameters' ranges. The problem's u is left as it is.

    Raises:
        ConvergenceError: If the solve fails.
    """
    shop = Workshop(problem, MPI.COMM_WORLD, Options())
    for text in doubts(shop.model):
        if shop.comm.rank == 0:
            warnings.warn(text, RuntimeWarning, stacklevel=2)
    return solve_in(shop, shop.model.box.merged(values, named))


def solve_in(shop: Workshop, values: Mapping[str, object]) -> FullSolution:
    """Solve from the initial state, on all of a workshop's ranks."""
    mu = shop.model.box.vector(values, extrapolate=True)
    shop.model.compile("value", "tangent", "start", "residual")
    start = time.perf_counter()
    snapshot = shop.attempt(shop.model, mu, None, TOLERANCE)
    shop.release()
    return solution_of(shop.model, snapshot, time.perf_counter() - start)
