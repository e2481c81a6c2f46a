"""The search for the parameters at which the reduced model is worst."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.online.guess import distances
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import spread_out

# An estimate above all that were checked may understate its error this many times more than they did.
_UNCHECKED = 3.0
# An error below this share of the tolerance is lost in that of the full-order solve.
_RESOLVED = 1e-2
# A sample is this share of the parameters, or so many. A first search ends there at so many tolerances.
_SAMPLE, _FEWEST, _FAR = 1 / 8, 32, 10
# Errors rarely grow as the basis does. A lazy search allows for this much, and looks at so many blocks.
_GROWTH, _AT_ONCE = 1.5, 8
# Values this near each other tie, so that symmetric parameters are chosen alike on any partition.
_TIE = 1e-6
_RUNNERS_UP = 4
# Stand in for the value of a solve that failed, and for the distance of a solved parameter from itself.
_WORST, _APART = 1e300, 1e-12


class Search:
    """The paper's: every training parameter, by the dual norm of its residual.

    Attributes:
        indicators: The last indicator of each parameter. A reduced solve that failed has the worst.
        estimates: The same, scaled to be about proportional to the relative error.
    """

    def __init__(self, reducer: Reducer, points: np.ndarray) -> None:
        self.reducer, self.points = reducer, points
        self.indicators, self.estimates, self._unevenness = np.full((3, len(points)), np.inf)
        # The version of the model for which each was found.
        self._dates = np.full(len(points), -1)

    @property
    def values(self) -> np.ndarray:
        """What this search ranks by."""
        return self.indicators

    @property
    def breadth(self) -> int:
        """About how many parameters a search looks at."""
        return len(self.points)

    def failures(self) -> tuple[int, int]:
        """How many reduced solves of the present model have failed in searches, and of how many."""
        answers = self.reducer.answers(self.points[self._dates == self.reducer.version])
        return sum(bool(each.failure) for each in answers), len(answers)

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        """Up to `count` of the rows `candidates`. `first` tells whether this is a run's first search."""
        self.evaluate(candidates)
        return self.pick(count, candidates, _times(self.values[candidates]))

    def suspects(
        self, count: int, candidates: np.ndarray, checked: Sequence[Snapshot], tol: float
    ) -> list[int]:
        """Up to `count` of the rows `candidates` at which the relative error may be above `tol`, although
        it is below at the `checked` solves. Those tell how much error an estimate stands for.

        It looks at every candidate, whatever the search has skipped, and however it ranks.
        """
        self.evaluate(candidates)
        points = np.array([each.mu for each in checked])
        errors = np.array(list(map(self.reducer.error, checked, self.reducer.answers(points))))
        known = self._measure(points)[1] * np.array([self.reducer.unevenness(each) for each in checked])
        # A solution that is zero is met by any model.
        telling = (
            (known > 0) & np.isfinite(known) & [self.reducer.measures.size(each) > 0 for each in checked]
        )
        # A field that is small at some parameter asks for more there. So does, falsely, one that is zero.
        for estimates in (self.estimates, self.estimates * self._unevenness):
            doubtful = estimates > 0
            if telling.any():
                margins = np.where(estimates > known[telling].max(), _UNCHECKED, 1.0)
                worth = np.max(np.maximum(errors[telling], _RESOLVED * tol) / known[telling])
                doubtful = estimates >= tol / np.maximum(margins * worth, self.reducer.indicator.least_worth)
            if doubtful[candidates].any():
                rows = candidates[doubtful[candidates]]
                return self.pick(count, rows, _times(estimates[rows]))
        return []

    def runners_up(self, candidates: np.ndarray, chosen: Sequence[int]) -> list[list[float]]:
        """After `suspects`: the few parameters that look worst among the rows that it has not `chosen`."""
        rows = np.setdiff1d(candidates, chosen)
        found = self.pick(_RUNNERS_UP, rows, _times(self.estimates[rows])) if len(rows) else []
        return self.reducer.model.comm.bcast(self.points[found].tolist())

    def evaluate(self, rows: np.ndarray) -> None:
        """Renew those of some indicators and estimates that are an earlier model's."""
        rows = rows[self._dates[rows] != self.reducer.version]
        self.indicators[rows], self.estimates[rows], self._unevenness[rows] = self._measure(self.points[rows])
        self._dates[rows] = self.reducer.version

    def _measure(self, points: np.ndarray) -> np.ndarray:
        """The indicators, the estimates, and `Reducer.unevenness`."""
        reducer, found = self.reducer, np.full((3, len(points)), np.inf)
        answers = reducer.answers(points)
        if good := [each for each in answers if not each.failure]:
            rows = (*reducer.estimate(good), list(map(reducer.unevenness, good)))
            found[:, [not each.failure for each in answers]] = rows
        return np.nan_to_num(found, nan=np.inf, posinf=np.inf)

    def sample(self, rows: np.ndarray) -> np.ndarray:
        """A small share of some rows, spread over the box. Those that have been looked at come first."""
        size, seen = max(_FEWEST, round(_SAMPLE * len(rows))), np.flatnonzero(self._dates[rows] >= 0).tolist()
        if len(seen) >= size:
            return rows[seen[:size]]
        return np.sort(rows[spread_out(self.reducer.model.box, self.points[rows], size, seen)])

    def pick(self, count: int, rows: np.ndarray, discounted: Callable[[np.ndarray], np.ndarray]) -> list[int]:
        """The rows with the largest values. One near a row already picked counts for less, since one solve
        helps both. `discounted` gives the values, each times its factor."""
        box, factors = self.reducer.model.box, np.ones(len(rows))
        unit = box.to_unit(self.points[rows])
        solved = box.to_unit(np.array([each.mu for each in self.reducer.snapshots]))
        gaps, chosen = distances(unit, solved).min(1) + _APART, list[int]()
        for _ in range(min(count, len(rows))):
            values = discounted(factors)
            values[chosen] = -1.0
            chosen.append(int(np.argmax(values >= values.max() * (1 - _TIE))))
            factors = factors * np.minimum(distances(unit, unit[chosen[-1:]])[:, 0] / gaps, 1.0) ** 2
        return rows[chosen].tolist()


def _times(values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return functools.partial(np.multiply, np.minimum(values, _WORST))


class RelativeSearch(Search):
    """Ranks by the estimates of the relative error."""

    @property
    def values(self) -> np.ndarray:
        return self.estimates


class LazySearch(RelativeSearch):
    """Skips parameters whose last estimate was already below the worst. That pays in a run of many
    iterations. `suspects` looks at them all before training may end."""

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        def discounted(factors: np.ndarray) -> np.ndarray:
            while True:
                values = _times(self.values[candidates])(factors)
                stale = self._dates[candidates] != self.reducer.version
                waiting = np.flatnonzero(stale & (_GROWTH * values > values[~stale].max(initial=-1.0)))
                if not len(waiting):
                    return np.where(stale, 0.0, values)
                size = max(_AT_ONCE * self.reducer.BLOCK, np.isinf(self.values[candidates[waiting]]).sum())
                self.evaluate(candidates[waiting[np.argsort(-values[waiting], kind="stable")[:size]]])

        return self.pick(count, candidates, discounted)


class PooledSearch(LazySearch):
    """Keeps to a sample of a large set until `suspects` has looked at all. Reduced trajectories are slow, so
    for them a few dozen are a large set."""

    # In a smaller set, the sample would save less than its poorer choices cost.
    LARGE = 2 * _FEWEST

    @property
    def breadth(self) -> int:
        return round(_SAMPLE * len(self.points)) if self._is_pooled else len(self.points)

    @property
    def _is_pooled(self) -> bool:
        return self.reducer.goal.targeted and len(self.points) > self.LARGE

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        if self._is_pooled:
            candidates = np.union1d(self.sample(candidates), candidates[self._dates[candidates] >= 0])
        return super().worst(count, candidates, first)


class SampledSearch(PooledSearch):
    """The first model of a steady problem is mostly far from done, and then a few parameters show where well
    enough."""

    LARGE = 256

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        goal = self.reducer.goal
        if goal.targeted and first and len(self.reducer.snapshots) <= count:
            few = self.sample(candidates)
            self.evaluate(few)
            if self.values[few].max() > _FAR * goal.accuracy:
                return self.pick(count, few, _times(self.values[few]))
        return super().worst(count, candidates, first)
