"""Checks a solve from a checkpoint of format 1, which holds no evidence, against the present equations."""

import numpy as np

from romkit.fem.allowance import allowance, component_labels
from romkit.fem.equations import FullEquations
from romkit.fem.identity import noise
from romkit.fem.layout import Layout
from romkit.fem.model import FullModel, Snapshot
from romkit.fem.ordering import input_order
from romkit.kernels.inputs import State

# A solve's tolerance was an estimate of its error. Training takes one that is so much coarser than it asks.
_MARGIN = 30
# Errors below this are not worth another solve.
_SMALLEST_ERROR = 1e-8
# Steps that are each within the tolerance may not, together, miss this share of the whole motion.
_DRIFT = 0.1
# Factors are kept for so many steps, while the step's length changes by less than this ratio.
_REUSE, _STEP_RATIO = 4, 2.0
# Of a seal, relative to the sum of its terms' magnitudes.
_SEAL_ROUND_OFF = 1e-8


def stored_layout(model: FullModel) -> Layout:
    """That of the vectors of format 1."""
    return Layout(model.symbols.space, input_order(model.mesh))


def same_seal(model: FullModel, layout: Layout, snapshot: Snapshot, old: list[float]) -> bool:
    """Compare the checksums of the residual near a solution and of its data, each followed by its size."""
    if layout.oriented is not None and max(model.comm.size, snapshot.cost["ranks"]) > 1:
        # These checksums depend on the partition.
        return True
    pattern, state = layout.scatter(noise(np.arange(layout.length))), model.state(snapshot)
    residuals = model.residuals(State(state.constants, state.u * (1 + 1e-3 * pattern), past=state.past))
    data = np.array([model.conditions.values(each) for each in state.constants])
    products = [np.nan_to_num(each) * (1 + pattern) for each in (residuals, data)]
    new = model.total(np.array([f(each).sum() for each in products for f in (np.asarray, np.abs)]))
    return all(abs(old[i] - new[i]) <= _SEAL_ROUND_OFF * max(old[i | 1], new[i | 1]) for i in range(len(old)))


def is_solution(model: FullModel, snapshot: Snapshot) -> bool:
    """Whether Newton's next correction is within the solve's tolerance, in every component and step."""
    state, equations, labels = model.state(snapshot), FullEquations(model), component_labels(model)
    tol = max(_MARGIN * snapshot.cost["tol"], _SMALLEST_ERROR)

    def norms(vector: np.ndarray) -> np.ndarray:
        return np.sqrt(model.total(np.bincount(labels.owned, vector**2, labels.count)))

    sizes = np.max([norms(each) for each in state.u], axis=0)
    # A component that is zero but for round-off has no size of its own.
    doubts = allowance(model, state, 0) * ~model.conditions.fixed
    steps = np.diff(snapshot.times, prepend=getattr(model, "schedule", [-1.0])[0])
    missed, floor, factorised = np.zeros(model.layout.owned), np.zeros(labels.count), 0
    try:
        for index, (constants, u) in enumerate(zip(state.constants, state.u, strict=True)):
            equations.begin(constants, None if state.past is None else state.past[index])
            residual = equations.residual(u)
            jump = np.where(model.conditions.fixed, u - model.conditions.values(constants), 0.0)
            stale = not 1 / _STEP_RATIO < steps[index] / steps[factorised] < _STEP_RATIO
            for renew in (True,) if not index or stale or index - factorised >= _REUSE else (False, True):
                if renew and not equations.factorise():
                    return False
                factorised = index if renew else factorised
                correction, doubt = equations.solve(residual) + jump, norms(equations.solve(doubts[index]))
                if np.all(norms(correction) <= tol * sizes + doubt):
                    break
            else:
                return False
            missed, floor = missed + correction, floor + doubt
            equations.memory = [point.state for point in equations.points]
    finally:
        model.release()
    return bool(np.all(norms(missed) <= tol * sizes + floor + _DRIFT * norms(state.u[-1] - model.initial)))
