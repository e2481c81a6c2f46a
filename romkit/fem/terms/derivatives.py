"""UFL's derivatives, mended where its rules give 0 × ∞: at roots, powers and branches that are not taken."""

import functools
import sys
from collections.abc import Mapping
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms.apply_derivatives import (
    GateauxDerivativeRuleset,
    GenericDerivativeRuleset,
    VariableRuleset,
)
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.traversal import unique_post_traversal

from romkit.fem.problem import Expr


def linearised(form: ufl.Form, u: Any, direction: Any) -> ufl.Form:
    """The Jacobian of a residual along `direction`. An infinite slope, as of √u at 0, counts as none."""
    return map_integrands(_Jacobian(*_directions({u: direction})), ufl.algorithms.expand_derivatives(form))


def gradient(vector: Expr, by: Expr) -> Expr:
    """The same as a matrix, for a vector of placeholders and one of those."""
    variable = ufl.variable(by)
    return _Gradient(variable)(ufl.algorithms.expand_derivatives(ufl.replace(vector, {by: variable})))


def along(item: Any, moves: Mapping[Any, Expr]) -> Any:
    """The derivative of a form or expression along `moves` of its coefficients and constants.

    What does not move adds nothing, however steep it is. A derivative that is infinite stays so.
    """
    return map_integrands(_Directional(moves), ufl.algorithms.expand_derivatives(item))


def is_finite(value: Expr) -> Expr:
    """The condition that a scalar is neither infinite nor NaN."""
    return ufl.lt(abs(value), sys.float_info.max / 2)


class _Limits(GenericDerivativeRuleset):
    """The rules that all derivatives share. It comes before one of UFL's sets of rules."""

    def process(self, node: Expr) -> Expr:
        if isinstance(node, classes.MaxValue | classes.MinValue):
            first, second = node.ufl_operands
            taken = ufl.gt(first, second) if isinstance(node, classes.MaxValue) else ufl.lt(first, second)
            slopes = self(first), self(second)
            return slopes[0] if all(map(_is_zero, slopes)) else ufl.conditional(taken, *slopes)
        if isinstance(node, classes.Power):
            return self._power(node)
        slope = super().process(node)
        if isinstance(node, classes.Exp):
            return _unless(ufl.eq(node, 0), slope)
        if isinstance(node, classes.Sqrt):
            return self.steep(ufl.eq(node, 0), node.ufl_operands[0], slope)
        if isinstance(node, classes.Acos | classes.Asin):
            return self.steep(ufl.eq(abs(node.ufl_operands[0]), 1), node.ufl_operands[0], slope)
        return slope

    def steep(self, where: Expr, operand: Expr, slope: Expr) -> Expr:
        """The `slope` of a function by its operand, which is infinite `where`."""
        return _unless(where, slope)

    def _power(self, node: Expr) -> Expr:
        base, exponent = node.ufl_operands
        slope = self(base) * exponent * base ** (exponent - 1)
        if not isinstance(exponent, classes.ScalarValue):
            slope = self.steep(ufl.And(ufl.eq(base, 0), ufl.lt(exponent, 1)), base, slope)
        elif 0 < float(exponent) < 1:
            slope = self.steep(ufl.eq(base, 0), base, slope)
        if _is_zero(self(exponent)):
            return slope
        growth = _unless(ufl.eq(node, 0), self(exponent) * node * ufl.ln(base))
        return slope + self.steep(ufl.le(base, 0), exponent, growth)


class _Jacobian(_Limits, GateauxDerivativeRuleset):
    pass


class _Gradient(_Limits, VariableRuleset):
    pass


class _Directional(_Limits, GateauxDerivativeRuleset):
    """The direction is a number here, so a rule can ask whether an operand moves."""

    def __init__(self, moves: Mapping[Any, Expr]) -> None:
        super().__init__(*_directions({k: v for k, v in moves.items() if isinstance(k, ufl.Coefficient)}))
        self.moves = moves
        self._kinds: dict[Expr, frozenset[type]] = {}
        self._visited: set[Expr] = set()

    def process(self, node: Expr) -> Expr:
        if isinstance(node, ufl.Constant) and node in self.moves:
            return self.moves[node]
        if isinstance(node, classes.Product) and all(map(self._is_number, node.ufl_operands)):
            first, second = node.ufl_operands
            return self._share(first, second) + self._share(second, first)
        slope = super().process(node)
        if isinstance(node, classes.Division | classes.Ln | classes.Atan2) and self._is_number(node):
            still = [ufl.eq(self(each), 0) for each in node.ufl_operands if not _is_zero(self(each))]
            return _unless(functools.reduce(ufl.And, still), slope) if still else slope
        return slope

    def steep(self, where: Expr, operand: Expr, slope: Expr) -> Expr:
        return _unless(ufl.eq(self(operand), 0), slope)

    def _share(self, factor: Expr, other: Expr) -> Expr:
        """A smooth factor that is zero, as in k √k, leaves nothing of the other's infinite slope."""
        share = factor * self(other)
        if not self._holds(other) & {classes.Sqrt, classes.Power}:
            return share
        return _unless(ufl.And(ufl.eq(factor, 0), is_finite(self(factor) + factor)), share)

    def _is_number(self, node: Expr) -> bool:
        """Whether a condition may ask for the value of a node."""
        tested = any(issubclass(kind, ufl.Argument) for kind in self._holds(node))
        return not (node.ufl_shape or node.ufl_free_indices or tested)

    def _holds(self, node: Expr) -> frozenset[type]:
        """The types of a node and of all below it."""
        if node not in self._kinds:
            for each in unique_post_traversal(node, self._visited):
                below = (self._kinds[operand] for operand in each.ufl_operands)
                self._kinds[each] = frozenset([type(each)]).union(*below)
        return self._kinds[node]


def _directions(moves: Mapping[Any, Expr]) -> tuple[Any, Any, Any]:
    return classes.ExprList(*moves), classes.ExprList(*moves.values()), classes.ExprMapping()


def _is_zero(node: Expr) -> bool:
    return isinstance(node, classes.Zero)


def _unless(condition: Expr, value: Expr) -> Expr:
    return value if _is_zero(value) else ufl.conditional(condition, 0 * value, value)
