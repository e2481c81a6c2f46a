"""The Jacobian at a step of a solution: its products, and solves with its transpose."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse

from romkit.full.direct import Direct
from romkit.full.equations import FullEquations
from romkit.full.model import FullModel, Snapshot
from romkit.kernels.subsets import chunks
from romkit.progress import report

# Vectors that are multiplied or solved for at a time.
_BLOCK = 32
# Of an entry of a product, whose terms cancel in part.
_ROUND_OFF = 1e-6
# A solver is kept for the next time if its matrix and factors have at most so many entries on a rank.
KEPT = 2**24


class Linearisation:
    """J at one `step` of a `snapshot`. Every method is collective.

    Attributes:
        solver: One for Jᵀ, if `solve_transposed` has left it.
        adjoints: Those of the model's `scalars`, which that finds while it has the factors.
    """

    def __init__(self, model: FullModel, snapshot: Snapshot, step: int) -> None:
        self.model, self.snapshot, self.step = model, snapshot, step
        self.solver: Direct | None = None
        self.adjoints: np.ndarray | None = None

    def apply(self, directions: np.ndarray) -> np.ndarray:
        """J times each owned row."""
        equations, out = self.equations(), np.empty(directions.shape)
        for part in chunks(len(directions), _BLOCK):
            out[part] = equations.project(equations.tangents(equations.local(directions[part])))
        return out

    def is_same(self, other: "Linearisation") -> bool:
        """Whether this is the other's matrix, as at every step of a linear problem."""
        probe = np.random.default_rng(self.model.comm.rank).random((1, self.model.layout.owned))
        differs = not np.allclose(self.apply(probe), other.apply(probe), rtol=_ROUND_OFF, atol=0)
        return not self.model.comm.allreduce(int(differs))

    def matrix(self) -> scipy.sparse.csr_array:
        """J on the local vector. The model's next assembly overwrites it."""
        return self.equations().jacobian()

    def output_slopes(self) -> np.ndarray:
        """See `FullEquations`."""
        return self.equations().output_slopes()

    def release(self) -> None:
        """Free the factors."""
        if self.solver is not None:
            self.solver.release()
        self.solver = None

    def equations(self) -> FullEquations:
        """Those of the step, with their last residual at its solution."""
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


Task = tuple[Linearisation, np.ndarray]


def solve_transposed(model: FullModel, tasks: Sequence[Task]) -> Iterator[np.ndarray | None]:
    """J⁻ᵀ times each owned row of each task's loads, by the problem's linear solver; None where that fails.

    Factors may be rounded. Small ones stay with their Jacobian. Large ones take the place of the model's
    own, and of each other, so that one large set is held at a time.
    """
    if model.on_groups is not None and (found := model.on_groups(tasks)) is not None:
        yield from found
        return
    spare = model.linear_solver()
    for jacobian, loads in tasks:
        report(f"adjoint solves at {model.box.describe(jacobian.snapshot.mu)}")
        solver = jacobian.solver or spare
        if solver is spare:
            model.direct.release()
            spare.distrust()
            if not spare.factorise(jacobian.matrix().T.tocsr()):
                yield None
                continue
            if spare.entries() <= KEPT * model.comm.size:
                jacobian.solver, spare = spare, model.linear_solver()
        if model.scalars and jacobian.adjoints is None:
            jacobian.adjoints = _solved(model, solver, jacobian.output_slopes())
        yield _solved(model, solver, loads)
    spare.release()


def _solved(model: FullModel, solver: Direct, loads: np.ndarray) -> np.ndarray | None:
    free, out = ~model.conditions.fixed, np.empty(loads.shape)
    for part in chunks(len(loads), _BLOCK):
        out[part] = solver.solve(loads[part] * free) * free
    return out if np.isfinite(model.total(np.asarray(out.sum()))) else None
