"""Functions to which the solution is orthogonal."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.discretisation import Discretisation
from romkit.fem.problem import as_list
from romkit.full.factors import on_array
from romkit.full.norms import Norm, mass_form

# What is left of a sum whose terms cancel, over the largest sum of their sizes.
_VANISHED = 1e-8
# What is left of such a sum at a solution; and how many times its tolerance a solution may be off.
_ROUND_OFF, _MARGIN = 1e-12, 100.0
# The multiples of a function that are tried, over the largest.
_MULTIPLES = np.outer(100.0 ** -np.arange(5), [1, -1]).ravel()


class Nullspace:
    """Its methods are collective.

    Attributes:
        vectors: (k, N) owned vectors that span it, orthonormal in L² on the unmoved mesh.
        images: Those times the mass matrix.
    """

    def __init__(self, functions: Any, model: Discretisation) -> None:
        self.model, layout, fixed, functions = model, model.layout, model.conditions.fixed, as_list(functions)
        if any(getattr(each, "function_space", None) != layout.space for each in functions):
            raise InputError(
                "`nullspace` must list fem.Functions on the unknown's space, or on that of one field. Where "
                "several fields are alike, fill one of them in a function on the whole space"
            )
        rows = [each.x.array[: layout.owned] for each in functions]
        self.vectors = self.images = vectors = np.reshape(rows, (len(rows), layout.owned))
        if not rows:
            return
        mass = Norm("the mass matrix", mass_form(layout.space), model.symbols, fixed, False)
        gram, held = (model.total(each @ mass.multiply(each).T) for each in (vectors, vectors * fixed))
        sizes = np.sqrt(np.diag(gram))
        if not (np.all(sizes > 0) and np.linalg.eigvalsh(gram / sizes / sizes[:, None])[0] > _VANISHED):
            raise InputError("a function of `nullspace` is zero, not finite, or a combination of the others")
        if np.any(np.diag(held) > (_VANISHED * sizes) ** 2):
            raise InputError(
                "a function of `nullspace` is not zero where a Dirichlet condition holds; drop one"
            )
        self._given = vectors
        self.vectors = scipy.linalg.solve_triangular(np.linalg.cholesky(gram), vectors, lower=True) * ~fixed
        self.images = mass.multiply(self.vectors)

    def __len__(self) -> int:
        return len(self.vectors)

    def without(self, rows: np.ndarray) -> np.ndarray:
        """Owned vectors, less their parts in it."""
        return rows - self.model.total(rows @ self.images.T) @ self.vectors if len(self) else rows

    def pins(self) -> np.ndarray:
        """(k, N) a one for each of some unknowns that leave nothing of it free."""
        comm, own = self.model.comm, _pivots(self.vectors)[: len(self)]
        offers = comm.allreduce([(comm.rank, index, self.vectors[:, index]) for index in own])
        chosen = _pivots(np.transpose([each for *_, each in offers]))
        pins = np.zeros(self.vectors.shape)
        for row, (rank, index, _) in enumerate(offers[each] for each in chosen[: len(self)]):
            if rank == comm.rank:
                pins[row, index] = 1.0
        return pins

    def check(self, jacobian: scipy.sparse.csr_array) -> None:
        """Refuse a function that a Jacobian on the local vector does not take to zero. Holding the solution
        orthogonal to that would take a force."""
        layout, free, parts = self.model.layout, ~self.model.conditions.fixed, self.model.components
        matrix = on_array(layout, jacobian)
        for index, vector in enumerate(layout.with_ghosts(self._given)):
            net = layout.to_owners(matrix @ vector) * free
            gross = layout.to_owners(abs(matrix) @ abs(vector)) * free
            if np.any(parts.of_fields(parts.sizes(net)) > _VANISHED * parts.of_fields(parts.sizes(gross))):
                raise _refusal(index, "")

    def check_solution(
        self,
        u: np.ndarray,
        residual: Callable[[np.ndarray], np.ndarray],
        jacobian: scipy.sparse.csr_array,
        tol: float,
    ) -> None:
        """The same where loads that are out of balance have been dropped, at a solution to `tol`.

        That is right only if no multiple of a function would take them up, as it does under radiation, which
        the Jacobian at zero does not show. A rigid rotation passes: at finite strains, its large multiples
        stretch the body.
        """
        layout, total, free = self.model.layout, self.model.total, ~self.model.conditions.fixed
        matrix, left = on_array(layout, jacobian), residual(u)
        for index, (vector, local) in enumerate(
            zip(self._given * free, layout.with_ghosts(self._given), strict=True)
        ):
            net, gross = (layout.to_owners(e) for e in (matrix.T @ local, abs(matrix.T) @ abs(local)))
            sums = np.array(
                [vector @ left, (_MARGIN * tol * abs(net) + _ROUND_OFF * gross) @ abs(u), gross @ abs(vector)]
            )
            force, noise, stiffness = total(sums)
            # A larger multiple would take them up through the function's own inaccuracy.
            largest = abs(force) / (_VANISHED * stiffness) if abs(force) > noise and stiffness else 0.0
            for multiple in largest * _MULTIPLES if largest else ():
                with np.errstate(all="ignore"):
                    change = total(np.asarray(vector @ residual(u + multiple * vector))) - force
                if abs(change) > 2 * abs(force) * abs(multiple) / largest + abs(force) / 2:
                    if self._rotations[index]:
                        break
                    raise _refusal(index, ", though not at the first guess")

    @functools.cached_property
    def _rotations(self) -> list[bool]:
        """Whether each function is one: some of its components in a row have a skew gradient."""
        layout, dimension = self.model.layout, self.model.mesh.geometry.dim
        function, found = fem.Function(layout.space), np.zeros(len(self), dtype=bool)
        for first in range(len(function) - dimension + 1 if len(function.ufl_shape) == 1 else 0):
            gradient = ufl.grad(ufl.as_vector([function[first + axis] for axis in range(dimension)]))
            forms = [fem.form(ufl.inner(each, each) * ufl.dx) for each in (gradient, ufl.sym(gradient))]
            for index, local in enumerate(layout.with_ghosts(self._given)):
                function.x.array[:] = local
                whole, strain = self.model.total(np.array([fem.assemble_scalar(each) for each in forms]))
                found[index] |= strain < _VANISHED**2 * whole
        return found.tolist()


def _refusal(index: int, where: str) -> InputError:
    return InputError(
        f"nullspace[{index}] is not in the null space: adding it to the solution changes the residual{where}"
    )


def _pivots(matrix: np.ndarray) -> np.ndarray:
    """Its columns, the most independent first."""
    return scipy.linalg.qr(matrix, mode="r", pivoting=True)[1] if matrix.size else np.empty(0, dtype=int)
