"""What is given for one field of a mixed space, as a thing on the whole space."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.mesh.components import fields_of, part_of
from romkit.fem.problem import Expr, Instant, Problem, as_list
from romkit.fem.terms.pointwise import as_expression, components, from_components


def with_whole_initial(problem: Any) -> Problem:
    """Where `initial` names `previous.sub(i)`, the rest of that function starts from the values it holds."""
    if not isinstance(getattr(problem, "initial", None), Mapping):
        return problem
    pasts = [
        each for each in (*as_list(problem.previous), *problem.updates) if isinstance(each, fem.Function)
    ]
    found: dict[Any, Expr] = {}
    for key, expression in problem.initial.items():
        whole = next((each for each in pasts if _is_part(key, each)), None)
        if whole is None:
            found[key] = expression
        else:
            found[whole] = with_part(found.get(whole), whole, key.function_space, expression)
    return dataclasses.replace(problem, initial=found)


def with_part(values: Expr, whole: fem.Function, part: fem.FunctionSpace, expression: Expr) -> Expr:
    """The `values` of a function, or else those that it holds now, with an `expression` in one subspace."""
    if (shape := as_expression(expression).ufl_shape) != tuple(part.value_shape):
        raise InputError(f"an initial value has the shape {shape}, not {tuple(part.value_shape)}")
    if values is None:
        values = Instant(whole.function_space)
        values.x.array[:] = whole.x.array
    space, first, entries = whole.function_space, 0, components(values)
    for index in part.component():
        first += sum(math.prod(space.sub(i).value_shape) for i in range(index))
        space = space.sub(index)
    entries[first : first + math.prod(shape)] = components(expression)
    return from_components(entries, whole.ufl_shape)


def with_whole_nullspace(problem: Problem) -> Problem:
    """For a problem with one unknown."""
    space = problem.u.function_space
    if not space.ufl_element().is_mixed or not as_list(problem.nullspace):
        return problem
    return dataclasses.replace(
        problem, nullspace=[_widened(each, space) for each in as_list(problem.nullspace)]
    )


def _widened(function: Any, space: fem.FunctionSpace) -> Any:
    """A function like that of one field only is zero in the others."""
    own = getattr(function, "function_space", None)
    if own is None or own == space or own.mesh.ufl_domain() != space.mesh.ufl_domain():
        return function
    if own.component() and space._cpp_object.contains(own._cpp_object):
        alike = [part_of(space, own)]
    else:
        alike = [each for each in fields_of(space) if each.ufl_element() == own.ufl_element()]
    if len(alike) != 1:
        return function
    whole = fem.Function(space)
    part_of(whole, alike[0]).interpolate(function)
    return whole


def _is_part(function: Any, whole: fem.Function) -> bool:
    if not isinstance(function, fem.Function) or not function.function_space.component():
        return False
    return function._cpp_object.x is whole._cpp_object.x
