"""Where full-order solves start. Each function returns `Guesses` for a workshop."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from romkit.online.lspg import Lspg
from romkit.online.reduced import Answer
from romkit.training.reducer import Reducer
from romkit.training.sampling import nearest
from romkit.training.workshop import Full, Workshop

Starts = list[Callable[[], Any]]


def nearest_snapshot(shop: Workshop, reducer: Reducer, target: Full, points: np.ndarray) -> Starts:
    """The solution at the nearest parameter. A trajectory starts each step from its last ones instead."""
    if not reducer.snapshots or hasattr(target, "schedule"):
        return shop.cold(target, points)
    solved = [each.mu for each in reducer.snapshots]
    rows = np.array([reducer.snapshots[nearest(target.box, mu, solved)].rows[0] for mu in points])
    return [row.copy for row in shop.move(rows, target)]


def reduced_prediction(shop: Workshop, reducer: Reducer, target: Full, points: np.ndarray) -> Starts:
    """The reduced model's solution."""
    if not reducer.snapshots:
        return shop.cold(target, points)
    answers = reducer.answers(points)
    if isinstance(reducer.rom, Lspg):
        rows = shop.move(reducer.expand(np.vstack([each.coordinates for each in answers])), target)
        others = nearest_snapshot(shop, reducer, target, points) if any(a.failure for a in answers) else []
        return [others[index] if each.failure else rows[index].copy for index, each in enumerate(answers)]
    rows = shop.move(reducer.rows, target)

    def along(answer: Answer) -> Callable[[float], np.ndarray] | None:
        def at(time: float) -> np.ndarray:
            return answer.coordinates[np.searchsorted(answer.times[:-1], time)] @ rows

        return None if answer.failure else at

    return [functools.partial(along, each) for each in answers]


def coarse_prediction(shop: Workshop, coarse: Reducer, target: Full, points: np.ndarray) -> Starts:
    """The solution of the coarse mesh's reduced model, interpolated."""
    assert shop.coarse is not None
    answers, cold = coarse.answers(points), shop.cold(target, points)
    rows = shop.coarse.move(
        coarse.expand(np.vstack([each.coordinates for each in answers])), shop.coarse.own_model
    )
    return [
        cold[i] if a.failure else functools.partial(shop.refine, rows[i], target)
        for i, a in enumerate(answers)
    ]
