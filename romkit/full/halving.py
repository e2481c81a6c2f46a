"""Whether the laws of a problem allow a time step to be taken in halves."""

from collections.abc import Collection

import numpy as np
from mpi4py import MPI

from romkit.full.model import FullModel, Snapshot
from romkit.kernels.inputs import STEP, TIME, State
from romkit.kernels.laws import LawPoint, LawTerm

# Two steps in which next to no time passes, as shares of a real one.
_SHORT, _SHORTER = 2.0**-10, 2.0**-30
# A variable that lags behind another has caught up after so many steps.
_LAG = 2
# A change is round-off below this share of all that a variable changes along the trajectory.
_NEGLIGIBLE = 1e-6


def counts_steps(model: FullModel, snapshot: Snapshot, steps: Collection[int]) -> bool:
    """Whether a law, after any of some `steps`, would go on changing its state though nothing else changed
    and no time passed. Collective.

    Plasticity would not, and nor would creep that knows the length of the step. A law with its own Δt would.
    In a problem without `step`, the same goes for its response, as for a viscous stress.
    """
    laws = [e for e in (*model.laws, *model.output_terms()) if isinstance(e, LawTerm) and len(e.initial)]
    if not laws:
        return False
    state = model.state(snapshot).expand(model.layout.local)
    has_step = getattr(model.problem, "step", None) is not None
    for law in laws:
        changes = _changes(law, state, steps)
        model.comm.Allreduce(MPI.IN_PLACE, changes, MPI.MAX)
        whole, short, shorter = changes[:, : len(law.initial) + law.size * (not has_step)]
        if np.any((shorter > short / 2) & (shorter > _NEGLIGIBLE * whole)):
            return True
    return False


def _changes(law: LawTerm, state: State, steps: Collection[int]) -> np.ndarray:
    """For each internal variable, and then each component of the response: its largest change from the start,
    in a short step and in a shorter one."""
    found, memory = np.zeros((3, len(law.initial) + law.size)), law.initial_state()
    for step, constants in enumerate(state.constants):
        point = law.respond(constants, law.operands(state.u[step]), memory, law.data_at(constants))
        memory = point.state
        found[0] = np.fmax(found[0], _largest(np.concatenate([memory - law.initial, point.response], -1)))
        for row, share in enumerate((_SHORT, _SHORTER) if step in steps else (), 1):
            found[row] = np.fmax(found[row], _largest(_idle_change(law, constants, point, share)))
    return found


def _idle_change(law: LawTerm, constants: np.ndarray, point: LawPoint, share: float) -> np.ndarray:
    constants, points = constants.copy(), [point]
    constants[STEP] *= share
    for _ in range(_LAG + 1):
        constants[TIME] += constants[STEP]
        points.append(law.respond(constants, point.strain, points[-1].state, law.data_at(constants)))
    return np.concatenate([points[-1].state - points[-2].state, points[1].response - point.response], -1)


def _largest(changes: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(np.abs(changes), axis=(0, 1), initial=0.0)
