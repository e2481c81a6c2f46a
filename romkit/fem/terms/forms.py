"""Splits a UFL form into terms that romkit's own drivers evaluate."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from romkit.errors import InputError
from romkit.fem.mesh.entities import Selection, reference_rule, select
from romkit.fem.mesh.geometry import cell_nodes, tabulate
from romkit.fem.mesh.layout import cell_values
from romkit.fem.terms.codegen import Kernels, Source, form_kernel, identity
from romkit.fem.terms.derivatives import linearised
from romkit.fem.terms.moved import MovedNodes
from romkit.fem.terms.rules import pin_rules
from romkit.fem.terms.symbols import Symbols, pack
from romkit.kernels.forms import FormTerm


def form_terms(form: ufl.Form, symbols: Symbols, past: Any = None, moves: bool = True) -> list[FormTerm]:
    """One term for each type of integral and subdomain of a residual or a functional.

    `past` is the coefficient that kernels read as the past, if it is not the problem's own. Unless it
    `moves`, the form is on the unmoved mesh.
    """
    pasts, motion = symbols.pasts if past is None else [past], symbols.motion if moves else None
    groups = defaultdict(list)
    for integral in form.integrals():
        if integral.ufl_domain() != symbols.domain:
            raise InputError("an integral is over another mesh than the unknown's; romkit takes one mesh")
        # UFL folds a product with a plain zero into an integral without the test function.
        if form.arguments() and isinstance(integral.integrand(), ufl.classes.Zero):
            continue
        markers = None if integral.subdomain_id() == "everywhere" else id(integral.subdomain_data())
        groups[integral.integral_type(), integral.subdomain_id(), markers].append(integral)
    terms = []
    for (kind, subdomain, _), integrals in groups.items():
        selection = select(symbols.mesh, kind, integrals[0].subdomain_data(), subdomain)
        plain = [
            ufl.Integral(i.integrand(), kind, i.ufl_domain(), "everywhere", i.metadata(), None)
            for i in integrals
        ]
        terms.append(_term(ufl.Form(plain), selection, symbols, pasts, motion))
    return terms


def _term(form: ufl.Form, selection: Selection, symbols: Symbols, pasts: list[Any], motion: Any) -> FormTerm:
    residual = bool(form.arguments())
    symbols.register(form.constants())
    cells, (count, sides) = selection.cells, selection.cells.shape
    nodes = cell_nodes(symbols.mesh, cells)
    width = 3 * sides * nodes.shape[2]
    parts: list[tuple[Any, Any]] = [(None, nodes.reshape(count, width))]
    dofs = symbols.layout.dofs[cells].reshape(count, sides * symbols.layout.dofs.shape[1])
    sources = symbols.sources | {symbols.u: ("u", 0)}
    sources |= {each: ("past", index * dofs.shape[1]) for index, each in enumerate(pasts)}
    for coefficient in form.coefficients():
        if coefficient not in sources:
            arrays = symbols.values(coefficient)
            values = cell_values(coefficient.function_space, arrays, cells)
            parts.append((coefficient, values.reshape(*arrays.shape[:-1], count, sides * values.shape[-1])))
            sources[coefficient] = ("data", width)
            width += sides * values.shape[-1]
    size, weights, moved = dofs.shape[1] if residual else 1, np.ones(count), None
    if motion is not None:
        frames = [
            [node + side * nodes.shape[2] for node in e] for side in range(sides) for e in motion.frames
        ]
        moved = MovedNodes(motion.kernels, sides * nodes.shape[2], motion.width, width, size, frames)
        parts.append((None, motion.data(cells.ravel()).reshape(count, moved.count * motion.width)))
    kernels = FormKernels(form, sources, symbols, moved=moved)
    data, timeline = pack(parts, (count,))
    geometry = (dofs, selection.orientation(), data, timeline, _idle(form, selection, symbols))
    return FormTerm(kernels, size, selection.codes, weights, *geometry, len(pasts))


def _idle(form: ufl.Form, selection: Selection, symbols: Symbols) -> np.ndarray | None:
    """On facets, a form without derivatives of u or v sees only the basis functions that live there."""
    if "facet" not in selection.kind:
        return None
    unknowns = {symbols.u, *symbols.pasts, *form.arguments()}
    for derivative in ufl.algorithms.extract_type(form, ufl.classes.Derivative):
        if unknowns & set(ufl.corealg.traversal.traverse_unique_terminals(derivative)):
            return None
    element, mesh = symbols.space.ufl_element(), symbols.mesh
    points, _, _ = reference_rule(mesh.basix_cell(), mesh.topology.dim - 1, 2 * element.embedded_superdegree)
    vanishing = np.abs(tabulate(element, points, 0)).max(axis=(1, 2)) < 1e-14
    return vanishing[selection.local].reshape(len(selection.local), selection.local.shape[1] * element.dim)


class FormKernels(Kernels):
    """Those of a `form` with one type of integral; or of a `part` of it, with the form's quadrature rule."""

    def __init__(
        self,
        form: ufl.Form,
        sources: dict[Any, Source],
        symbols: Symbols,
        part: ufl.Form | None = None,
        moved: MovedNodes | None = None,
    ) -> None:
        direction = ufl.Coefficient(symbols.space)
        self.form, self.symbols, self.sources = form, symbols, sources | {direction: ("direction", 0)}
        self.moved = moved
        roles = _roles(symbols, direction, bool(form.arguments()))
        self.own = own = form if part is None else part
        makers = {
            role: functools.partial(self._make, own, self.sources, each) for role, each in roles.items()
        }
        if moved is not None and not symbols.unsteady:
            role = "sensitivity" if form.arguments() else "tangent"
            makers[role] = functools.partial(self._with_motion, makers[role])
        super().__init__(self._identity(own, self.sources), {**makers})

    def part(self, part: ufl.Form) -> Kernels:
        """Those of some of its summands."""
        return FormKernels(self.form, self.sources, self.symbols, part, self.moved)

    def alone(self, form: ufl.Form, sources: dict[Any, Source]) -> Kernels:
        """One kernel for another form on the same data and rule, which is both its value and its tangent."""
        sources = self.sources | sources
        make = functools.cache(lambda: self._make(form, sources, lambda form: form))
        return Kernels(["alone", *self._identity(form, sources)], {"value": make, "tangent": make})

    def _identity(self, own: ufl.Form, sources: dict[Any, Source]) -> list[object]:
        symbols, forms = self.symbols, [identity(each, sources) for each in (self.form, own)]
        return [
            *forms,
            len(symbols.parameters),
            repr(symbols.space.ufl_element()),
            self.moved and self.moved.key(),
        ]

    def _make(
        self,
        own: ufl.Form,
        sources: dict[Any, Source],
        role: Callable[[ufl.Form], ufl.Form],
        further: str = "",
    ) -> str:
        whole = ufl.algorithms.expand_derivatives(self.form)
        pinned = pin_rules(whole if own is self.form else ufl.algorithms.expand_derivatives(own), whole)
        motion = "" if self.moved is None else self.moved.statements() + further
        return "" if pinned.empty() else form_kernel(role(pinned), sources, motion)

    def _with_motion(self, make: Callable[[], str]) -> str:
        """A derivative by the parameters, with what the mesh's motion adds to it."""
        assert self.moved is not None
        value = functools.partial(self._make, self.own, self.sources, lambda form: form)
        return self.moved.with_derivative(make(), value)


def _roles(symbols: Symbols, direction: Any, is_residual: bool) -> dict[str, Callable[[ufl.Form], ufl.Form]]:
    """How each kernel's form follows from that of the value."""
    u = symbols.u

    def adjoint(form: ufl.Form) -> ufl.Form:
        (test,) = form.arguments()
        return linearised(ufl.replace(form, {test: direction}), u, test)

    roles = {"value": lambda form: form}
    if is_residual:
        roles |= {"tangent": lambda form: linearised(form, u, direction), "adjoint": adjoint}
    if is_residual and not symbols.unsteady:
        roles["sensitivity"] = symbols.derivative
    elif not symbols.unsteady:
        roles["tangent"] = lambda form: symbols.derivative(form, {u: direction})
    return roles
