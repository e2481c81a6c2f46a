"""How well the estimates hold, and what they cost."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmarks.job import SEED
from benchmarks.ls89 import fast_model
from romkit import api
from romkit.cli.cases import load_case, options_for
from romkit.full.steady import SteadyModel
from romkit.online.readout.readout import Readout
from romkit.snapshots.sampling import random_points

EXAMPLES = Path(__file__).parents[1] / "examples"
STEADY, UNSTEADY = 100, 20


def default_run(case: str, mesh: int | None, quick: bool, test: int | None = None) -> api.Trained:
    """A bundled case or an example, with its own defaults. Without `test`, it is tested in full."""
    found = load_case(case if case in ("ls89", "ncb") else str(EXAMPLES / f"{case}.py"))
    given: dict[str, Any] = {"mesh": 0, "start_mesh": 0} if quick else {"mesh": mesh}
    trainer = api.begin(found.problem, MPI.COMM_WORLD, options_for(found, given | {"seed": SEED}))
    count = 5 if quick else STEADY if isinstance(trainer.model, SteadyModel) else UNSTEADY
    trainer.options = dataclasses.replace(trainer.options, test=count if test is None else test)
    return api.finish(trainer.run(), everywhere=False)


def coverage(out: Path, quick: bool, case: str, mesh: int | None = None) -> dict[str, Any]:
    """For the field and each output that has an error: the share of the test set that is within its estimate
    in every entry; the median of the largest estimate over the largest error; the worst error over its
    estimate."""
    accuracy = default_run(case, mesh, quick).accuracy
    tested, slices = accuracy.tested, accuracy.validation.readout.columns.slices
    parts = {"field": slice(0, 1)} | {
        name: slice(each.start + 1, each.stop + 1) for name, each in slices.items()
    }
    figures = {}
    for name, part in parts.items():
        errors, estimates = tested.errors[:, part], tested.estimates[:, part]
        if errors.any():
            ratios = np.divide(errors, estimates, out=np.zeros(errors.shape), where=errors != 0).max(1)
            figures[name] = [np.mean(ratios <= 1), np.median(estimates.max(1) / errors.max(1)), ratios.max()]
    return {"count": len(tested.trials), "figures": figures}


def online(out: Path, quick: bool) -> dict[str, float]:
    """The median time of an answer on LS89's finest mesh, with and without its estimates and corrections."""
    models = [fast_model(out, quick) for _ in range(2)]
    models[1]._readout = Readout(models[1]._reduced, models[1]._readout.outputs)
    box = models[0]._reduced.residual.box
    points = [box.named(mu) for mu in random_points(box, 300, SEED)]
    # Taking turns in blocks, both meet the same changes in the machine's speed.
    blocks = [[[each.solve(p).seconds for p in points[k::10]] for each in models] for k in range(10)]
    return dict(zip(("with", "without"), np.median(np.hstack(blocks), 1), strict=True))
