"""Sparse matrices without structural zeros."""

import ctypes
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from romkit.kernels.compiler import kernel_address
from romkit.kernels.forms import FormTerm, driver
from romkit.kernels.inputs import State
from romkit.kernels.laws import LawTerm


class Assembler:
    """Assembles Jacobians on the local vector. Its pattern holds the entries that have ever been
    non-zero in an element matrix, which for a DG form is less than half of what the mesh implies."""

    def __init__(self, size: int) -> None:
        self.matrix = scipy.sparse.csr_array((size, size))
        self._patterns: dict[FormTerm | LawTerm, np.ndarray] = {}

    def assemble(
        self,
        state: State,
        forms: Sequence[tuple[FormTerm, float]],
        laws: Sequence[tuple[LawTerm, np.ndarray]] = (),
    ) -> scipy.sparse.csr_array:
        """The sum of each form's Jacobian times its factor, and of each law's element matrices.

        The next call overwrites the result.
        """
        while True:
            self.matrix.data[:] = 0.0
            target = [
                each.ctypes.data for each in (self.matrix.indptr, self.matrix.indices, self.matrix.data)
            ]
            missing = sum(self._add_form(term, factor, state, target) for term, factor in forms)
            missing += sum(self._add_law(term, elements, target) for term, elements in laws)
            if not missing:
                return self.matrix
            self._grow()

    def _pattern(self, term: FormTerm | LawTerm) -> int:
        if term not in self._patterns:
            width = np.asarray(term.dofs).shape[1]
            self._patterns[term] = np.zeros((len(_groups(term)), width, width), dtype=np.uint8)
        return self._patterns[term].ctypes.data

    def _add_form(self, term: FormTerm, factor: float, state: State, target: list[int]) -> int:
        if not (factor and len(term.dofs) and (kernel := kernel_address(term.kernels["tangent"]))):
            return 0
        given = (state.u, state.past, state.constants, term.data_at(state.constants))
        arrays = [None if each is None else np.ascontiguousarray(each) for each in given]
        inputs = [None if each is None else each.ctypes.data for each in arrays]
        return driver("add_jacobian")(
            ctypes.byref(term.batch), kernel, *inputs, factor, self._pattern(term), *target
        )

    def _add_law(self, term: LawTerm, elements: np.ndarray, target: list[int]) -> int:
        dofs = np.ascontiguousarray(term.dofs, dtype=np.int32)
        return driver("add_elements")(
            *dofs.shape, dofs.ctypes.data, elements.ctypes.data, self._pattern(term), *target
        )

    def _grow(self) -> None:
        rows, columns = [], []
        for term, patterns in self._patterns.items():
            for group, pattern in zip(_groups(term), patterns, strict=True):
                dofs, (left, right) = np.asarray(term.dofs, dtype=np.int32)[group], np.nonzero(pattern)
                rows.append(dofs.take(left, 1).ravel())
                columns.append(dofs.take(right, 1).ravel())
        row, column = np.concatenate(rows), np.concatenate(columns)
        del rows, columns
        found = scipy.sparse.csr_array((np.ones(len(row), dtype=bool), (row, column)), self.matrix.shape)
        indices = (found.indices.astype(np.int32), found.indptr.astype(np.int32))
        self.matrix = scipy.sparse.csr_array((np.zeros(found.nnz), *indices), found.shape)


def _groups(term: FormTerm | LawTerm) -> list[np.ndarray]:
    return term.groups if isinstance(term, FormTerm) else [np.arange(len(term.entities))]
