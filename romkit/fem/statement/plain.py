"""The one kind of problem that the rest of romkit knows."""

import dataclasses
from typing import Any

from romkit.errors import InputError
from romkit.fem.problem import Problem, UnsteadyProblem, as_list
from romkit.fem.refusals import check_names, check_problem, check_signals
from romkit.fem.statement.blocked import with_one_unknown
from romkit.fem.statement.subspaces import with_whole_initial, with_whole_nullspace
from romkit.fem.statement.vectors import with_scalar_parameters
from romkit.online.course import increasing
from romkit.online.values import as_numbers


def plain_problem(problem: Problem) -> Problem:
    """The same problem with one unknown and scalar parameters, or an error that names what is wrong.

    Its signals are the last of its parameters.
    """
    problem = with_plain_times(with_signals_as_parameters(problem))
    check_names(problem)
    problem = with_whole_initial(problem)
    if isinstance(problem.u, list | tuple):
        if not problem.u:
            raise InputError("the list of unknowns is empty")
        problem = with_one_unknown(problem) if len(problem.u) > 1 else _unlisted(problem)
    check_problem(problem)
    return with_scalar_parameters(with_whole_nullspace(problem))


def with_signals_as_parameters(problem: Problem) -> Problem:
    """To the kernels, a signal is a parameter."""
    signals = getattr(problem, "signals", {})
    check_signals(problem.parameters, signals)
    if not signals:
        return problem
    changes: dict[str, Any] = {"parameters": {**problem.parameters, **signals}, "signals": {}}
    return dataclasses.replace(problem, **changes)


def with_plain_times(problem: Problem) -> Problem:
    """Its `times` as an array and its `step_range` as two numbers, if it has those."""
    if not isinstance(problem, UnsteadyProblem):
        return problem
    problem = dataclasses.replace(problem, times=increasing(problem.times, "`times`"))
    if problem.step_range is None:
        return problem
    ends = as_numbers(problem.step_range, "`step_range`")
    if ends.shape != (2,) or not 0 < ends[0] <= ends[1]:
        raise InputError("`step_range` must be the shortest and the longest step, as in (0.01, 5)")
    return dataclasses.replace(problem, step_range=(float(ends[0]), float(ends[1])))


def _unlisted(problem: Problem) -> Problem:
    lists = {name: as_list(getattr(problem, name, None)) for name in ("F", "u", "previous")}
    changes: dict[str, Any] = {name: each[0] for name, each in lists.items() if len(each) == 1}
    return dataclasses.replace(problem, **changes)
