"""Solves with a Jacobian, whatever the units of its fields and equations."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI

from romkit.fem.mesh.components import Components
from romkit.fem.mesh.layout import Layout
from romkit.full.factors import SINGULAR, Factors, Kind, has_single_precision, on_array
from romkit.linalg.inner import total

# Below this many unknowns, single-precision factors save too little to be worth their extra iterations.
_SINGLE_FROM = 10_000
# The symmetric part stands in for a matrix that is this close to it.
_ASYMMETRY = 1e-3
# Factors that miss a known solution by more than this, in a field's mean, are of no use. Rounded ones
# may miss by more, since they are tested again at each root.
_MISS, _ROUNDED_MISS = 0.01, 0.05
# Components whose scales are within 2 to this power of each other are left as they are.
_EVEN = 10


class Direct:
    """Factorises Jacobians, after scaling each block of components to about one.

    Newton's iteration refines the result anyway. So a large Jacobian is factorised in single precision, and
    as LDLᵀ while it is nearly symmetric. Where that is too inexact it falls back on LU, and then on double
    precision.

    Attributes:
        single: Whether factors are in single precision; `symmetric`, whether of the symmetric part.
        failure: Why the last factorisation or solve failed, or "".
        gross: (components, N) what a value of one in each component may add to each equation: |J| 1.
        blocks: (equations, components) its geometric mean over the rows of each component: that of the bulk,
            and not of a few rows with a penalty.
    """

    def __init__(
        self, layout: Layout, components: Components, fixed: np.ndarray, options: Mapping[str, Any]
    ) -> None:
        """`fixed` masks the owned unknowns that have Dirichlet data."""
        self.layout, self.comm, self.free = layout, layout.comm, ~fixed
        self.components, self._factors = components, Factors(layout, fixed, options, False, 1)
        self._ours = not any(key.startswith(("pc_", "ksp_")) for key in self._factors.options)
        large = self.components.counts.sum() > _SINGLE_FROM
        self.single = self.symmetric = bool(self._ours and large and has_single_precision())
        self._regular = False
        self._soft: tuple[np.ndarray, np.ndarray, float] | None = None

    @property
    def failure(self) -> str:
        return self._factors.failure

    @property
    def iterative(self) -> bool:
        """Whether the options choose a solver that does not factorise the matrix."""
        return self._factors.iterative

    @property
    def transposes(self) -> bool:
        """Whether `solve_transposed` works."""
        return self._factors.transposes

    @property
    def rounded(self) -> bool:
        """Whether the factors at hand only approximate their matrix."""
        return self._kind != Kind()

    def factorise(self, matrix: scipy.sparse.csr_array, exact: bool = False) -> bool:
        """Factorise a matrix on the local vector; if `exact`, by LU in double precision.

        Return False if it is singular or not finite.
        """
        self._factors.failure = ""
        if self.comm.allreduce(not np.isfinite(matrix.data).all(), MPI.LOR):
            return False
        matrix = self.measure(matrix)
        self.symmetric = self.symmetric and self._asymmetry(matrix) < _ASYMMETRY
        while not self._attempt(matrix, Kind() if exact else Kind(self.single, self.symmetric)):
            if not self.rounded:
                return False
            self.single, self.symmetric = self.symmetric, False
        return True

    def measure(self, matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """Set `gross` and `blocks` from a matrix on the local vector, and return that on `x.array`."""
        matrix = on_array(self.layout, matrix)
        magnitudes = scipy.sparse.csr_array(
            (np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape
        )
        masks = np.eye(len(self.components))[self.components.labels]
        self.gross = self.layout.to_owners(np.ascontiguousarray((magnitudes @ masks).T)) * self.free
        present = self.gross > 0
        logarithms = np.log(self.gross, where=present, out=np.zeros(present.shape))
        sums, rows = (
            np.array([self.components.sums(e) for e in each]).T for each in (logarithms, 1.0 * present)
        )
        self.blocks = np.exp(sums / np.maximum(rows, 1)) * (rows > 0)
        vars(self).pop("influence", None)
        return matrix

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for one right-hand side, or for each row of several."""
        right = right * self._rows
        # Single precision has a narrow range, and Krylov methods have an absolute tolerance.
        sizes = total(self.comm, np.abs(right).sum(-1, keepdims=True))
        right /= np.where(sizes > 0, sizes, 1.0)
        solution = self._factors.solve(right)
        if self._soft is not None:
            mode, image, energy = self._soft
            share = total(self.comm, np.asarray(right @ mode - solution @ image)) / energy
            solution += share[..., None] * mode
        return solution * sizes * self._columns

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        """The transpose of `solve`, for each row."""
        right = right * self._columns
        sizes = total(self.comm, np.abs(right).sum(-1, keepdims=True))
        right /= np.where(sizes > 0, sizes, 1.0)
        if self._soft is None:
            return self._factors.solve_transposed(right) * sizes * self._rows
        mode, image, energy = self._soft
        share = total(self.comm, right @ mode)[:, None] / energy
        return (self._factors.solve_transposed(right - share * image) + share * mode) * sizes * self._rows

    @functools.cached_property
    def influence(self) -> np.ndarray:
        """The size that a value of one in a component (column) would give another (row), if none of its
        forces cancelled. Round-off in the first reaches the second in this proportion."""
        signs = np.random.default_rng(self.comm.rank).choice([-1.0, 1.0], self.gross.shape[1])
        sizes = np.column_stack([self.components.sizes(each) for each in self.solve(self.gross * signs)])
        np.fill_diagonal(sizes, 0.0)
        return np.nan_to_num(sizes)

    def entries(self) -> float:
        """See `Factors.entries`."""
        return self._factors.entries()

    def sharpen(self) -> None:
        """Round no factors from now on."""
        self.single = self.symmetric = False

    def distrust(self) -> None:
        """After a failure: try the next factors on a known solution, even if they are exact."""
        self._regular = False

    def release(self) -> None:
        """Free the factors."""
        self._factors.release()

    def _attempt(self, matrix: scipy.sparse.csr_array, kind: Kind) -> bool:
        self._kind, self._soft = kind, None
        self._rows, self._columns = (each[self.components.owned] for each in self._scales(kind.symmetric))
        stored = _symmetric_part(matrix) if kind.symmetric else matrix
        if not self._factors.factorise(stored, kind, (self._rows, self._columns)):
            return False
        if self._ours and (self.rounded or not self._regular):
            self._regular = self._reproduces(matrix)
            self._factors.failure = "" if self._regular else SINGULAR
        return not self.failure

    def _scales(self, symmetric: bool) -> np.ndarray:
        """Powers of two for each component's rows and columns, which bring the blocks as near to one as
        they can, by least squares on the logarithms. The result is the same in any units."""
        count, (row, column) = len(self.components), np.nonzero(self.blocks)
        incidence = np.hstack([np.eye(count)[row], np.eye(count)[column]])
        powers = np.linalg.lstsq(incidence, -np.log2(self.blocks[row, column]))[0].reshape(2, count)
        if symmetric:
            powers[:] = powers.mean(0)
        if np.ptp(powers, axis=1).max() < _EVEN:
            powers[:] = powers.mean()
        return 2.0 ** np.round(powers)

    def _asymmetry(self, matrix: scipy.sparse.csr_array) -> float:
        """About ‖A − Aᵀ‖ / ‖A‖, after scaling."""
        scales = self._scales(symmetric=True)[0, self.components.labels]
        probe = scales * np.random.default_rng(0).standard_normal(matrix.shape[0])
        image = scales * (matrix @ probe)
        gap = image - scales * (matrix.T @ probe)
        gap, size = total(self.comm, np.array([gap @ gap, image @ image]))
        return float(np.sqrt(gap / (size or 1.0)))

    def _reproduces(self, matrix: scipy.sparse.csr_array) -> bool:
        """MUMPS factorises a singular matrix without complaint, so try the factors on a known solution.

        Rounded factors often miss only one soft mode, such as a stiff part's motion as a whole. Then the
        error is that mode, and `solve` gets it right by a Galerkin step.
        """

        def times(operator: Any, vector: np.ndarray) -> np.ndarray:
            return self.layout.to_owners(operator @ self.layout.with_ghosts(vector)) * self.free

        random = np.random.default_rng(self.comm.rank)
        for attempt in range(1 + self.rounded):
            known = random.uniform(1, 2, len(self.free)) * self.free
            error = known - self.solve(times(matrix, self._columns * known)) / self._columns
            misses = self.components.sums(np.abs(error) - (_ROUNDED_MISS if self.rounded else _MISS))
            if np.all(np.bincount(self.components.fields, misses) <= 0):
                return True
            if not attempt:
                image = self._columns * times(matrix.T, self._rows * error)
                self._soft = (error, image, float(total(self.comm, np.asarray(image @ error))) or np.nan)
        return False


def _symmetric_part(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """(A + Aᵀ) / 2, on A's own pattern if it can be. One triangle alone would not keep A's soft modes."""
    mirror = matrix.T.tocsr()
    if not np.array_equal(mirror.indices, matrix.indices):
        return (matrix + mirror) / 2
    mirror.data += matrix.data
    mirror.data /= 2
    mirror.indptr, mirror.indices = matrix.indptr, matrix.indices
    return mirror
