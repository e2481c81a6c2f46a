"""The functions and constants that forms, laws and outputs hold, and words for them."""

from collections.abc import Iterator
from typing import Any

import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from romkit.fem.problem import Formula, LawIntegral, PointValues, Quantity, Tabulated
from romkit.fem.terms.laws import symbolic_response
from romkit.fem.terms.pointwise import components
from romkit.fem.terms.symbols import Symbols


def summands(output: Quantity, symbols: Symbols) -> Iterator[set[Any]]:
    """The terminals of each integral or expression that an output is made of.

    A law's strain, state and local unknowns count as u.
    """
    if isinstance(output, Formula):
        for each in output.inputs:
            yield from summands(each, symbols)
    elif isinstance(output, PointValues):
        yield _terminals(output.expression)
    elif isinstance(output, LawIntegral):
        response, arguments = symbolic_response(output.law, symbols)
        found = _terminals(output.quantity(response))
        yield found | {symbols.u} if found.intersection(arguments) else found
    else:
        yield from (_terminals(each.integrand()) for each in output.integrals())


def frozen(terminals: Any, symbols: Symbols) -> list[fem.Function]:
    """Those of `terminals` that are functions whose values never change, oldest first."""
    functions = [each for each in terminals if isinstance(each, fem.Function)]
    moving = (symbols.u, *symbols.pasts)
    fixed = [f for f in functions if not isinstance(f, Tabulated) and all(f is not each for each in moving)]
    return sorted(fixed, key=lambda each: each.count())


def describe(function: fem.Function) -> str:
    """A function's name, if it has one, and its element."""
    return f"{named(function.name)} ({_element(function.ufl_element())})"


def named(name: str) -> str:
    """A function by its name. DOLFINx calls every function f unless it is told otherwise."""
    return "an unnamed Function" if name == "f" else f"the Function {name!r}"


def _element(element: Any) -> str:
    if element.is_mixed:
        return " + ".join(map(_element, element.sub_elements))
    family = "DG" if element.discontinuous and element.family_name == "P" else element.family_name
    shape = " × ".join(map(str, element.reference_value_shape))
    return f"{family} {element.degree}" + (f", {shape} components" if shape else "")


def _terminals(expression: Any) -> set[Any]:
    kinds = (ufl.Coefficient, ufl.Constant)
    return {
        t for each in components(expression) for t in traverse_unique_terminals(each) if isinstance(t, kinds)
    }
