"""Sparse factorisations through PETSc, with MUMPS unless options say otherwise."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from romkit.errors import InputError
from romkit.fem.layout import Layout
from romkit.linalg.inner import total

_PREFIXES = itertools.count()
# Below this many unknowns, single-precision factors save too little to be worth their extra iterations.
_SINGLE_FROM = 10_000
_ASYMMETRY = 1e-3


class Direct:
    """Solves with a matrix whose rows and columns for the `fixed` unknowns are the identity's.

    Newton's iteration refines the result anyway. So a large Jacobian is factorised in single precision, and
    as LDLᵀ while it is nearly symmetric. Where that is too inexact it falls back on LU, and then on double
    precision. The symbolic analysis is kept.
    """

    def __init__(
        self,
        layout: Layout,
        fixed: np.ndarray,
        options: Mapping[str, Any],
        *,
        definite: bool = False,
        block: int = 1,
    ) -> None:
        """`fixed` masks the owned unknowns. With `block`, the matrix is that of one of so many components."""
        self.layout, self.comm, self.definite, self.block = layout, layout.comm, definite, block
        self.numbers = np.where(layout.with_ghosts(fixed), -1, layout.numbers)[::block] // block
        self.fixed = fixed[::block]
        self.options = {
            str(key).lstrip("-"): None if value == "" else value for key, value in options.items()
        }
        plain = not definite and not any(key.startswith(("pc_", "ksp_")) for key in self.options)
        self.single = plain and self.comm.allreduce(layout.owned) > _SINGLE_FROM
        self.symmetric, self.trusted = self.single, not plain
        self._pattern: np.ndarray | None = None
        self._kind = (self.single, self.symmetric)
        self._soft: tuple[np.ndarray, np.ndarray, float] | None = None
        self._objects: list[Any] = []

    def factorise(self, matrix: scipy.sparse.csr_array) -> bool:
        """Factorise a matrix on the local vector. Return False if it is singular or not finite."""
        if self.comm.allreduce(not np.isfinite(matrix.data).all(), MPI.LOR):
            return False
        self.symmetric = self.symmetric and self._asymmetry(matrix) < _ASYMMETRY
        while not (self._factorise(matrix) and (self.trusted or self._reproduces(matrix))):
            if not self.single:
                return False
            self.single, self.symmetric = self.symmetric, False
        # The next matrix may be less symmetric, or have another soft mode.
        self.trusted = not self.symmetric and self._soft is None
        return True

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for one right-hand side, or for each row of several."""
        # Single precision has a narrow range, so each row is scaled to about one.
        sizes = total(self.comm, np.abs(right).sum(-1, keepdims=True)) if self.single else np.ones(1)
        if self.single:
            right = right / np.where(sizes > 0, sizes, 1.0)
        if right.ndim == 2:
            solution = self._solve_many(right)
        elif np.isfinite(total(self.comm, right.sum(keepdims=True))):
            self._right.array[:] = right
            self._solver.solve(self._right, self._solution)
            solution = self._solution.array * (1.0 if self._solver.getConvergedReason() > 0 else np.nan)
        else:
            return np.full_like(right, np.nan)
        if self._soft is not None:
            mode, image, energy = self._soft
            solution += (
                total(self.comm, np.asarray(right @ mode - solution @ image))[..., None] / energy * mode
            )
        return solution * sizes if self.single else solution

    def distrust(self) -> None:
        """After a failed solve: try the next factors on a known solution again."""
        self.trusted = self.trusted and not self.single

    def release(self) -> None:
        """Free the factors."""
        for each in self._objects:
            each.destroy()
        self._objects, self._pattern = [], None

    def _factorise(self, matrix: scipy.sparse.csr_array) -> bool:
        if (oriented := self.layout.oriented) is not None:
            matrix = scipy.sparse.csr_array(oriented.T @ matrix @ oriented)
        if self.symmetric:
            matrix = _symmetric_part(matrix)
        kind, self._soft = (self.single, self.symmetric), None
        same = matrix.indices is self._pattern or np.array_equal(matrix.indices, self._pattern)  # type: ignore[arg-type]
        if self.comm.allreduce(not same or kind != self._kind, MPI.LOR):
            self._allocate(matrix)
            self._kind = kind
        self._matrix.zeroEntries()
        indices = [each.astype(PETSc.IntType, copy=False) for each in (matrix.indptr, matrix.indices)]
        self._matrix.setValuesLocalCSR(*indices, matrix.data, PETSc.InsertMode.ADD_VALUES)
        self._right.array[:] = self.fixed
        self._matrix.setDiagonal(self._right, PETSc.InsertMode.ADD_VALUES)
        self._matrix.assemble()
        self._set_up()
        if self._solver.getPC().getFailedReason():
            self._pattern = None
            return False
        return True

    def _asymmetry(self, matrix: scipy.sparse.csr_array) -> float:
        """About ‖A − Aᵀ‖ / ‖A‖."""
        probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
        image = matrix @ probe
        gap, size = total(self.comm, np.array([np.sum((image - matrix.T @ probe) ** 2), image @ image]))
        return float(np.sqrt(gap / (size or 1.0)))

    def _reproduces(self, matrix: scipy.sparse.csr_array) -> bool:
        """MUMPS factorises a singular matrix without complaint, so try the factors on a known solution.

        Rounded factors often miss only one soft mode, such as a stiff part's motion as a whole. Then the
        error is that mode, and `solve` gets it right by a Galerkin step.
        """

        def times(operator: Any, vector: np.ndarray) -> np.ndarray:
            return self.layout.collect(operator @ self.layout.local(vector)) * ~self.fixed

        random = np.random.default_rng(self.comm.rank)
        for attempt in range(1 + self.single):
            known = random.uniform(1, 2, len(self.fixed)) * ~self.fixed
            error = known - self.solve(times(matrix, known))
            if self.comm.allreduce(bool(np.abs(error).sum() <= 1e-2 * len(error)), MPI.LAND):
                return True
            if not attempt:
                image = times(matrix.T, error)
                self._soft = (error, image, float(total(self.comm, np.asarray(image @ error))) or np.nan)
        return False

    def _allocate(self, matrix: scipy.sparse.csr_array) -> None:
        self.release()
        owned = len(self.fixed)
        ghostly = np.concatenate([[0], np.cumsum(matrix.indices >= owned, dtype=np.int32)])
        lengths, outer = np.diff(matrix.indptr), np.diff(ghostly[matrix.indptr])
        # Rows that other ranks add to may gain entries on either side of the diagonal block.
        received = np.repeat(np.where(np.arange(len(lengths)) < owned, 0, lengths), self.block)
        received = self.layout.to_owners(received)[:: self.block]
        inside = np.minimum((lengths - outer)[:owned] + received + 1, owned)
        outside = np.minimum(outer[:owned] + received, self.comm.allreduce(owned) - owned)
        counts = (inside.astype(PETSc.IntType), outside.astype(PETSc.IntType))
        self._matrix = PETSc.Mat().createAIJ(((owned, None), (owned, None)), nnz=counts, comm=self.comm)
        numbering = PETSc.LGMap().create(self.numbers.astype(PETSc.IntType), comm=self.comm)
        self._matrix.setLGMap(numbering, numbering)
        self._matrix.setOption(PETSc.Mat.Option.SPD, self.definite)
        self._solution, self._right = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(self.comm)
        self._solver.setOptionsPrefix(f"romkit{next(_PREFIXES)}_")
        self._solver.setOperators(self._matrix)
        self._objects = [self._solver, self._matrix, self._solution, self._right, numbering]
        self._pattern, self._configured = matrix.indices, False

    def _set_up(self) -> None:
        chosen = {"ksp_type": "preonly", "pc_type": "cholesky" if self.definite or self.symmetric else "lu"}
        if self.options.get("pc_type", "lu") in ("lu", "cholesky"):
            chosen |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "50"}
        chosen |= {"pc_precision": "single"} if self.single else {}
        database = PETSc.Options(self._solver.getOptionsPrefix())
        for key, value in (chosen | self.options).items():
            database[key] = value
        try:
            if not self._configured:
                self._solver.setFromOptions()
                self._configured = True
            self._solver.setUp()
            # The solver would put off every factorisation but the first until its next solve.
            self._solver.getPC().setUp()
        except PETSc.Error as error:
            if not self.options:
                raise
            reason = str(error).splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc failed with the options {self.options}: {reason}") from error
        finally:
            for key in chosen | self.options:
                del database[key]

    def _solve_many(self, right: np.ndarray) -> np.ndarray:
        arrays = (np.ascontiguousarray(right), np.empty(right.shape))
        sizes = ((right.shape[1], None), (None, len(right)))
        dense = [PETSc.Mat().createDense(sizes, array=each.reshape(-1), comm=self.comm) for each in arrays]
        if len(right):
            self._solver.matSolve(*dense)
        for each in dense:
            each.destroy()
        return arrays[1]


def _symmetric_part(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """(A + Aᵀ) / 2, on A's own pattern if it can be. One triangle alone would not keep A's soft modes."""
    mirror = matrix.T.tocsr()
    if not np.array_equal(mirror.indices, matrix.indices):
        return (matrix + mirror) / 2
    mirror.data += matrix.data
    mirror.data /= 2
    mirror.indptr, mirror.indices = matrix.indptr, matrix.indices
    return mirror
