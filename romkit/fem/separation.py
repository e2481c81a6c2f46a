"""Writes a scalar expression as a sum of factors c(μ, t) times shapes, as far as its algebra allows."""

import functools
from collections.abc import Collection

import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from romkit.fem.problem import Expr
from romkit.fem.terms.derivatives import is_finite
from romkit.fem.terms.offsets import ONE, Offsets, centred

# The shape for each factor and for whether the shape still varies, as sin(μx) does.
Pieces = dict[tuple[Expr, bool], Expr]

# A product with more pieces than this is left whole.
_MOST_PIECES = 64
# Below this argument, an exponential counts as switched off.
_FADED = -10.0


class Separation:
    """Splits expressions whose terminals are constants: those that vary, and those that are `placed`."""

    def __init__(
        self,
        varying: Collection[Expr],
        placed: Collection[Expr],
        offsets: Offsets | None = None,
    ) -> None:
        self.varying, self.placed, self.offsets = set(varying), set(placed), offsets

    def pieces(self, node: Expr) -> Pieces:
        """Factors and shapes whose products add up to a scalar without indices."""
        if not _holds(node, self.varying):
            return {} if isinstance(node, classes.Zero) else {(ONE, False): node}
        if not _holds(node, self.placed):
            return {(node, False): ONE}
        operands = node.ufl_operands
        if isinstance(node, classes.Variable):
            return self.pieces(operands[0])
        if isinstance(node, classes.Sum):
            # The Gram matrix of the shapes multiplies every sum out.
            return _sum(*centred(_sum(*map(self.pieces, operands)), self.offsets))
        if isinstance(node, classes.Conditional):
            return self._choice(*operands)
        if isinstance(node, classes.Product | classes.Division):
            first = self.pieces(operands[0])
            second = (
                self.pieces(operands[1]) if isinstance(node, classes.Product) else self._over(operands[1])
            )
            if len(first) * len(second) <= _MOST_PIECES:
                return _product(first, second)
        return {(ONE, True): node}

    def switches(self, shape: Expr) -> list[Expr]:
        """Expressions that change their sign where a shape takes another branch, or fades in."""
        found = []
        for node in unique_pre_traversal(shape):
            if isinstance(node, classes.Condition):
                found.append(_margin(node))
            elif isinstance(node, classes.MaxValue | classes.MinValue):
                found.append(node.ufl_operands[0] - node.ufl_operands[1])
            elif isinstance(node, classes.Abs | classes.Tanh | classes.Erf):
                found.append(node.ufl_operands[0])
            elif isinstance(node, classes.Exp):
                found.append(node.ufl_operands[0] - _FADED)
        return [each for each in found if _holds(each, self.varying)]

    def _over(self, denominator: Expr) -> Pieces:
        pieces = self.pieces(denominator)
        if len(pieces) != 1:
            return {(ONE, True): 1 / denominator}
        return {(1 / factor, moving): 1 / shape for (factor, moving), shape in pieces.items()}

    def _choice(self, condition: Expr, taken: Expr, other: Expr) -> Pieces:
        if _holds(condition, self.varying) and _holds(condition, self.placed):
            first, last = condition.ufl_operands[0], condition.ufl_operands[-1]
            if isinstance(condition, classes.NotCondition):
                return self._choice(first, other, taken)
            if isinstance(condition, classes.AndCondition):
                return self._choice(first, ufl.conditional(last, taken, other), other)
            if isinstance(condition, classes.OrCondition):
                return self._choice(first, taken, ufl.conditional(last, taken, other))
        return _sum(self._where(condition, taken), self._where(ufl.Not(condition), other))

    def _where(self, condition: Expr, branch: Expr) -> Pieces:
        parts = []
        for (factor, moving), shape in self.pieces(branch).items():
            if _holds(condition, self.placed):
                moves = moving or _holds(condition, self.varying)
                parts.append({(factor, moves): ufl.conditional(condition, shape, 0.0)})
            else:
                # A shape is also sampled where its branch is not taken, and need not exist there.
                safe = ufl.conditional(is_finite(shape), shape, 0.0) if moving else shape
                parts.append({(ufl.conditional(condition, factor, 0.0), moving): safe})
        return _sum(*parts)


def _holds(node: Expr, terminals: set[Expr]) -> bool:
    return any(each in terminals for each in traverse_unique_terminals(node))


def _sum(*parts: Pieces) -> Pieces:
    total: Pieces = {}
    for part in parts:
        for key, shape in part.items():
            total[key] = total[key] + shape if key in total else shape
    return total


def _product(first: Pieces, second: Pieces) -> Pieces:
    return _sum(
        *[
            {(factor * other, moving or moves): shape * form}
            for (factor, moving), shape in first.items()
            for (other, moves), form in second.items()
        ]
    )


def _margin(condition: Expr) -> Expr:
    """An expression that is positive where a condition holds."""
    operands = condition.ufl_operands
    if isinstance(condition, classes.NotCondition):
        return -_margin(operands[0])
    if isinstance(condition, classes.AndCondition | classes.OrCondition):
        join = ufl.min_value if isinstance(condition, classes.AndCondition) else ufl.max_value
        return functools.reduce(join, map(_margin, operands))
    return (
        operands[1] - operands[0]
        if isinstance(condition, classes.LT | classes.LE)
        else operands[0] - operands[1]
    )
