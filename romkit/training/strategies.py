"""The four strategies, as combinations of parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from romkit.full.steady import SteadyModel
from romkit.reduction.predictions import nearest_snapshot, no_guess, predicted_solution, predicted_trajectory
from romkit.reduction.projection.adjoint import AutomaticSpace
from romkit.reduction.projection.galerkin import GalerkinSpace
from romkit.reduction.projection.indicators import ErrorIndicator, ResidualIndicator
from romkit.reduction.projection.riesz import IncrementalRieszSpace, RieszSpace
from romkit.reduction.reducer import Method, Reducer
from romkit.reduction.steady import SteadyReducer
from romkit.reduction.unsteady import UnsteadyReducer
from romkit.snapshots.solver import Full, SnapshotSolver, Starts
from romkit.training.first_sample import CoarseCoordinates, CoarseDerivatives, CoarseTrajectories, Corners
from romkit.training.remedies import QuadratureRepairs, Repairs
from romkit.training.search import PooledSearch, SampledSearch, Search


@dataclass(frozen=True)
class Strategy:
    """How to do each step of the greedy loop.

    Attributes:
        reducer: What makes a basis and a model of the snapshots, by `method`.
        guess: Where a full-order solve starts.
        corners: From how many corners of the box a run starts, at most.
        coarse_start: What chooses the initial sample instead, if there is a coarse mesh.
        search: How to find the worst parameters.
        repairs: How to mend a model that is worse than its basis.
        batches: Whether an iteration solves a parameter for each group of ranks, and not one in all.
        paced: Whether it solves more than that where solves are cheap.
        loose: Whether solves stop at the accuracy that the model needs.
        derivatives: Whether they give their derivatives as further snapshots.
    """

    reducer: type[Reducer]
    method: Method
    guess: Callable[[SnapshotSolver, Reducer, Full, np.ndarray], Starts]
    corners: int
    coarse_start: type[Corners] = Corners
    search: type[Search] = Search
    repairs: type[Repairs] = QuadratureRepairs
    batches: bool = False
    paced: bool = False
    loose: bool = False
    derivatives: bool = False


_RIESZ, _GALERKIN = Method(IncrementalRieszSpace, warm=True), Method(GalerkinSpace, warm=True)
STEADY = {
    "vanilla": Strategy(SteadyReducer, Method(RieszSpace), nearest_snapshot, 4),
    "incremental": Strategy(SteadyReducer, _RIESZ, nearest_snapshot, 4),
    "multifidelity": Strategy(SteadyReducer, _RIESZ, predicted_solution, 4, CoarseCoordinates),
    # Derivatives tell as much as further corners would.
    "fast": Strategy(
        SteadyReducer,
        Method(AutomaticSpace, ErrorIndicator, warm=True, partial=True, gives_up_crowded=True, exact=True),
        predicted_solution,
        1,
        CoarseDerivatives,
        SampledSearch,
        repairs=Repairs,
        batches=True,
        paced=True,
        loose=True,
        derivatives=True,
    ),
}
UNSTEADY = {
    "vanilla": Strategy(UnsteadyReducer, Method(GalerkinSpace), no_guess, 1),
    "incremental": Strategy(UnsteadyReducer, _GALERKIN, no_guess, 1),
    "multifidelity": Strategy(UnsteadyReducer, _GALERKIN, predicted_trajectory, 1, CoarseTrajectories),
    "fast": Strategy(
        UnsteadyReducer,
        Method(AutomaticSpace, ErrorIndicator, warm=True, gives_up_crowded=True, exact=True, law_points=True),
        predicted_trajectory,
        4,
        search=PooledSearch,
        repairs=Repairs,
        batches=True,
        loose=True,
    ),
}


def strategy_for(model: Full, name: str) -> Strategy:
    """The parts of a strategy. A problem's own `test_norm` measures residuals, as it does in the paper."""
    steady = isinstance(model, SteadyModel)
    strategy = (STEADY if steady else UNSTEADY)[name]
    if model.problem.test_norm is None or name != "fast":
        return strategy
    space = IncrementalRieszSpace if steady else strategy.method.test_space
    return replace(strategy, method=replace(strategy.method, test_space=space, indicator=ResidualIndicator))
