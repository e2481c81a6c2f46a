"""Compiles the outputs that a user asks for."""

import numpy as np
import ufl

from romkit.errors import InputError
from romkit.fem.mesh.geometry import as_points, locate
from romkit.fem.problem import Formula, LawIntegral, PointValues
from romkit.fem.terms.codegen import placeholder
from romkit.fem.terms.forms import form_terms
from romkit.fem.terms.laws import law_term
from romkit.fem.terms.pointwise import Pointwise, as_expression, components, lone_term
from romkit.fem.terms.symbols import Symbols
from romkit.online.readout.outputs import Combination, Integral, Output, Probes

# How far outside its cell a point may be, in cells: a curved boundary is only approximated.
_OUTSIDE = 0.1


def compile_output(name: str, item: object, symbols: Symbols) -> Output:
    """An output on the whole mesh."""
    if isinstance(item, ufl.Form) and not item.arguments():
        # UFL drops integrals that vanish, such as a derivative by something that a form does not hold.
        return Integral(
            [*form_terms(symbols.zero * ufl.dx(symbols.domain) if item.empty() else item, symbols)]
        )
    if isinstance(item, LawIntegral) and symbols.unsteady:
        return Integral([law_term(item.law, symbols, item.measure, item.quantity)])
    if isinstance(item, PointValues):
        return _probes(name, item, symbols)
    if isinstance(item, Formula):
        return _combination(name, item, symbols)
    raise InputError(
        f"the output {name!r} must be a UFL functional without test functions, such as u * ufl.dx, "
        "a romkit.PointValues or a romkit.Formula"
    )


def _probes(name: str, item: PointValues, symbols: Symbols) -> Probes:
    mesh = symbols.mesh
    given = as_points(mesh, item.points, f"the output {name!r}")
    points = np.atleast_2d(given)
    cells, reference, outside = locate(mesh, points)
    offers = np.array(mesh.comm.allgather(outside))
    if len(lost := points[offers.min(0) > _OUTSIDE]):
        raise InputError(f"the point {lost[0].tolist()} of the output {name!r} is outside the mesh")
    mine = np.flatnonzero(offers.argmin(0) == mesh.comm.rank)
    term = Pointwise(symbols, [components(item.expression)]).term(cells[mine], reference[mine, None], mine)
    return Probes([term], [*given.shape[:-1], *as_expression(item.expression).ufl_shape])


def _combination(name: str, item: Formula, symbols: Symbols) -> Combination:
    inputs = [compile_output(name, each, symbols) for each in item.inputs]
    values = placeholder(symbols.domain, (max(len(inputs), 1),))
    result = components(item.function(*[values[i] for i in range(len(inputs))]))
    pointwise = Pointwise(symbols, [result], {values: ("u", 0)})
    vectors = [each for each in inputs if isinstance(each, Probes) and np.prod(each.shape) != 1]
    if not inputs or vectors or len(result) != 1 or pointwise.operands or pointwise.fixed:
        raise InputError(f"the formula {name!r} must be a scalar of scalar outputs and constants")
    return Combination(lone_term(pointwise), inputs)
