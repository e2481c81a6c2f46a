"""Writes an integrand as a sum of factors θ(μ, t) times shapes that are monomials in the unknown."""

import enum
import functools
from collections.abc import Iterator

import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from romkit.fem.problem import Expr, Tabulated
from romkit.fem.terms.offsets import ONE, Offsets, centred
from romkit.fem.terms.symbols import Symbols
from romkit.kernels.inputs import past_name

# The shape for each factor and each list of operands, such as ("past", "u").
Pieces = dict[tuple[Expr, tuple[str, ...]], Expr]

# A product with more pieces than this, or a higher power, is not multiplied out.
_MOST_PIECES, _HIGHEST_POWER = 128, 4
# Each is linear in its first operand.
_LINEAR = (
    *(classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.Grad),
    *(classes.PositiveRestricted, classes.NegativeRestricted, classes.Conj, classes.Real),
)


class _Holds(enum.Flag):
    """What is in an expression: the unknown or its past, a parameter or the time, and all else in space."""

    UNKNOWN = enum.auto()
    VARYING = enum.auto()
    PLACED = enum.auto()


class _Inseparable(Exception):
    pass


def summands(integrand: Expr) -> Iterator[Expr]:
    """The terms of a residual as its author wrote them: each has its own test function.

    A sum inside a term stays whole. Its parts may cancel at each point, as those of a stress do, and a
    quadrature of one part alone would lose that.
    """
    waiting = [integrand]
    while waiting:
        node = waiting.pop()
        operands = node.ufl_operands
        if isinstance(node, classes.Sum):
            waiting += operands[::-1]
        elif isinstance(node, classes.Product | classes.Division) and not node.ufl_free_indices:
            tested = int(not _is_tested(operands[0]))
            for part in summands(operands[tested]):
                yield node._ufl_expr_reconstruct_(*operands[:tested], part, *operands[tested + 1 :])
        else:
            yield node


def _is_tested(node: Expr) -> bool:
    return any(isinstance(each, ufl.Argument) for each in traverse_unique_terminals(node))


class Expansion:
    """Multiplies integrands out, up to a `degree` in the unknown and its past together."""

    def __init__(self, symbols: Symbols, degree: int) -> None:
        self.symbols, self.degree = symbols, degree
        self._holds: dict[Expr, _Holds] = {}
        self._known: dict[Expr, Pieces] = {}
        self._offset = Offsets(symbols)

    def __call__(self, integrand: Expr) -> Pieces | None:
        """Its pieces; or None if it is of a higher degree, is no polynomial, or does not separate."""
        if self.symbols.motion is not None:
            return None
        integrand = ufl.algorithms.expand_derivatives(integrand)
        for node in unique_post_traversal(integrand):
            below = (self._holds[each] for each in node.ufl_operands)
            self._holds[node] = functools.reduce(_Holds.__or__, below, self._own(node))
        try:
            return self._pieces(integrand)
        except _Inseparable:
            return None

    def _own(self, node: Expr) -> _Holds:
        if node is self.symbols.u or self.symbols.past_index(node) is not None:
            return _Holds.UNKNOWN
        if isinstance(node, Tabulated):
            return _Holds.VARYING | _Holds.PLACED
        if isinstance(node, ufl.Constant):
            return _Holds.VARYING if self.symbols.varies(node) else _Holds(0)
        spatial = classes.FormArgument | classes.GeometricQuantity | classes.Restricted
        return _Holds.PLACED if isinstance(node, spatial | classes.CellAvg | classes.FacetAvg) else _Holds(0)

    def _pieces(self, node: Expr) -> Pieces:
        if node not in self._known:
            self._known[node] = total(self._split(node))
        return self._known[node]

    def _split(self, node: Expr) -> Pieces:
        holds, operands = self._holds[node], node.ufl_operands
        if holds in _Holds.PLACED:
            return {(ONE, ()): node}
        if holds is _Holds.VARYING and not node.ufl_shape and not node.ufl_free_indices:
            return {(node, ()): ONE}
        if holds is _Holds.UNKNOWN and not operands:
            index = self.symbols.past_index(node)
            return {(ONE, ("u" if index is None else past_name(index),)): node}
        if isinstance(node, _LINEAR):
            pieces = self._pieces(operands[0]).items()
            return {key: node._ufl_expr_reconstruct_(shape, *operands[1:]) for key, shape in pieces}
        match node:
            case classes.Variable():
                return self._pieces(operands[0])
            case classes.Sum():
                return total(*centred(total(*map(self._pieces, operands)), self._offset))
            case classes.Product():
                return self._product(*map(self._pieces, operands))
            case classes.Division():
                return self._product(self._pieces(operands[0]), _reciprocal(self._pieces(operands[1])))
            case classes.Power():
                return self._power(*operands)
            case classes.ListTensor():
                parts = list(map(self._pieces, operands))
                keys, zero = dict.fromkeys(key for each in parts for key in each), _zero(operands[0])
                return {key: classes.ListTensor(*[each.get(key, zero) for each in parts]) for key in keys}
            case classes.Conditional():
                return self._choice(*operands)
        raise _Inseparable

    def _product(self, first: Pieces, second: Pieces) -> Pieces:
        parts = [
            {(factor * other, tuple(sorted(operands + more))): classes.Product(shape, form)}
            for (factor, operands), shape in first.items()
            for (other, more), form in second.items()
        ]
        pieces = total(*parts)
        if len(pieces) > _MOST_PIECES or any(len(operands) > self.degree for _, operands in pieces):
            raise _Inseparable
        return pieces

    def _power(self, base: Expr, exponent: Expr) -> Pieces:
        if not isinstance(exponent, classes.RealValue) or abs(float(exponent)) not in range(
            1, _HIGHEST_POWER + 1
        ):
            raise _Inseparable
        pieces = functools.reduce(self._product, [self._pieces(base)] * abs(int(float(exponent))))
        return pieces if float(exponent) > 0 else _reciprocal(pieces)

    def _choice(self, condition: Expr, taken: Expr, other: Expr) -> Pieces:
        holds, parts = self._holds[condition], list[Pieces]()
        for where, branch in ((condition, taken), (ufl.Not(condition), other)):
            for (factor, operands), shape in self._pieces(branch).items():
                if holds in _Holds.PLACED:
                    parts.append({(factor, operands): ufl.conditional(where, shape, _zero(shape))})
                elif holds is _Holds.VARYING:
                    parts.append({(ufl.conditional(where, factor, 0.0), operands): shape})
                else:
                    raise _Inseparable
        return total(*parts)


def total(*parts: Pieces) -> Pieces:
    """Their sum."""
    found: Pieces = {}
    for part in parts:
        for key, shape in part.items():
            if not isinstance(shape, classes.Zero) and not isinstance(key[0], classes.Zero):
                found[key] = found[key] + shape if key in found else shape
    return found


def _reciprocal(pieces: Pieces) -> Pieces:
    if len(pieces) != 1 or any(operands for _, operands in pieces):
        raise _Inseparable
    return {(ONE if factor == ONE else 1 / factor, ()): 1 / shape for (factor, _), shape in pieces.items()}


def _zero(like: Expr) -> Expr:
    return classes.Zero(like.ufl_shape, like.ufl_free_indices, like.ufl_index_dimensions)
