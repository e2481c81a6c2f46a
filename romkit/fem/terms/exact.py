"""Finds the terms of a residual or an output that can be reduced exactly."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl

from romkit.fem.problem import Expr
from romkit.fem.terms.codegen import Source, placeholder
from romkit.fem.terms.derivatives import linearised
from romkit.fem.terms.forms import FormKernels
from romkit.fem.terms.pointwise import Pointwise, lone_term
from romkit.fem.terms.polynomials import Expansion, Pieces, summands, total
from romkit.fem.terms.symbols import Symbols
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import past_name
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import Term


@dataclass(frozen=True)
class Shape:
    """An integral without parameters, which `term` gives at these `constants`.

    Attributes:
        term: Its one kernel is linear in `direction` and in `u`, for the last and the last but one of the
            operands. The first operand of an output is its test function instead.
        factor: The place of its θ.
        operands: See `Monomial`.
    """

    term: FormTerm
    constants: np.ndarray
    factor: int
    operands: tuple[str, ...]


@dataclass(frozen=True)
class Polynomial:
    """Σ θ(μ, t) × shape, with the `factors` θ."""

    factors: PointTerm
    shapes: list[Shape]


@dataclass(frozen=True)
class _Monomial:
    """A piece of the integrand of `like`, which is an integral of `term`."""

    term: FormTerm
    like: ufl.Integral
    factor: Expr
    operands: tuple[str, ...]
    shape: Expr


def split_residual(
    forms: Sequence[FormTerm], symbols: Symbols, degree: int
) -> tuple[Polynomial | None, list[FormTerm]]:
    """The terms of up to a `degree` in the unknown whose parameters separate, if any; and the rest."""
    expand, exact, rest = Expansion(symbols, degree), list[_Monomial](), list[FormTerm]()
    for term in forms:
        kernels, found, left = _kernels(term), list[_Monomial](), list[ufl.Integral]()
        for integral in kernels.form.integrals():
            parts = [(each, expand(each)) for each in summands(integral.integrand())]
            found += _monomials(term, integral, total(*[pieces for _, pieces in parts if pieces]))
            left += [integral.reconstruct(each) for each, pieces in parts if pieces is None]
        # A load alone is not worth new kernels for entities that are sampled anyway.
        if left and not any(each.operands for each in found):
            rest.append(term)
            continue
        exact += found
        if left:
            rest.append(dataclasses.replace(term, kernels=kernels.part(ufl.Form(left))))
    return _polynomial(exact, symbols, is_output=False), rest


def as_polynomial(terms: Sequence[Term], symbols: Symbols) -> Polynomial | None:
    """The terms of an output, if all are at most quadratic and separate."""
    expand, found = Expansion(symbols, 2), list[_Monomial]()
    for term in terms:
        if not isinstance(term, FormTerm):
            return None
        for integral in _kernels(term).form.integrals():
            if (pieces := expand(integral.integrand())) is None:
                return None
            found += _monomials(term, integral, pieces)
    return _polynomial(found, symbols, is_output=True)


def are_loads(terms: Sequence[Term], symbols: Symbols) -> bool:
    """Whether none of some terms of a residual depends on u."""
    return all(isinstance(t, FormTerm) and symbols.u not in _kernels(t).own.coefficients() for t in terms)


def _kernels(term: FormTerm) -> FormKernels:
    assert isinstance(term.kernels, FormKernels)
    return term.kernels


def _monomials(term: FormTerm, like: ufl.Integral, pieces: Pieces) -> list[_Monomial]:
    return [_Monomial(term, like, factor, operands, shape) for (factor, operands), shape in pieces.items()]


def _polynomial(monomials: Sequence[_Monomial], symbols: Symbols, is_output: bool) -> Polynomial | None:
    """Monomials share a kernel, in which a constant switches each on. The many runs for quadratic ones are
    quicker with a kernel of their own, and an output's constant has no test function."""
    if not monomials:
        return None
    factors = list(dict.fromkeys(each.factor for each in monomials))
    groups: dict[tuple[FormTerm, bool], list[_Monomial]] = {}
    for each in monomials:
        groups.setdefault((each.term, len(each.operands) == (0 if is_output else 2)), []).append(each)
    shapes, template = [], symbols.template
    for members in groups.values():
        term, switches = _switched(members, symbols, is_output), np.eye(len(members))
        for each, row in zip(members, switches, strict=True):
            shapes.append(
                Shape(term, np.concatenate([template, row]), factors.index(each.factor), each.operands)
            )
    return Polynomial(lone_term(Pointwise(symbols, [factors])), shapes)


def _switched(members: Sequence[_Monomial], symbols: Symbols, is_output: bool) -> FormTerm:
    term, switches = members[0].term, placeholder(symbols.domain, (len(members),))
    direction = ufl.Coefficient(symbols.space)
    slots = [ufl.TestFunction(symbols.space), direction] if is_output else [direction, symbols.u]
    integrals = []
    for index, each in enumerate(members):
        order = slots[: len(each.operands)] if is_output else slots[: len(each.operands)][::-1]
        integrals.append(each.like.reconstruct(switches[index] * _multilinear(each, order, symbols)))
    sources: dict[Expr, Source] = {
        direction: ("direction", 0),
        switches: ("constants", len(symbols.template)),
    }
    form = ufl.Form(integrals)
    size = term.dofs.shape[1] if form.arguments() else 1
    return dataclasses.replace(term, size=size, kernels=_kernels(term).alone(form, sources))


def _multilinear(monomial: _Monomial, slots: list[Expr], symbols: Symbols) -> Expr:
    """The shape with each operand in its slot. It is symmetric in two that are the same."""
    named = {past_name(index): each for index, each in enumerate(symbols.pasts)} | {"u": symbols.u}
    operands = [named[each] for each in monomial.operands]
    if len(set(monomial.operands)) == len(operands):
        return ufl.replace(monomial.shape, dict(zip(operands, slots, strict=True)))
    return ufl.replace(linearised(monomial.shape, operands[0], slots[1]), {operands[0]: slots[0]}) / 2
