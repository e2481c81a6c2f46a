"""Inner products of a space, and their Riesz maps."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from mpi4py import MPI

from romkit.errors import InputError, RomkitError
from romkit.fem.problem import Expr
from romkit.fem.terms.forms import form_terms
from romkit.fem.terms.symbols import Symbols
from romkit.full.factors import SINGULAR, Factors, Kind, on_array
from romkit.full.matrix import Assembler
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import State
from romkit.linalg.inner import InnerProduct

PENALTY = 9.0
# Riesz problems come in blocks of about this many.
_DEALT = 16
_MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10}


def mass_form(space: fem.FunctionSpace) -> ufl.Form:
    """The L² inner product."""
    return ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * _measure("dx", space)


def energy_form(space: fem.FunctionSpace, length: float, jumps: bool) -> ufl.Form:
    """H¹, H(curl) or H(div) for each field, with derivatives taken in units of `length`.

    A discontinuous field gets a broken H¹ product if `jumps`, and L² otherwise.
    """
    element, mesh = space.ufl_element(), space.mesh
    pairs = [(element, ufl.TrialFunction(space), ufl.TestFunction(space))]
    while any(each.is_mixed for each, _, _ in pairs):
        pairs = [part for pair in pairs for part in _split(*pair)]
    area = fem.Constant(mesh, float(length) ** 2)
    size = abs(ufl.JacobianDeterminant(mesh)) ** (1 / mesh.topology.dim)
    form = mass_form(space)
    for part, u, v in pairs:
        derivative = {"H1": ufl.grad, "HCurl": ufl.curl, "HDiv": ufl.div}.get(part.sobolev_space.name)
        if derivative is None and jumps:
            derivative, penalty = ufl.grad, PENALTY * area / ufl.avg(size)
            form += penalty * ufl.inner(ufl.jump(u), ufl.jump(v)) * _measure("dS", space)
        if derivative is not None:
            form += area * ufl.inner(derivative(u), derivative(v)) * _measure("dx", space)
    return form


def fingerprint(norm: ufl.Form | str | None) -> object:
    """What tells a problem's norm from another, in plain values. The values of its functions do not count."""
    if norm is None or isinstance(norm, str):
        return norm
    return [norm.signature(), [np.ravel(each.value).tolist() for each in norm.constants()]]


def _split(element: Any, u: Expr, v: Expr) -> list[tuple[Any, Expr, Expr]]:
    if not element.is_mixed:
        return [(element, u, v)]
    return list(zip(element.sub_elements, ufl.split(u), ufl.split(v), strict=True))


def _measure(name: str, space: fem.FunctionSpace) -> ufl.Measure:
    return ufl.Measure(
        name, space.mesh, metadata={"quadrature_degree": 2 * space.ufl_element().embedded_superdegree}
    )


class Norm:
    """The inner product (a, b) = aᵀDXDb on owned vectors, where the diagonal D balances the fields.

    Attributes:
        terms: The terms of X. There are none if it is Euclidean.
        scales: D, or None for the identity.
        whole: Gives the same norm on a copy of the mesh that this rank holds alone, if there is one.
    """

    def __init__(self, name: str, form: Expr, symbols: Symbols, fixed: np.ndarray, iterative: bool) -> None:
        """If `iterative`, Riesz problems are solved without a factorisation."""
        self._options = _MULTIGRID if iterative else {}
        self.symbols, self.layout, self.fixed, self.name = symbols, symbols.layout, fixed, name
        self.scales: np.ndarray | None = None
        self.whole: Callable[[], Norm] | None = None
        self.terms: list[FormTerm] = []
        if isinstance(form, ufl.Form) and [a.ufl_function_space() for a in form.arguments()] == 2 * [
            symbols.space
        ]:
            self.terms = form_terms(ufl.replace(form, {form.arguments()[1]: symbols.u}), symbols, moves=False)
        elif not (isinstance(form, str) and form == "euclidean"):
            raise InputError(f'{name} must be a bilinear form on the unknown\'s space, or "euclidean"')
        if any(symbols.varies(each) for each in (form.constants() if self.terms else ())):
            raise InputError(f"{name} cannot depend on a parameter or on time")
        self.inner = InnerProduct(self.apply, self.layout.comm)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply each row by the product's matrix."""
        if self.scales is None:
            return self.multiply(vectors)
        return self.multiply(vectors * self.scales) * self.scales

    def riesz(self, functionals: np.ndarray) -> np.ndarray:
        """The representative of each row, among vectors that vanish on the fixed unknowns."""
        if self.scales is None:
            return self._solve(functionals)
        return self._solve(functionals / self.scales) / self.scales

    def dual_norms(self, functionals: np.ndarray) -> np.ndarray:
        """The dual norm of each row."""
        return self.inner.norms(self.riesz(functionals), functionals)

    def extend(self, data: np.ndarray) -> np.ndarray:
        """For each row, the vector of least norm that has its values on the fixed unknowns."""
        if not len(data):
            return data
        return data - self._solve(self.multiply(data) * ~self.fixed) * ~self.fixed

    def diagonal(self) -> np.ndarray:
        """That of the product's matrix, as an owned vector."""
        entries = np.ones(self.layout.owned)
        if self.terms:
            entries = self.layout.to_owners(on_array(self.layout, self.matrix).diagonal())
        return entries if self.scales is None else entries * self.scales**2

    @functools.cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        """X on the local vector."""
        state = State(self.symbols.template, np.zeros(self.layout.size))
        return Assembler(self.layout.size).assemble(state, [(term, 1.0) for term in self.terms])

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply each row by X alone."""
        if not self.terms:
            return vectors
        local = self.layout.local(vectors)
        out = np.empty(local.shape)
        for row, vector in zip(out, local, strict=True):
            row[:] = self.matrix @ vector
        return self.layout.collect(out)

    @functools.cached_property
    def _solver(self) -> Factors:
        """Components that share one scalar matrix share its factorisation."""
        matrix, block = self.matrix, self.symbols.space.dofmap.index_map_bs
        same = block > 1 and self.layout.oriented is None
        if same:
            scalar, fixed = matrix[::block, ::block], self.fixed.reshape(-1, block)
            probe = np.random.default_rng(0).random((scalar.shape[0], block))
            exact = matrix @ probe.ravel()
            same = np.allclose((scalar @ probe).ravel(), exact, 0, 1e-12 * np.abs(exact).max(initial=0))
            same = same and bool(np.all(fixed == fixed[:, :1]))
        same = self.layout.comm.allreduce(same, MPI.LAND)
        solver = Factors(self.layout, self.fixed, self._options, definite=True, block=block if same else 1)
        if not solver.factorise(scalar if same else on_array(self.layout, matrix), Kind()):
            if solver.failure == SINGULAR:
                raise InputError(f"{self.name} is not positive definite")
            raise RomkitError(f"{self.name} cannot be factorised: {solver.failure}")
        return solver

    def _solve(self, functionals: np.ndarray) -> np.ndarray:
        if not self.terms:
            return functionals
        if self.whole is not None and self.layout.oriented is None and self.layout.comm.size <= _DEALT:
            # Whole right-hand sides, dealt out among the ranks, scale far better than one parallel solve.
            return self.layout.deal(functionals, self.whole().layout, self.whole()._solve)
        (count, size), block = functionals.shape, self._solver.block
        right = (
            functionals.reshape(count, size // block, block)
            .swapaxes(1, 2)
            .reshape(count * block, size // block)
        )
        return (
            self._solver.solve(right).reshape(count, block, size // block).swapaxes(1, 2).reshape(count, size)
        )
