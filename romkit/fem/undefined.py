"""Names the part of a residual that has no value at some state, and says how to guard it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from romkit.fem.discretisation import Discretisation
from romkit.fem.problem import Expr
from romkit.fem.terms.forms import form_terms
from romkit.kernels.inputs import State

_GENERAL = "a root, a power, a logarithm or a quotient is not finite"
_LONGEST = 80


def what_is_undefined(model: Discretisation, state: State) -> str:
    """For a state of local vectors whose residual is not finite. Collective, and it compiles kernels."""
    form = model.problem.F
    for integral in () if form is None else ufl.algorithms.expand_derivatives(form).integrals():
        for node, is_outside, cure in _partial_functions(integral.integrand()):
            share = ufl.conditional(is_outside, 1.0, 0.0)
            terms = form_terms(ufl.Form([integral.reconstruct(share)]), model.symbols)
            if model.total(np.array(sum(np.abs(term.elements(state)).sum() for term in terms))):
                operand = _text(node.ufl_operands[0], model)
                return f"{_text(node, model)} is not finite, since {cure.format(operand)}"
    return _GENERAL + ", or a law has no answer" * bool(model.laws)


def _partial_functions(integrand: Expr) -> Iterator[tuple[Expr, Expr, str]]:
    """Each that it holds, the innermost first, with the condition that it has no value, also in words."""
    for node in unique_post_traversal(integrand):
        if not isinstance(node, classes.Power | classes.MathFunction) or node.ufl_free_indices:
            continue
        first, last = node.ufl_operands[0], node.ufl_operands[-1]
        is_whole = isinstance(last, classes.ScalarValue) and float(last).is_integer()
        if isinstance(node, classes.Sqrt) or (isinstance(node, classes.Power) and not is_whole):
            yield node, ufl.lt(first, 0), "{0} is below zero; write ufl.max_value({0}, 0) in its place"
        elif isinstance(node, classes.Ln):
            yield node, ufl.le(first, 0), "{0} is not above zero; bound it by ufl.max_value({0}, ...)"
        elif isinstance(node, classes.Acos | classes.Asin):
            yield node, ufl.gt(abs(first), 1), "{0} is beyond ±1; bound it by ufl.max_value and ufl.min_value"


class _Named(ufl.Coefficient):
    """Prints as a given text."""

    text = ""

    def __str__(self) -> str:
        return self.text


def _text(expression: Expr, model: Discretisation) -> str:
    """With the names of the parameters, and the values of other constants."""
    names: dict[Any, str] = {each.constant: name for name, each in model.problem.parameters.items()}
    names |= {getattr(model.problem, name, None): name for name in ("time", "step", "previous")}
    names[model.symbols.u] = "u" if model.symbols.u.name == "f" else model.symbols.u.name
    mapping = {}
    for each in traverse_unique_terminals(expression):
        if each in names or (isinstance(each, ufl.Constant) and not each.ufl_shape):
            space = each.ufl_function_space() if isinstance(each, ufl.Coefficient) else _scalars(model)
            mapping[each] = _Named(space)
            mapping[each].text = names[each] if each in names else f"{float(each.value):g}"
    text = str(ufl.replace(expression, mapping))
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def _scalars(model: Discretisation) -> ufl.FunctionSpace:
    return ufl.FunctionSpace(
        model.symbols.domain, model.symbols.domain.ufl_coordinate_element().sub_elements[0]
    )
