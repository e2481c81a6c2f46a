"""What a time step inherits: the functions that follow the solution, their updates and their first values."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.dirichlet import Conditions
from romkit.fem.mesh.components import fields_of
from romkit.fem.mesh.layout import cell_dofs
from romkit.fem.problem import Dirichlet, Expr, UnsteadyProblem
from romkit.fem.terms.pointwise import Pointwise, as_expression, components, from_components, lone_term
from romkit.fem.terms.symbols import Symbols
from romkit.kernels.inputs import interleaved
from romkit.online.memory import Memory

_NO_SUM = (
    "an expression of `updates` must be a sum of u, `previous` and the functions of `updates`, each times a "
    "scalar of numbers and constants. For an internal variable, use a romkit.Law"
)


def weights_in(expression: Any, function: fem.Function, functions: Sequence[Any]) -> dict[Any, Expr]:
    """The scalar that multiplies each of `functions` in the update of a `function`."""
    expression = as_expression(expression)
    if expression.ufl_shape != function.ufl_shape:
        raise InputError(
            f"an update has the shape {expression.ufl_shape}, and its function {function.ufl_shape}"
        )
    found: dict[Any, Expr] = {}
    for each, weight in _summands(expression, set(functions)):
        found[each] = found.get(each, 0) + weight
    return found


def _summands(node: Expr, functions: set[Any]) -> Iterator[tuple[Any, Expr]]:
    """UFL writes a scalar times a tensor with indices, which must all be passed on as they are."""
    operands, classes = node.ufl_operands, ufl.classes
    if node in functions:
        yield node, ufl.as_ufl(1.0)
    elif isinstance(node, classes.Sum):
        for each in operands:
            yield from _summands(each, functions)
    elif isinstance(node, classes.Variable) or (
        isinstance(node, classes.ComponentTensor | classes.Indexed) and _are_in_order(operands[1])
    ):
        yield from _summands(operands[0], functions)
    elif isinstance(node, classes.Division) and _is_factor(operands[1]):
        yield from ((each, weight / operands[1]) for each, weight in _summands(operands[0], functions))
    elif isinstance(node, classes.Product) and any(map(_is_factor, operands)):
        factor, rest = operands if _is_factor(operands[0]) else operands[::-1]
        yield from ((each, factor * weight) for each, weight in _summands(rest, functions))
    elif isinstance(node, classes.Conditional) and _is_factor(operands[0]):
        for branch, values in ((operands[1], (1.0, 0.0)), (operands[2], (0.0, 1.0))):
            yield from (
                (f, ufl.conditional(operands[0], *values) * w) for f, w in _summands(branch, functions)
            )
    elif not isinstance(node, classes.Zero):
        raise InputError(_NO_SUM)


def _are_in_order(indices: Any) -> bool:
    counts = [each.count() if isinstance(each, ufl.Index) else -1 for each in indices]
    return min(counts) >= 0 and counts == sorted(set(counts))


def _is_factor(node: Expr) -> bool:
    placed = (ufl.classes.FormArgument, ufl.classes.GeometricQuantity)
    terminals = ufl.corealg.traversal.traverse_unique_terminals(node)
    is_scalar = isinstance(node, ufl.classes.Condition) or not (node.ufl_shape or node.ufl_free_indices)
    return is_scalar and not any(isinstance(each, placed) for each in terminals)


class States:
    """Those of `symbols.pasts`.

    Attributes:
        memory: How they follow the solution.
        knows_step: Whether each update holds the step. A mere shift takes all steps to be alike.
        first: For each, its initial values: an owned vector, or conditions that hold every unknown.
    """

    def __init__(self, problem: UnsteadyProblem, symbols: Symbols) -> None:
        self.problem, self.symbols = problem, symbols
        weights = [self._weights(function, each) for function, each in problem.updates.items()]
        self.memory = Memory()
        if weights:
            rows = [[1.0] + [0.0] * len(symbols.pasts), *weights]
            self.memory = Memory(len(rows), lone_term(Pointwise(symbols, [components(*rows)])))
        self.knows_step = all(
            problem.step in ufl.algorithms.analysis.extract_constants(ufl.as_vector(each)) for each in weights
        )
        given = self._given()
        self.first = [
            self._conditions(given[each]) if each in given else self._values(each) for each in symbols.pasts
        ]

    @property
    def vary(self) -> bool:
        """Whether an initial value is an expression."""
        return any(isinstance(each, Conditions) for each in self.first)

    def at_start(self, constants: np.ndarray) -> np.ndarray:
        """The past of the first step."""
        return interleaved([e.values(constants) if isinstance(e, Conditions) else e for e in self.first])

    def _weights(self, function: Any, expression: Expr) -> list[Expr]:
        sources = [self.symbols.u, *self.symbols.pasts]
        found = weights_in(expression, function, [each for each in sources if each is not None])
        return [found.get(each, 0.0) for each in sources]

    def _given(self) -> Mapping[Any, Expr]:
        given = self.problem.initial
        if given is None:
            return {}
        given = given if isinstance(given, Mapping) else {self.problem.previous: given}
        if any(each is None or each not in self.symbols.pasts for each in given):
            raise InputError(
                "`initial` gives the values of `previous`, or of functions of `updates`, and no others"
            )
        return given

    def _values(self, function: fem.Function | None) -> np.ndarray:
        return (self.symbols.u if function is None else function).x.array[: self.symbols.layout.owned].copy()

    def _conditions(self, expression: Expr) -> Conditions:
        problem, space, expression = self.problem, self.symbols.space, as_expression(expression)
        if expression.ufl_shape != problem.u.ufl_shape:
            raise InputError(
                f"an initial value has the shape {expression.ufl_shape}, not {problem.u.ufl_shape}"
            )
        if {problem.u, *self.symbols.pasts} & set(ufl.algorithms.extract_coefficients(expression)):
            raise InputError("an initial value cannot depend on u, `previous` or a function of `updates`")
        if set(self.symbols.signals) & set(ufl.algorithms.analysis.extract_constants(expression)):
            raise InputError(
                "an initial value cannot depend on a signal, which has its first value in a step"
            )
        if problem.time is not None:
            expression = ufl.replace(expression, {problem.time: ufl.as_ufl(float(problem.times[0]))})
        entries, parts = iter(components(expression)), []
        for field in fields_of(space):
            value = from_components(entries, tuple(field.value_shape))
            parts.append(Dirichlet(value, np.tile(np.unique(cell_dofs(field)), (2, 1)), field))
        return Conditions(parts, self.symbols)
