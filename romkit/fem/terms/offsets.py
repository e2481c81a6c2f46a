"""Keeps a sum such as x − y from cancelling when it is multiplied out, for a parameter y far from zero.

With a value y₀ nearby, it is (x − y₀) − (y − y₀). Each of those differences is taken before any product.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np
import ufl

from romkit.fem.problem import Expr
from romkit.fem.terms.symbols import Symbols

Kind = TypeVar("Kind")
ONE = ufl.as_ufl(1.0)
# A factor has an offset if it varies by less than this share of its size. Any other loses a product of four
# sums five digits at most.
_NARROW = 0.1
_SAMPLES = 32


class Offsets:
    """Gives the value about which a factor θ(μ, t) varies, if that is far from zero; or else zero."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self._known = symbols, {ONE: 0.0}

    def __call__(self, factor: Expr) -> float:
        if factor not in self._known:
            values = np.array(list(self._values(factor)))
            is_narrow = np.ptp(values) < _NARROW * np.abs(values).min()
            self._known[factor] = float(np.median(values)) if is_narrow else 0.0
        return self._known[factor]

    def parts(self, factor: Expr) -> list[tuple[Expr, Expr]]:
        """Factors without an offset, each with a fixed multiple, that add up to this one."""
        operands = factor.ufl_operands
        if not any(map(self.symbols.varies, ufl.algorithms.analysis.extract_constants(factor))):
            return [(ONE, factor)]
        if isinstance(factor, ufl.classes.Product | ufl.classes.Division):
            first, last = operands
            others = self.parts(last) if isinstance(factor, ufl.classes.Product) else self._reciprocal(last)
            return [(one * other, size * scale) for one, size in self.parts(first) for other, scale in others]
        middle = self(factor)
        return [(factor - middle, ONE), (ONE, ufl.as_ufl(middle))] if middle else [(factor, ONE)]

    def _reciprocal(self, factor: Expr) -> list[tuple[Expr, Expr]]:
        (one, size), *others = self.parts(factor)
        return [(1 / factor, ONE)] if others else [(ONE if one == ONE else 1 / one, 1 / size)]

    def _values(self, factor: Expr) -> Iterator[float]:
        """At corners of the box and the time span, and inside. It is NaN where it has no value."""
        ranges, random = self.symbols.ranges, np.random.default_rng(0)
        constants = ufl.algorithms.analysis.extract_constants(factor)
        for _ in range(_SAMPLES):
            shares = np.clip(2 * random.random(len(ranges)) - 0.5, 0, 1).tolist()
            values = {
                k: low + e * (high - low) for (k, (low, high)), e in zip(ranges.items(), shares, strict=True)
            }
            try:
                yield float(factor((), {each: values.get(each, _fixed(each)) for each in constants}))
            except (ArithmeticError, ValueError, TypeError, NotImplementedError):
                yield np.nan


def centred(
    pieces: Mapping[tuple[Expr, Kind], Expr], offsets: Offsets | None
) -> Iterator[dict[tuple[Expr, Kind], Expr]]:
    """Parts that add up to a sum of factors times shapes, in which no factor has an offset.

    Only pieces of one kind can cancel, so one that is alone of its kind stays.
    """
    counts = Counter(kind for _, kind in pieces)
    for (factor, kind), shape in pieces.items():
        for part, multiple in offsets.parts(factor) if offsets and counts[kind] > 1 else [(factor, ONE)]:
            yield {(part, kind): shape if multiple == ONE else multiple * shape}


def _fixed(constant: Expr) -> object:
    """UFL takes a tensor's value as nested lists."""
    return np.asarray(getattr(constant, "value", 0.0)).tolist()
