"""Tells one problem from another by what its equations give, entry by entry.

UFL's signature would miss a changed coefficient, constant or marker, and a checksum would miss a change in
an equation that is small beside the others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from romkit.fem.dirichlet import Native
from romkit.fem.mesh.identity import noise
from romkit.full.model import FullModel
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.snapshots.allowance import ROUND_OFF, SOLVER_ERROR, allowance

# One random estimate of an entry's allowance may be far too small by chance; the sum of so many is not.
_ESTIMATES = 4
# The first cases of a probe are so many at least, and alternate between these distances from the start.
_NEAR_CASES, _NEAR = 12, (0.0, 1e-6)
# The last ones go further, to wake terms that are dormant there. They may leave a law without a state.
_FAR = (1e-4, 1e-2, 1.0, 1e2)
# Dirichlet data may be taken for round-off only if they are below this share of the solution's component.
_NEGLIGIBLE = 1e-6
# The one change that need not alter a solve. It is named only if there is no other.
GUESS = "the first guess"


def evidence(model: FullModel, state: State) -> Iterator[np.ndarray]:
    """What `changes` compares with, as portable vectors. Each is made, collectively, when it is asked for."""
    layout = model.layout.portable
    yield layout.gather(model.initial)
    # Irregular values stay non-zero under any change of orientation.
    yield layout.gather(model.conditions.fixed * (1 + np.random.default_rng(0).random(layout.owned)))
    for constants in state.constants:
        yield layout.gather(model.conditions.values(constants))
    for residual in model.residuals(state):
        yield layout.gather(residual, dual=True)


def changes(
    model: FullModel,
    state: State,
    recorded: Iterator[np.ndarray],
    *,
    solved: bool = False,
    ranks: MPI.Comm | None = None,
) -> str:
    """What differs from the problem that gave some evidence at this state, or "". Collective.

    Args:
        model: The present problem.
        state: Owned vectors, with cases.
        recorded: The evidence.
        solved: Whether the state is a solution, where the residual must be finite.
        ranks: Those that read the evidence together and get one verdict, if they are more than the model's.
    """
    layout, fixed = model.layout.portable, model.conditions.fixed

    def anywhere(wrong: np.ndarray) -> bool:
        return bool((model.comm if ranks is None else ranks).allreduce(int(np.any(wrong))))

    def differ(present: np.ndarray, among: np.ndarray, vanishing: float = 0.0) -> bool:
        old, (sizes, spreads) = layout.scatter(next(recorded)), model.components.ranges(among[None])
        wrong = np.abs(old - present) > SOLVER_ERROR * np.minimum(sizes, spreads) + ROUND_OFF * sizes
        nothing = np.minimum(vanishing, _NEGLIGIBLE * sizes) if solved else vanishing
        return anywhere(wrong & (np.maximum(np.abs(old), np.abs(present)) > nothing))

    other_start = differ(model.initial, model.initial)
    if other_start and state.past is not None:
        return "the initial state"
    if anywhere((np.abs(layout.scatter(next(recorded))) > SOLVER_ERROR) != fixed):
        return "the unknowns that Dirichlet conditions hold"
    for constants, u in zip(state.constants, state.u, strict=True):
        data = model.conditions.values(constants)
        if differ(data, np.where(fixed, data, u), _vanishing_data(model, constants)):
            return "the Dirichlet data"
    with np.errstate(all="ignore"):
        residuals = model.residuals(state)
        gaps = np.abs(residuals - [layout.scatter(next(recorded), dual=True) for _ in residuals])
        gaps[:, fixed] = 0.0
        gaps[~np.isfinite(gaps)] = np.inf if solved else 0.0
        for seed in range(_ESTIMATES):
            if anywhere(gaps > 0):
                gaps -= allowance(model, state, seed)
    if anywhere(gaps > 0):
        return "the residual (a term, coefficient, constant, marker or law)"
    return GUESS if other_start and not solved else ""


def probe(model: FullModel, start: np.ndarray | None = None) -> State:
    """States around `start` or the initial one, over the box and the time steps, alike on any partition."""
    start = model.initial if start is None else start
    schedule = getattr(model, "schedule", None)
    near = max(_NEAR_CASES, 0 if schedule is None else len(schedule) - 1)
    distances = np.concatenate([np.resize(_NEAR, near), _FAR])
    count, dimension = len(distances), len(model.box.ranges)
    # Each parameter takes evenly spaced values, its bounds among them, in an order of its own.
    ranks = noise(np.arange(1, 1 + count * dimension)).reshape(count, dimension).argsort(0)
    points = np.array([model.box.from_unit(each) for each in ranks / (count - 1)])
    pattern, sizes = _pattern(model, start)
    rows = start + distances[:, None] * np.where(sizes > 0, sizes, 1.0) * pattern
    if schedule is None:
        return State(constants_at(model.template, points), rows)
    ends, steps = np.resize(schedule[1:], count), np.resize(np.diff(schedule), count)
    assert isinstance(model, UnsteadyModel)
    constants, memory = constants_at(model.template, points, ends, steps), model.states.memory
    state = memory.state(constants, rows, np.repeat(start, memory.count))
    if memory.count == 1 and not model.states.vary:
        return state
    # The residual then shows any change in the initial values.
    return replace(state, past=state.past + np.array(list(map(model.first_past, points))))


def _vanishing_data(model: FullModel, constants: np.ndarray) -> float:
    """The round-off of data that vanish on the boundary, as sin(πx) does, from their values off it."""
    values = [term.values(State(constants, np.empty(0))) for term in model.conditions.terms]
    values += [np.array(part.largest) for part in model.conditions.parts if isinstance(part, Native)]
    largest = max((np.abs(np.nan_to_num(each)).max(initial=0) for each in values), default=0)
    return ROUND_OFF * model.comm.allreduce(float(largest), MPI.MAX)


def _pattern(model: FullModel, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An irregular owned vector, and the size of each entry's component in `start`.

    The sizes are those of portable vectors: the owned entries of an oriented element depend on the partition.
    """
    layout, sizes = model.layout.portable, np.zeros(model.layout.owned)
    for label in range(len(model.components)):
        chosen = model.components.owned == label
        sizes[chosen] = np.abs(layout.gather(start * chosen)).max()
    return layout.blend(noise(np.arange(layout.length))), sizes
