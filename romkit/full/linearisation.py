"""The Jacobian at a step of a solution: its products, and solves with its transpose."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse

from romkit.full.equations import FullEquations
from romkit.full.model import FullModel, Snapshot
from romkit.kernels.subsets import chunks

# Vectors that are multiplied or solved for at a time.
_BLOCK = 32


class Linearisation:
    """J at one `step` of a `snapshot`. It holds no matrix. Every method is collective."""

    def __init__(self, model: FullModel, snapshot: Snapshot, step: int) -> None:
        self.model, self.snapshot, self.step = model, snapshot, step

    def apply(self, directions: np.ndarray) -> np.ndarray:
        """J times each owned row."""
        equations, out = self._equations(), np.empty(directions.shape)
        for part in chunks(len(directions), _BLOCK):
            out[part] = equations.project(equations.tangents(equations.local(directions[part])))
        return out

    def matrix(self) -> scipy.sparse.csr_array:
        """J on the local vector. The model's next assembly overwrites it."""
        return self._equations().jacobian()

    def _equations(self) -> FullEquations:
        equations = FullEquations(self.model)
        equations.memory = self._memory
        equations.residual(self._begin(equations, self.step))
        return equations

    @functools.cached_property
    def _memory(self) -> list[np.ndarray]:
        """The internal variables at the start of the step."""
        equations = FullEquations(self.model)
        for step in range(self.step if self.model.laws else 0):
            equations.commit(self._begin(equations, step))
        return equations.memory

    def _begin(self, equations: FullEquations, step: int) -> np.ndarray:
        constants, past = self.model.step_inputs(self.snapshot, step)
        equations.begin(constants, past)
        return self.snapshot.rows[step]


def solve_transposed(
    model: FullModel, tasks: Iterable[tuple[Linearisation, np.ndarray]]
) -> Iterator[np.ndarray | None]:
    """J⁻ᵀ times each row of each task's loads; or None where J is singular, or its solver fails.

    It uses the problem's linear solver. Only one Jacobian is factorised at a time, in place of the model's.
    """
    solver, free = model.linear_solver(), ~model.conditions.fixed
    try:
        for jacobian, loads in tasks:
            model.direct.release()
            solver.distrust()
            if not solver.factorise(jacobian.matrix().T.tocsr(), exact=True):
                yield None
                continue
            out = np.empty(loads.shape)
            for part in chunks(len(loads), _BLOCK):
                out[part] = solver.solve(loads[part] * free) * free
            yield out if np.isfinite(model.total(np.asarray(out.sum()))) else None
    finally:
        solver.release()
