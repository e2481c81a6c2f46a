"""Compiles a law with internal variables into a term."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import basix
import numpy as np
import ufl

from romkit.errors import InputError
from romkit.fem.mesh.entities import Selection, select
from romkit.fem.problem import Expr, Law, Response
from romkit.fem.terms.codegen import Kernels, placeholder
from romkit.fem.terms.derivatives import gradient
from romkit.fem.terms.moved_laws import MovedLaw
from romkit.fem.terms.pointwise import Pointwise, components
from romkit.fem.terms.rules import element_rule, points_and_weights
from romkit.fem.terms.symbols import Symbols
from romkit.kernels.inputs import State, repeats
from romkit.kernels.laws import LawTerm
from romkit.kernels.points import PointTerm

# The units of u are unknown, so a strain must be linear at every size. Powers of two add no round-off.
_LARGE = 2.0**200
_SCALES = [2.0**power for power in range(-80, 81, 20)]
# The relative gap that is more than round-off, and the gap that (I + grad(u)) - I may leave.
_NONLINEAR, _CANCELLED = 1e-9, 1e-14


def law_term(
    law: Law, symbols: Symbols, measure: Any = None, quantity: Callable[[Response], Expr] | None = None
) -> LawTerm:
    """The law's share of the residual; or with `quantity`, the integral of that over `measure`."""
    measure = law.measure if measure is None else measure
    if measure.integral_type() == "interior_facet":
        raise InputError("a law cannot live on interior facets (dS); it takes dx, ds and dr")
    selection = _selected(measure, symbols)
    initial = np.concatenate([np.empty(0), *[np.ravel(each) for each in law.state.values()]])
    moved = None if symbols.motion is None else MovedLaw(law, symbols, selection)
    if moved is not None:
        # Only to refuse what is not linear.
        middle = basix.geometry(symbols.mesh.basix_cell()).mean(0)[None, None]
        _geometry(_fixed(law.strain, symbols).term(selection.cells[:, 0], middle), symbols)
        law, quantity = moved.law, quantity and moved.quantity(quantity)
    pointwise, kernels, bracketed = _compile(law, symbols, quantity, moved and moved.axes)
    operators = [_fixed(each, symbols) for each in (law.strain, law.weight)]
    functions = [
        symbols.u,
        *[f for each in (pointwise, *operators) for f, _ in each.fixed if isinstance(f, ufl.Coefficient)],
    ]
    metadata = law.measure.metadata() | element_rule([f.ufl_element() for f in functions], selection.kind)
    if metadata.get("quadrature_degree", -1) < 0:
        metadata["quadrature_degree"] = 2 * symbols.space.ufl_element().embedded_superdegree
    points, weights = points_and_weights(selection, metadata)
    cells = selection.cells[:, 0]

    strain, weight = (each.term(cells, points) for each in operators)
    if weight.operator.shape[2]:
        raise InputError("a law's weight cannot depend on u")
    weights = weights * weight.values(State(symbols.template, np.empty(0)))[..., 0]

    inputs = pointwise.term(cells, points)
    geometry, operator = _geometry(strain, symbols), strain.operator
    if not repeats(operator):
        geometry, operator = None, geometry @ operator
    data = inputs.data if moved is None else np.concatenate([inputs.data, moved.data(points)], -1)
    arrays = (selection.codes, weights, strain.dofs, operator, data, inputs.timeline)
    size = 1 if quantity else strain.size
    return LawTerm(kernels, size, *arrays, initial, law.unknowns, bracketed, geometry)


def _selected(measure: ufl.Measure, symbols: Symbols) -> Selection:
    """As in a form, an entity counts once for each tag of the measure that it has."""
    kind, tags = measure.integral_type(), np.atleast_1d(measure.subdomain_id()).tolist()
    parts = [select(symbols.mesh, kind, measure.subdomain_data(), tag) for tag in tags]
    numbers, cells, local = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("numbers", "cells", "local")
    )
    order = np.argsort(numbers, kind="stable")
    return Selection(symbols.mesh, kind, numbers[order], cells[order], local[order])


def _fixed(expression: Expr, symbols: Symbols) -> Pointwise:
    pointwise = Pointwise(symbols, [components(expression)], moves=False)
    constants = ufl.algorithms.analysis.extract_constants(pointwise.vectors[0])
    if (
        pointwise.pasts
        or any(symbols.varies(each) for each in constants)
        or any(hasattr(f, "lagged") for f, _ in pointwise.fixed)
    ):
        raise InputError("a law's strain and weight cannot depend on parameters or time; its stress can")
    return pointwise


def _geometry(strain: PointTerm, symbols: Symbols) -> Any:
    """The matrix from the operands to the strain, found from each operand in turn."""
    shape, count = strain.weights.shape, strain.operator.shape[2]

    def at(operands: np.ndarray) -> np.ndarray:
        return strain.call("value", symbols.template, np.broadcast_to(operands, (*shape, count)))

    probe = -np.linspace(1.5, 2.5, count)
    matrix = np.stack([at(_LARGE * each) / _LARGE for each in np.eye(count)], -1) if count else None
    linear = matrix is not None and bool(np.isfinite(matrix).all()) and not at(np.zeros(count)).any()
    if linear and matrix is not None:
        exact, size = matrix @ probe, np.abs(matrix).max(axis=(2, 3))[..., None]
        linear = all(
            np.all(np.abs(at(scale * probe) - scale * exact) <= _NONLINEAR * scale * size + _CANCELLED)
            for scale in _SCALES
        )
    if symbols.mesh.comm.allreduce(int(not linear)):
        raise InputError(
            "a law's strain must be linear in u; for finite strains, pass grad(u), and subtract a "
            "free strain in the response"
        )
    return matrix


def symbolic_response(law: Law, symbols: Symbols) -> tuple[Response, list[Expr]]:
    """The law's answer to placeholders for its strain, its state and its local unknowns; and those."""
    sizes = (math.prod(law.strain.ufl_shape), sum(map(np.size, law.state.values())), law.unknowns)
    strain, state, unknowns = (placeholder(symbols.domain, (max(each, 1),)) for each in sizes)
    local = None if law.unknowns == 0 else unknowns[0] if law.unknowns == 1 else unknowns
    response = law.response(
        ufl.variable(_reshape(strain, 0, law.strain.ufl_shape)), _by_name(law, state), local
    )
    return response, [strain, state, unknowns]


def _by_name(law: Law, state: Expr) -> dict[str, Expr]:
    named, at = {}, 0
    for name, value in law.state.items():
        named[name], at = _reshape(state, at, np.shape(value)), at + np.size(value)
    return named


def _compile(
    law: Law, symbols: Symbols, quantity: Callable[[Response], Expr] | None, last: Any = None
) -> tuple[Pointwise, Kernels, bool]:
    """`last` is a placeholder for data that the caller appends."""
    size, count = math.prod(law.strain.ufl_shape), law.unknowns
    state_size = sum(map(np.size, law.state.values()))
    response, (strain, state, unknowns) = symbolic_response(law, symbols)
    value = components(quantity(response) if quantity else response.stress)
    after = components(*[response.state[name] for name in law.state if name in response.state])
    residual = components(response.residual) if count and response.residual is not None else []
    start = (
        components(*(response.bracket or [[0.0] * count if response.guess is None else response.guess]))
        if count
        else []
    )
    for what, found, wanted in (
        ("integrated quantity" if quantity else "stress", value, 1 if quantity else size),
        ("new state", after, state_size),
        ("residual", residual, count),
        ("bracket or guess", start, 2 * (count == 1) if response.bracket else count),
    ):
        if len(found) != wanted:
            raise InputError(f"a law's {what} has {len(found)} components; it needs {wanted}")

    inputs = {strain: ("u", 0), unknowns: ("direction", 0), state: ("past", 0)}
    inputs |= {} if last is None else {last: ("data", 0)}
    # An output is also read before the first step, where the state is still the initial one.
    unchanged = dataclasses.replace(response, state=_by_name(law, state))
    initial = components(quantity(unchanged)) + after if quantity else []
    pointwise = Pointwise(symbols, [value + after, start, residual, value + residual, initial], inputs)
    if last is not None:
        pointwise.sources[last] = ("data", pointwise.data_width)
    if pointwise.operands:
        raise InputError("a law's response must use its `strain` argument, not u itself")
    update, first, equations, both, at_start = pointwise.vectors

    def jacobian(vector: Expr, *by: Expr) -> Expr:
        blocks = [gradient(vector, each) for each in by]
        return [b[i, j] for i in range(len(vector)) for b in blocks for j in range(b.ufl_shape[1])]

    makers = {
        "start": lambda: pointwise.kernel(first) if count else "",
        "residual": lambda: pointwise.kernel([*equations, *jacobian(equations, unknowns)]) if count else "",
        "value": lambda: pointwise.kernel(update),
    }
    if quantity:
        makers["initial"] = lambda: pointwise.kernel(at_start)
    else:
        makers["tangent"] = lambda: pointwise.kernel(jacobian(both, *[strain, unknowns][: 1 + bool(count)]))
    return pointwise, Kernels(["law", count, pointwise.key()], makers), bool(response.bracket)


def _reshape(vector: Expr, first: int, shape: tuple[int, ...]) -> Expr:
    if not shape:
        return vector[first]
    stride = math.prod(shape[1:])
    return ufl.as_tensor([_reshape(vector, first + i * stride, shape[1:]) for i in range(shape[0])])
