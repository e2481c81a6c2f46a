"""What romkit holds fixed, and signs that the user's script meant to update it between solves."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from romkit.fem.contents import describe, frozen, named, summands
from romkit.fem.dirichlet import Interpolated, Native, Recorded
from romkit.fem.discretisation import Discretisation
from romkit.fem.problem import MATERIAL, Expr, Instant, Quantity, Tabulated, UnsteadyProblem


def frozen_updates(model: Discretisation) -> Iterator[str]:
    """A sentence for each sign, the same on every rank."""
    problem = model.problem
    if isinstance(problem, UnsteadyProblem):
        yield from _unused_clock(problem, model)
        yield from _further_states(problem, model)
    elif iterates := [f for f in _plain_functions(model) if _is_like_u(f, model) and _is_zero(f, model)]:
        yield (
            f"the equations hold {_listed(iterates)}, which is zero and stays so. If it is the last iterate "
            "of a loop, write u in its place: romkit solves the nonlinear form itself"
        )
    for name, parameter in problem.parameters.items():
        if parameter.constant not in model.in_equations:
            yield (
                f"only outputs use the parameter {name!r}, so the solution does not depend on it. What the "
                "script computes from its value is held fixed. Write the constant into the residual or a "
                "romkit.Dirichlet; for a shape, into `mesh_motion`; for an initial state, into `initial`. "
                f"For a material, write {MATERIAL}"
            )
    for name, output in problem.outputs.items():
        if functions := _derived(output, model):
            yield (
                f"the output {name!r} reads {_listed(functions)}, which is not u and keeps its present "
                "values. If it is computed from the solution, write its UFL expression of u in the output"
            )


def held_fixed(model: Discretisation) -> list[list[str]]:
    """Rows of a table: each kind of thing that no solve changes, which one it is, and its values."""
    symbols, rows = model.symbols, []
    inputs = [
        each
        for each in model.in_equations | model.in_outputs
        if isinstance(each, fem.Function | fem.Constant)
    ]
    for each in sorted(inputs, key=lambda each: (isinstance(each, fem.Constant), each.count())):
        place = "in the equations" if each in model.in_equations else "in outputs"
        if isinstance(each, Tabulated):
            times = f"at {len(each.times)} times from {each.times[0]:g} to {each.times[-1]:g}"
            rows.append(["History", f"{describe(each)} {place}", f"{_span(each.values, model)}, {times}"])
        elif isinstance(each, fem.Function):
            rows.append(["Function", f"{describe(each)} {place}", _span(each.x.array, model)])
        elif not symbols.varies(each):
            values = model.template[symbols.sources[each][1] :][: np.size(each.value)]
            name = getattr(each, "name", None)
            which = f"the Constant {name!r}" if isinstance(name, str) else "a Constant"
            rows.append(["Constant", f"{which} {place}", ", ".join(f"{value:.12g}" for value in values)])
    for index, part in enumerate(model.conditions.parts):
        count = model.comm.allreduce(int(np.sum(np.unique(part.dofs) < model.layout.owned)))
        rows.append(["Dirichlet condition", f"bcs[{index}], on {count:,} unknown(s)", _data(part, model)])
    rows += _starts(model)
    extent = [_span(each, model) for each in model.mesh.geometry.x.T[: model.mesh.geometry.dim]]
    place = "; ".join(f"{axis}: {each}" for axis, each in zip("xyz", extent, strict=False))
    if symbols.motion is not None:
        place += "; then moved by `mesh_motion`"
    return [*rows, ["Mesh", f"{model.cells:,} {model.mesh.basix_cell().name} cells", place]]


def _starts(model: Discretisation) -> Iterator[list[str]]:
    symbols = model.symbols
    if not symbols.unsteady:
        yield ["First guess", "the values of `u`", _span(model.initial, model)]
        return
    names = ["`u`" if symbols.previous is None else "`previous`", *map(describe, symbols.pasts[1:])]
    for name, first in zip(names, model.states.first, strict=True):
        values = _span(first, model) if isinstance(first, np.ndarray) else "its expression in `initial`"
        yield ["Initial state", f"the values of {name}", values]


def _unused_clock(problem: UnsteadyProblem, model: Discretisation) -> Iterator[str]:
    if problem.time is not None and problem.time not in model.in_equations:
        suspects = [describe(each) for each in _plain_functions(model)]
        for index, part in enumerate(model.conditions.parts):
            if isinstance(part, Native) and part.function is not None:
                suspects.append(f"{named(part.function)} in bcs[{index}]")
        # An output, or a History, is reason enough to pass the time.
        explained = problem.time in model.in_outputs or any(
            isinstance(f, Tabulated) for f in model.in_equations
        )
        if suspects or not explained:
            held = f"; held fixed: {', '.join(suspects)}" if suspects else ""
            yield (
                f"no form, law or condition uses `time`, and romkit runs no Python between steps{held}. "
                "Write data that vary as UFL expressions of that constant, in F or in a romkit.Dirichlet, or "
                "as a romkit.History; if none do, leave `time` out"
            )
    is_used = problem.step in (model.in_equations if problem.updates else model.in_residual)
    if problem.step is not None and problem.previous is not None and not is_used:
        yield (
            "no form or law uses `step`, so F keeps its own length of a step, and takes no other. "
            "Write that constant in F, or leave `step` out"
        )


def _further_states(problem: UnsteadyProblem, model: Discretisation) -> Iterator[str]:
    """Older states and rates live on u's space. Internal variables live on others, and start from zero."""
    functions = [
        each
        for each in _plain_functions(model)
        if _is_zero(each, model) or (_is_like_u(each, model) and not _is_material(each, model))
    ]
    if functions:
        yield (
            "only `previous` and the functions of `updates` follow the solution from step to step; the "
            f"equations also hold {_listed(functions)}, with the same values at every step. Give an older "
            "state or a rate its rule in `updates`, and make an internal variable the state of a romkit.Law. "
            "For data that are meant to be fixed, a UFL expression or History.at avoids this warning"
        )


def _derived(output: Quantity, model: Discretisation) -> list[fem.Function]:
    """The fixed functions of an output that are not plainly data, as a weight or a reference of u is."""
    symbols, parts = model.symbols, list(summands(output, model.symbols))
    solved = [part for part in parts if not part.isdisjoint([symbols.u, *symbols.pasts])]
    every = set().union(*parts)
    functions = [each for each in frozen(every, symbols) if not isinstance(each, Instant)]
    if not solved and not any(symbols.varies(each) or isinstance(each, Tabulated) for each in every):
        return [f for f in functions if f not in model.in_equations]
    beside = set().union(*solved)
    return [f for f in functions if f not in model.in_equations and (f not in beside or _is_zero(f, model))]


def _plain_functions(model: Discretisation) -> list[fem.Function]:
    """The fixed functions of the equations, without those that the user froze on purpose."""
    return [each for each in frozen(model.in_equations, model.symbols) if not isinstance(each, Instant)]


def _is_like_u(function: fem.Function, model: Discretisation) -> bool:
    """Whether a function is on u's space, or on that of one of its fields."""
    elements = [model.symbols.space.ufl_element()]
    for element in elements:
        elements += element.sub_elements if element.is_mixed else []
    own = function.ufl_element()
    # Basix takes a real element for a DG 0 one.
    return any(own == each and own.is_real == each.is_real for each in elements)


def _is_material(function: fem.Function, model: Discretisation) -> bool:
    """Whether the form holds a function only in factors of the unknown or its pasts, like a conductivity.

    An older state or a rate is added to those, or is a term of its own.
    """
    symbols, form = model.symbols, model.problem.F
    # An older state starts as a copy of the last one.
    is_copy = np.array_equal(function.x.array[: model.layout.owned], model.initial)
    if model.comm.allreduce(not is_copy) == 0:
        return False

    def holds(node: Expr, functions: Iterable[Any]) -> bool:
        return not set(traverse_unique_terminals(node)).isdisjoint(functions)

    @functools.cache
    def is_factor(node: Expr, is_in_factor: bool) -> bool:
        operands = node.ufl_operands
        if node is function or not holds(node, [function]):
            return is_in_factor or node is not function
        others = [[each for each in operands if each is not own] for own in operands]
        if isinstance(node, ufl.classes.Sum):
            inside = [is_in_factor and not any(holds(e, symbols.pasts) for e in rest) for rest in others]
        else:
            moving = [symbols.u, *symbols.pasts]
            inside = [is_in_factor or any(holds(e, moving) for e in rest) for rest in others]
        return all(map(is_factor, operands, inside))

    integrands = [] if form is None else [each.integrand() for each in form.integrals()]
    # In a law, it may stand for an internal variable.
    is_in_form = any(holds(each, [function]) for each in integrands)
    return is_in_form and all(is_factor(each, False) for each in integrands)


def _is_zero(function: fem.Function, model: Discretisation) -> bool:
    return not model.comm.allreduce(int(function.x.array.any()))


def _listed(functions: list[fem.Function]) -> str:
    return " and ".join(map(describe, functions))


def _data(part: Native | Recorded | Interpolated, model: Discretisation) -> str:
    if isinstance(part, Interpolated):
        return "its UFL expression, evaluated anew"
    if not isinstance(part, Native):
        return "follows a History"
    if part.constant is not None:
        return "follows a parameter or the clock"
    return _span(part.fixed, model) + ("" if part.function is None else f", from {named(part.function)}")


def _span(values: np.ndarray, model: Discretisation) -> str:
    ends = np.array(model.comm.allgather([values.min(initial=np.inf), values.max(initial=-np.inf)]))
    low, high = ends[:, 0].min(), ends[:, 1].max()
    return "none" if low > high else f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
