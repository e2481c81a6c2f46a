"""Checks that a function `problem(comm, mesh)` has built one problem on two communicators."""

import numpy as np

from romkit.errors import InputError
from romkit.fem.allowance import SOLVER_ERROR
from romkit.fem.evidence import changes, evidence, probe
from romkit.fem.identity import difference, outline
from romkit.fem.model import FullModel


def check_agreement(model: FullModel, copy: FullModel) -> None:
    """Refuse unless each group's `copy` is the problem of `model`. Collective on the ranks of `model`."""
    changed = difference(outline(copy.layout), outline(model.layout)) or _other_setting(model, copy)
    changed = next(filter(None, model.comm.allgather(changed)), "")
    if not changed and (part := changes(copy, probe(copy), evidence(model, probe(model)), ranks=model.comm)):
        changed = f"another problem, with a change in {part},"
    if changed:
        raise InputError(
            f"problem(comm, mesh) builds {changed} on {copy.comm.size} rank(s) than on {model.comm.size}. "
            "Make it depend on neither chance nor the partition: seed random numbers, fill coefficients by "
            "position and not by local index, and read from a file a mesh whose refinement differs. Or pass "
            "the problem itself, which all ranks then solve together"
        )


def _other_setting(model: FullModel, copy: FullModel) -> str:
    def numbers(each: FullModel) -> list[float]:
        bounds = [value for one in each.box.ranges for value in (one.low, one.high, one.log)]
        return [*bounds, *getattr(each, "schedule", [])]

    if model.unknowns != copy.unknowns:
        return "another number of unknowns"
    first, second = numbers(model), numbers(copy)
    same = len(first) == len(second) and np.allclose(first, second, rtol=SOLVER_ERROR, atol=0)
    return "" if same else "another parameter box or other time steps"
