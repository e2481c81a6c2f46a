"""Things in a problem that are allowed, and yet mostly slips."""

from collections.abc import Iterator

import numpy as np
import ufl

from romkit.fem.contents import describe
from romkit.fem.discretisation import Discretisation
from romkit.fem.frozen import frozen_updates
from romkit.fem.mesh.entities import select
from romkit.fem.problem import Formula, LawIntegral, Quantity, UnsteadyProblem
from romkit.online.course import are_even


def likely_slips(model: Discretisation) -> list[str]:
    """A sentence for each, the same on every rank."""
    problem = model.problem
    found = [*_empty_tags("the residual", problem.F, model)]
    for index, law in enumerate(getattr(problem, "laws", ())):
        found += _empty_tags(f"laws[{index}]", law.measure, model)
    for name, item in problem.outputs.items():
        found += _empty_tags(f"the output {name!r}", item, model)
    counts = model.total(np.array(model.conditions.counts, dtype=float))
    found += [
        f"the Dirichlet condition bcs[{index}] holds no unknown" for index in np.flatnonzero(counts == 0)
    ]
    if isinstance(problem, UnsteadyProblem):
        found += [*_time_steps(problem, model), *_older_states(problem, model)]
    return list(dict.fromkeys([*found, *frozen_updates(model)]))


def _empty_tags(where: str, item: Quantity | ufl.Measure, model: Discretisation) -> Iterator[str]:
    for each in item.inputs if isinstance(item, Formula) else ():
        yield from _empty_tags(where, each, model)
    item = item.measure if isinstance(item, LawIntegral) else item
    if not isinstance(item, ufl.Form | ufl.Measure):
        return
    for integral in item.integrals() if isinstance(item, ufl.Form) else [item]:
        markers, kind = integral.subdomain_data(), integral.integral_type()
        if integral.subdomain_id() == "everywhere" or not hasattr(markers, "values"):
            continue
        for tag in np.atleast_1d(integral.subdomain_id()).tolist():
            if not model.comm.allreduce(len(select(model.mesh, kind, markers, tag).numbers)):
                tags = sorted(set().union(*model.comm.allgather(np.unique(markers.values).tolist())))[:20]
                entity = kind.replace("_", " ")
                yield f"{where} integrates over the tag {tag}, which no {entity} has; the tags are {tags}"


def _time_steps(problem: UnsteadyProblem, model: Discretisation) -> Iterator[str]:
    if problem.previous is None:
        if problem.step is not None and not (problem.laws or problem.updates):
            yield "the problem has a `step` but no `previous`, so no step depends on the one before"
        return
    now, before = model.total(np.array([np.abs(f.x.array).sum() for f in (problem.u, problem.previous)]))
    if now and not before and problem.initial is None:
        yield "the initial state is read from `previous`, which is zero, and not from u"
    if problem.step is None and not are_even(problem.times):
        yield "`times` are unevenly spaced, but the problem has no `step` that tells F their length"


def _older_states(problem: UnsteadyProblem, model: Discretisation) -> Iterator[str]:
    """A function that only takes over another's values is an older state, and mostly starts as that does."""
    is_zero = {
        past: isinstance(first, np.ndarray) and not model.comm.allreduce(int(first.any()))
        for past, first in zip(model.symbols.pasts, model.states.first, strict=True)
    }
    for function, expression in problem.updates.items():
        if is_zero[function] and not is_zero.get(expression, True):
            yield (
                f"{describe(function)} is an older state by its rule in `updates`, but starts from zero "
                "while the newer one does not. Give its first values in `initial`, even if they are zero"
            )
