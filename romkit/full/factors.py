"""One sparse matrix and its PETSc solver: MUMPS, unless options say otherwise or PETSc lacks it."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from romkit.errors import InputError
from romkit.fem.mesh.layout import Layout
from romkit.linalg.inner import total

_PREFIXES = itertools.count()
# MUMPS's working space beyond its own estimate, in per cent: at first, at most, and its growth on a retry.
_HEADROOM, _MOST_HEADROOM, _GROWTH = 50, 3200, 4
# MUMPS's values of INFOG(1) that more headroom may cure, and those that say that no more memory is to be had.
_CRAMPED, _EXHAUSTED = (-8, -9, -11, -12, -14, -15, -17, -20), (-5, -7, -13, -19)
# What a preconditioner, and the factors of a solver that does not tell, hold for each entry of the matrix.
_MULTIGRID_FILL, _DIRECT_FILL = 2, 30
# On a smaller plane mesh, MUMPS's AMF ordering fills in about as much as nested dissection, which would take
# twice as long as the factorisation.
_DISSECTED_FROM, _MINIMUM_FILL = 100_000, 2
_SINGLE = {"pc_precision": "single"}
SINGULAR = "the Jacobian is singular; fix any null space with a condition, or start from another u"


def installed(package: str) -> bool:
    """Whether PETSc was built with a package."""
    return bool(PETSc.Sys.hasExternalPackage(package))


@functools.cache
def has_single_precision() -> bool:
    """Whether MUMPS can round its factors. Most builds of PETSc have it in one precision only."""
    if not installed("mumps"):
        return False
    matrix = PETSc.Mat().createAIJ((1, 1), csr=([0, 1], [0], [1.0]), comm=MPI.COMM_SELF)
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    try:
        _set_up(solver, {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"} | _SINGLE, first=True)
    except PETSc.Error:
        return False
    return True


def on_array(layout: Layout, matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """A matrix on the local vector, as one on `x.array`."""
    if layout.oriented is None:
        return matrix
    return scipy.sparse.csr_array(layout.oriented.T @ matrix @ layout.oriented)


@dataclass(frozen=True)
class Kind:
    """How to factorise: in `single` precision or in double, and as LDLᵀ if `symmetric`."""

    single: bool = False
    symmetric: bool = False


class Factors:
    """Solves with a matrix whose rows and columns for the `fixed` unknowns are the identity's.

    Attributes:
        failure: Why the last factorisation or solve failed, or "".
    """

    def __init__(
        self, layout: Layout, fixed: np.ndarray, options: Mapping[str, Any], definite: bool, block: int
    ) -> None:
        """`fixed` masks the owned unknowns. With `block`, the matrix is that of one of so many components."""
        self.layout, self.comm, self.definite, self.block = layout, layout.comm, definite, block
        self.numbers = np.where(layout.with_ghosts(fixed), -1, layout.numbers)[::block] // block
        self.fixed, self.failure = fixed[::block], ""
        self.options = {
            str(key).lstrip("-"): None if value == "" else value for key, value in options.items()
        }
        self._headroom, space = _HEADROOM, layout.space
        size = space.dofmap.index_map.size_global * space.dofmap.index_map_bs // block
        self._is_small_and_plane = space.mesh.topology.dim < 3 and size < _DISSECTED_FROM
        self._pattern: np.ndarray | None = None
        self._kind = Kind()
        self._objects: list[Any] = []

    @property
    def iterative(self) -> bool:
        """Whether the options choose a solver that does not factorise the matrix."""
        return self.options.get("pc_type", "lu") not in ("lu", "cholesky")

    @property
    def transposes(self) -> bool:
        """Whether it can solve with the transpose too. Not all of PETSc's other solvers can."""
        settings = self._settings()
        return settings.get("ksp_type") == "preonly" and settings.get("pc_factor_mat_solver_type") == "mumps"

    def factorise(
        self, matrix: scipy.sparse.csr_array, kind: Kind, scales: tuple[np.ndarray, np.ndarray] | None = None
    ) -> bool:
        """Factorise a matrix on `x.array`, with its owned rows and columns multiplied by `scales`.

        The symbolic analysis is kept while the pattern and the kind stay.
        """
        while True:
            same = matrix.indices is self._pattern or np.array_equal(matrix.indices, self._pattern)  # type: ignore[arg-type]
            if self.comm.allreduce(not same or kind != self._kind, MPI.LOR):
                self._allocate(matrix, kind)
            self._fill(matrix, scales)
            self.failure, code = self._outcome()
            if not self.failure:
                return True
            self._pattern = None
            if code not in _CRAMPED or self._headroom >= _MOST_HEADROOM:
                return False
            self._headroom *= _GROWTH
            self.options.pop("mat_mumps_icntl_14", None)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for one right-hand side, or for each row of several. It is NaN after a failure."""
        if not right.shape[0] and right.ndim == 2:
            return right.copy()
        if not np.isfinite(total(self.comm, np.asarray(right.sum()))):
            return np.full_like(right, np.nan)
        solution = self._solve_many(right) if right.ndim == 2 else self._solve_one(right)
        if (reason := self._solver.getConvergedReason()) < 0:
            names = [name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason]
            self.failure = f"the linear solver stopped with {''.join(names[:1])}; try other PETSc options"
            return np.full_like(right, np.nan)
        return solution

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        """The same for the transpose and each row, if it `transposes`."""
        return self._solve_block(right, self._solver.matSolveTranspose)

    def entries(self) -> float:
        """About how many numbers the matrix and its factors or its preconditioner hold, on all ranks."""
        if not self._objects:
            return 0.0
        count, preconditioner = (
            self._matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"],
            self._solver.getPC(),
        )
        if self._settings().get("pc_factor_mat_solver_type") != "mumps":
            return (1 + (_MULTIGRID_FILL if self.iterative else _DIRECT_FILL)) * count
        factors = preconditioner.getFactorMatrix().getMumpsInfog(29)
        # A negative count is in millions.
        return count + (factors if factors >= 0 else -1e6 * factors)

    def release(self) -> None:
        """Free the factors."""
        for each in self._objects:
            each.destroy()
        self._objects, self._pattern = [], None

    def _allocate(self, matrix: scipy.sparse.csr_array, kind: Kind) -> None:
        self.release()
        owned = len(self.fixed)
        ghostly = np.concatenate([[0], np.cumsum(matrix.indices >= owned, dtype=np.int32)])
        lengths, outer = np.diff(matrix.indptr), np.diff(ghostly[matrix.indptr])
        # Rows that other ranks add to may gain entries on either side of the diagonal block.
        received = np.repeat(np.where(np.arange(len(lengths)) < owned, 0, lengths), self.block)
        received = self.layout.to_owners(received)[:: self.block]
        inside = np.minimum((lengths - outer)[:owned] + received + 1, owned)
        outside = np.minimum(outer[:owned] + received, self.comm.allreduce(owned) - owned)
        # With empty arrays, a rank without unknowns would leave the others waiting in the first assembly.
        counts = (inside.astype(PETSc.IntType), outside.astype(PETSc.IntType)) if owned else (0, 0)
        self._matrix = PETSc.Mat().createAIJ(((owned, None), (owned, None)), nnz=counts, comm=self.comm)
        numbering = PETSc.LGMap().create(self.numbers.astype(PETSc.IntType), comm=self.comm)
        self._matrix.setLGMap(numbering, numbering)
        self._matrix.setOption(PETSc.Mat.Option.SPD, self.definite)
        self._solution, self._right = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(self.comm)
        self._solver.setOperators(self._matrix)
        self._objects = [self._solver, self._matrix, self._solution, self._right, numbering]
        self._pattern, self._kind, self._configured = matrix.indices, kind, False

    def _fill(self, matrix: scipy.sparse.csr_array, scales: tuple[np.ndarray, np.ndarray] | None) -> None:
        self._matrix.zeroEntries()
        indices = [each.astype(PETSc.IntType, copy=False) for each in (matrix.indptr, matrix.indices)]
        self._matrix.setValuesLocalCSR(*indices, matrix.data, PETSc.InsertMode.ADD_VALUES)
        # A rank without cells has set nothing, and would leave the others to assemble alone.
        self._matrix.assemble(PETSc.Mat.AssemblyType.FLUSH)
        self._right.array[:] = self.fixed
        self._matrix.setDiagonal(self._right, PETSc.InsertMode.ADD_VALUES)
        self._matrix.assemble()
        if scales is not None:
            self._right.array[:], self._solution.array[:] = np.where(self.fixed, 1.0, scales)
            self._matrix.diagonalScale(self._right, self._solution)

    def _settings(self) -> dict[str, Any]:
        """PETSc's options: the user's, over ours."""
        if self.iterative:
            # A preconditioner alone would pass its first approximation off as a solution.
            return {"ksp_type": "gmres"} | self.options
        chosen: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "lu"}
        if installed("mumps"):
            chosen |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": self._headroom}
            if self.definite or self._kind.symmetric:
                chosen["pc_type"] = "cholesky"
            if self._is_small_and_plane:
                chosen["mat_mumps_icntl_7"] = _MINIMUM_FILL
            if self._kind.single:
                chosen |= _SINGLE
        elif package := next(filter(installed, _other_packages(self.comm)), None):
            chosen["pc_factor_mat_solver_type"] = package.replace("suitesparse", "umfpack")
        else:
            # PETSc's own LU runs on one rank and does not pivot, so GMRES makes up for its shifts.
            inner = "" if self.comm.size == 1 else "redundant_"
            chosen = {"ksp_type": "gmres", "ksp_rtol": 1e-12, "pc_type": "redundant"}
            chosen |= {f"{inner}pc_type": "lu", f"{inner}pc_factor_shift_type": "inblocks"}
        return chosen | self.options

    def _outcome(self) -> tuple[str, int]:
        """Factorise. Return why that failed, if it did, with MUMPS's code."""
        settings, preconditioner = self._settings(), self._solver.getPC()
        try:
            _set_up(self._solver, settings, first=not self._configured)
        except PETSc.Error as error:
            if not self.options:
                raise
            reason = str(error).splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc failed with the options {self.options}: {reason}") from error
        self._configured = True
        if not preconditioner.getFailedReason():
            return "", 0
        mumps = settings.get("pc_factor_mat_solver_type") == "mumps"
        code = preconditioner.getFactorMatrix().getMumpsInfog(1) if mumps else 0
        if code not in (*_CRAMPED, *_EXHAUSTED):
            return SINGULAR, code
        capped = "raise mat_mumps_icntl_23, " * ("mat_mumps_icntl_23" in settings)
        advice = f"{capped}give each solve more ranks, or choose an iterative solver"
        return f"MUMPS ran out of memory (its error {code}); {advice}", code

    def _solve_one(self, right: np.ndarray) -> np.ndarray:
        self._right.array[:] = right
        self._solver.solve(self._right, self._solution)
        return self._solution.array.copy()

    def _solve_many(self, right: np.ndarray) -> np.ndarray:
        if self._solver.getType() != "preonly" or self._solver.getPC().getType() not in ("lu", "cholesky"):
            # A Krylov method would report on the last alone, and PETSc's multigrid crashes on several.
            return np.array([self.solve(each) for each in right])
        return self._solve_block(right, self._solver.matSolve)

    def _solve_block(self, right: np.ndarray, solve: Callable[[Any, Any], None]) -> np.ndarray:
        arrays = (np.ascontiguousarray(right), np.empty(right.shape))
        sizes = ((right.shape[1], None), (None, len(right)))
        dense = [PETSc.Mat().createDense(sizes, array=each.reshape(-1), comm=self.comm) for each in arrays]
        solve(*dense)
        for each in dense:
            each.destroy()
        return arrays[1]


def _set_up(solver: Any, settings: Mapping[str, Any], first: bool) -> None:
    """Factorise. MUMPS reads its options only now, so they are in PETSc's database for as long."""
    if first:
        solver.setOptionsPrefix(f"romkit{next(_PREFIXES)}_")
    database = PETSc.Options(solver.getOptionsPrefix())
    for key, value in settings.items():
        database[key] = value
    try:
        if first:
            solver.setFromOptions()
        solver.setUp()
        # The solver would put off every factorisation but the first until its next solve.
        solver.getPC().setUp()
    except PETSc.Error:
        # PETSc crashes when it frees a MUMPS that it has only begun to set up, so this one is never freed.
        solver.incRef()
        raise
    finally:
        for key in settings:
            del database[key]


def _other_packages(comm: MPI.Comm) -> list[str]:
    """Sparse LU solvers that pivot, the best first."""
    return ["suitesparse", "superlu", "superlu_dist"] if comm.size == 1 else ["superlu_dist"]
