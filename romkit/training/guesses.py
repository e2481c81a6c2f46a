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


def coarse_prediction(
    shop: Workshop, coarse: Reducer, target: Full, points: np.ndarray, polish: bool
) -> Starts:
    """The solution of the coarse mesh's reduced model, interpolated.

    With `polish`, a full-order solve on that mesh corrects it first. That removes the ripples which a linear
    basis leaves near a front, and which would cost the fine mesh several factorisations.
    """
    assert shop.coarse is not None
    answers = coarse.answers(points)
    rows = shop.coarse.move(
        coarse.expand(np.vstack([each.coordinates for each in answers])), shop.coarse.own_model
    )

    def start(index: int) -> np.ndarray | None:
        if answers[index].failure:
            return None
        return (
            shop.from_below(points[index], target, rows[index])
            if polish
            else shop.refine(rows[index], target)
        )

    return [functools.partial(start, index) for index in range(len(points))]
