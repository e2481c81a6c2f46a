"""Checks a stored solve against the present equations, where its checkpoint's evidence cannot."""

import functools
from dataclasses import replace

import numpy as np

from romkit.errors import ConvergenceError
from romkit.fem.mesh.identity import noise
from romkit.fem.mesh.layout import Layout
from romkit.fem.mesh.ordering import input_order
from romkit.full.equations import FullEquations
from romkit.full.model import FullModel, Snapshot
from romkit.full.steady import SteadyModel
from romkit.full.stepping.push import LARGEST_EXCESS, understatement
from romkit.full.stepping.system import TINY
from romkit.snapshots.allowance import allowance

# A solve's tolerance was an estimate of its error. Training takes one that is so much coarser than it asks.
TOLERANCE_MARGIN = 30
# Errors below this are not worth another solve.
_SMALLEST_ERROR = 1e-8
# Steps that are each within the tolerance may not, together, miss this share of the whole motion.
_DRIFT = 0.1
# Of a seal, relative to the sum of its terms' magnitudes.
_SEAL_ROUND_OFF = 1e-8


def stored_layout(model: FullModel) -> Layout:
    """That of the vectors of format 1."""
    return Layout(model.symbols.space, input_order(model.mesh))


def same_seal(model: FullModel, layout: Layout, snapshot: Snapshot, old: list[float]) -> bool:
    """Compare the checksums of the residual near a solution and of its data, each followed by its size."""
    if layout.oriented is not None and max(model.comm.size, snapshot.cost.ranks) > 1:
        # These checksums depend on the partition.
        return True
    pattern, state = layout.scatter(noise(np.arange(layout.length))), model.state(snapshot)
    residuals = model.residuals(replace(state, u=state.u * (1 + 1e-3 * pattern)))
    data = np.array([model.conditions.values(each) for each in state.constants])
    products = [np.nan_to_num(each) * (1 + pattern) for each in (residuals, data)]
    new = model.total(np.array([f(each).sum() for each in products for f in (np.asarray, np.abs)]))
    return all(abs(old[i] - new[i]) <= _SEAL_ROUND_OFF * max(old[i | 1], new[i | 1]) for i in range(len(old)))


def is_solution(model: FullModel, snapshot: Snapshot) -> bool:
    """Whether Newton's next correction is within the solve's tolerance, in every component and step."""
    try:
        return _Corrections(model, snapshot).are_small()
    finally:
        model.release()


def is_found_again(model: SteadyModel, snapshot: Snapshot) -> bool:
    """Whether a solve from the model's first guess ends at this solution."""
    tol, equations = max(snapshot.cost.tol, _SMALLEST_ERROR), FullEquations(model)
    try:
        u = model.solve(snapshot.mu, tol=tol).rows[0]
        gap = (u - snapshot.rows[0]) / (equations.magnitude(u, tol) + TINY)
        return bool(np.sqrt(model.total(np.asarray(gap @ gap))) <= TOLERANCE_MARGIN * tol)
    except ConvergenceError:
        return False
    finally:
        model.release()


class _Corrections:
    """Walks along a stored solve, with the internal variables that the present laws give."""

    def __init__(self, model: FullModel, snapshot: Snapshot) -> None:
        self.model, self.state, self.equations = model, model.state(snapshot), FullEquations(model)
        self.fixed = model.conditions.fixed
        sizes = np.max([self._norms(each) for each in self.state.u], axis=0)
        self.bounds = max(TOLERANCE_MARGIN * snapshot.cost.tol, _SMALLEST_ERROR) * sizes

    def are_small(self) -> bool:
        state, missed = self.state, np.zeros(self.model.layout.owned)
        for index in range(len(state.u)):
            if (correction := self._small_correction(index)) is None:
                return False
            missed += correction
            self.equations.commit(state.u[index])
        first = self.model.initial if state.past is None else state.operand("past")[0]
        motion = self._norms(state.u[-1] - first)
        return self._within(missed, self.bounds + _DRIFT * motion, slice(None))

    def _small_correction(self, index: int) -> np.ndarray | None:
        equations, state = self.equations, self.state
        u, constants = state.u[index], state.constants[index]
        equations.begin(constants, None if state.past is None else state.past[index])
        residual = equations.residual(u)
        jump = np.where(self.fixed, u - self.model.conditions.values(constants), 0.0)
        if equations.factorised:
            correction = equations.solve(residual)
            with np.errstate(all="ignore"):
                excess = understatement(equations, u, -correction)
            if excess <= LARGEST_EXCESS and np.all(excess * self._norms(correction + jump) <= self.bounds):
                return correction + jump
            equations.residual(u)
        if not equations.renew():
            return None
        correction = equations.solve(residual) + jump
        return correction if self._within(correction, self.bounds, slice(index, index + 1)) else None

    def _within(self, error: np.ndarray, bounds: np.ndarray, steps: slice) -> bool:
        """A component that is zero but for round-off has no size of its own, so that is allowed too."""
        sizes = self._norms(error)
        if np.all(sizes <= bounds):
            return True
        return bool(
            np.all(sizes <= bounds + self._norms(self.equations.solve(self._round_off[steps].sum(0))))
        )

    @functools.cached_property
    def _round_off(self) -> np.ndarray:
        return allowance(self.model, self.state, 0) * ~self.fixed

    def _norms(self, vector: np.ndarray) -> np.ndarray:
        return self.model.components.sizes(vector)
