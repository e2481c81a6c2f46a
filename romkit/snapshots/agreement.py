"""Checks that a function `problem(comm, mesh)` has built one problem on two communicators."""

import numpy as np

from romkit.fem.mesh.identity import difference, outline
from romkit.full.model import FullModel
from romkit.snapshots.allowance import SOLVER_ERROR
from romkit.snapshots.evidence import GUESS, changes, evidence, probe


def other_mesh(model: FullModel, copy: FullModel) -> str:
    """Why some group's `copy` cannot exchange vectors with `model`, or "". Collective on all ranks."""
    changed = difference(outline(copy.layout), outline(model.layout)) or _other_setting(model, copy)
    return next(filter(None, model.comm.allgather(changed)), "")


def other_problem(model: FullModel, copy: FullModel) -> str:
    """The same, or what else differs that may alter a solve."""
    if changed := other_mesh(model, copy):
        return changed
    start = copy.layout.portable.scatter(model.layout.portable.gather(model.initial))
    part = changes(copy, probe(copy, start), evidence(model, probe(model)), ranks=model.comm)
    return "" if part in ("", GUESS) else f"another problem, with a change in {part},"


def disagreement(changed: str, model: FullModel, copy: FullModel) -> str:
    """What to tell the user of such a difference."""
    return (
        f"problem(comm, mesh) builds {changed} on {copy.comm.size} rank(s) than on {model.comm.size}. "
        "Make it depend on neither chance nor the partition: seed random numbers, fill coefficients by "
        "position and not by local index, and read from a file a mesh whose refinement differs"
    )


def _other_setting(model: FullModel, copy: FullModel) -> str:
    def numbers(each: FullModel) -> list[float]:
        bounds = [value for one in each.box.ranges for value in (one.low, one.high, one.log)]
        return [*bounds, *getattr(each, "schedule", []), *(getattr(each, "step_range", None) or [])]

    if model.unknowns != copy.unknowns:
        return "another number of unknowns"
    first, second = numbers(model), numbers(copy)
    same = len(first) == len(second) and np.allclose(first, second, rtol=SOLVER_ERROR, atol=0)
    return "" if same else "another parameter box or other time steps"
