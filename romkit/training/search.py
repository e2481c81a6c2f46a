"""The search for the parameters at which the reduced model is worst."""

from typing import Any

import numpy as np

from romkit.online.guess import distances
from romkit.training.sampling import apart_from, spread_out


class Search:
    """The paper's: every training parameter, by the dual norm of its residual.

    Attributes:
        values: The last indicator of each parameter. A reduced solve that failed has the worst.
        partial: Whether the last search gave up too early for its result to end training.
    """

    def __init__(self, reducer: Any, points: np.ndarray) -> None:
        self.reducer, self.points = reducer, points
        self.values = np.full(len(points), np.inf)
        self.partial = False

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        """Up to `count` of the rows `candidates`. `first` tells whether this is a run's first search."""
        self.evaluate(candidates)
        return self.pick(count, candidates)

    def evaluate(self, rows: np.ndarray) -> None:
        """Renew some of `values`."""
        answers = self.reducer.answers(self.points[rows])
        good = np.array([not each.failure for each in answers])
        self.values[rows] = np.inf
        if good.any():
            found = self.indicators([each for each in answers if not each.failure])
            self.values[rows[good]] = np.nan_to_num(found, nan=np.inf, posinf=np.inf)

    def indicators(self, answers: list[Any]) -> np.ndarray:
        """How bad each answer looks."""
        return self.reducer.indicators(answers)

    def pick(self, count: int, rows: np.ndarray) -> list[int]:
        """The largest values. A parameter near one already picked counts for less: one solve helps both."""
        box, values = self.reducer.model.box, np.minimum(self.values[rows], 1e300)
        unit = box.to_unit(self.points[rows])
        solved = box.to_unit(np.array([each.mu for each in self.reducer.snapshots]))
        gaps, chosen = distances(unit, solved).min(1) + 1e-12, []
        for _ in range(min(count, len(rows))):
            # Rounding keeps ties between symmetric parameters from depending on the partition.
            best = int(np.argmax(values >= values.max() * (1 - 1e-6)))
            chosen.append(int(rows[best]))
            values = values * np.minimum(distances(unit, unit[[best]])[:, 0] / gaps, 1.0) ** 2
            values[best] = -1.0
        return chosen


class LazySearch(Search):
    """Estimates relative errors, and skips parameters whose last estimate was already below the worst.

    Errors rarely grow as the basis does; `MARGIN` allows for some growth.
    """

    MARGIN = 1.5

    def indicators(self, answers: list[Any]) -> np.ndarray:
        return super().indicators(answers) * self.reducer.relative(answers)

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        target, self.partial, fresh = self.reducer.options.target, False, candidates[:0]
        if target and first and len(self.reducer.snapshots) <= count:
            # The first model is mostly far from done, and a few parameters show where well enough.
            few = spread_out(self.reducer.model.box, self.points[candidates], max(32, len(candidates) // 8))
            self.evaluate(fresh := np.sort(candidates[few]))
            self.partial = self.values[fresh].max() > 10 * target
            if self.partial:
                return self.pick(count, fresh)
        waiting = np.setdiff1d(candidates, fresh)
        waiting = waiting[np.argsort(-self.values[waiting], kind="stable")]
        size = max(8 * self.reducer.BLOCK, count, int(np.isinf(self.values[waiting]).sum()))
        while len(waiting):
            self.evaluate(waiting[:size])
            fresh, waiting = np.sort(np.concatenate([fresh, waiting[:size]])), waiting[size:]
            waiting = waiting[self.MARGIN * self.values[waiting] > self.values[fresh].max()]
        return self.pick(count, fresh)


class ScatteredSearch(LazySearch):
    """For trajectories, whose indicator costs a good part of a solve: it looks at the parameters that
    are farthest from all solved ones, and then climbs from the worst to its worst neighbour.

    That suits a smooth problem, which the corners nearly settle. One that needs a second search may have
    local peaks, and gets the lazy search of all parameters from then on.
    """

    def worst(self, count: int, candidates: np.ndarray, first: bool) -> list[int]:
        if not first:
            return super().worst(count, candidates, first)
        box, width = self.reducer.model.box, 2 * len(self.reducer.model.box.ranges)
        unit = box.to_unit(self.points[candidates])
        solved = np.array([each.mu for each in self.reducer.snapshots])
        new = apart_from(box, self.points[candidates], solved, max(2 * width, count))
        seen: list[int] = []
        while new:
            self.evaluate(candidates[new])
            seen += new
            best = seen[int(np.argmax(self.values[candidates[seen]]))]
            around = np.argsort(distances(unit, unit[[best]])[:, 0].round(6), kind="stable")[: width + 1]
            new = [int(each) for each in around if each not in seen]
        return self.pick(count, candidates[np.unique(seen)])
