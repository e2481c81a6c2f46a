"""Notices a model that is worse than its basis allows, and mends the part that is at fault."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.reduction.diagnosis import BLAMELESS, Diagnosis, Fault, diagnose
from romkit.reduction.reducer import Reducer

# What the progress lines call each remedy. The journal keeps the keys.
REMEDIES = {
    "basis": "keeping smaller modes",
    "test space": "changing the test space",
    "quadrature": "tightening the quadrature",
    "no quadrature": "sampling every entity",
}
# At a parameter that it has not seen, the basis should do if its best error is this share of the tolerance.
_ENOUGH = 1 / 3
# A projection that magnifies the best error more than this is changed before the basis is.
_UNSTABLE = 100.0


class Repairs:
    """Looks for errors above `tol`. Its methods are collective.

    Attributes:
        applied: How often each remedy has been.
    """

    def __init__(
        self, reducer: Reducer, tol: float, build: Callable[[], None], say: Callable[[str], None]
    ) -> None:
        """`build` brings the reducer's model up to date, and `say` prints a line of progress."""
        self.reducer, self.tol, self.build, self.say = reducer, tol, build, say
        self.applied = Counter[str]()

    def at_unseen(self, snapshots: Sequence[Snapshot]) -> Diagnosis | None:
        """The worst trouble at solves that have yet to join the basis, if there is any."""
        return self._worst(snapshots, lambda error, best: best < _ENOUGH * self.tol)

    def at_solved(self, snapshots: Sequence[Snapshot]) -> Diagnosis | None:
        """The same at solves that have joined it. Under a limit on modes, it may not hold them."""
        is_full = len(self.reducer.basis) == self.reducer.goal.modes
        return self._worst(snapshots, lambda error, best: error > BLAMELESS * best or not is_full)

    def mend(self, found: Diagnosis) -> str | None:
        """Apply the first remedy for a fault that is not used up, and return it."""
        remedy = next((each for each in self._suited(found) if self.apply(each, found.snapshot)), None)
        action = "no remedy is left" if remedy is None else REMEDIES[remedy]
        self.say(f"at {self.reducer.model.box.describe(found.snapshot.mu)}, {found}; {action}")
        return remedy

    def apply(self, remedy: str, snapshot: Snapshot) -> bool:
        """Apply one, for trouble at a snapshot. Return False if it is used up."""
        reducer = self.reducer
        if remedy == "basis":
            done = reducer.refine()
        elif remedy == "test space":
            done = reducer.widen(snapshot)
        elif remedy == "quadrature":
            done = reducer.tighten()
        else:
            done = reducer.sample_all()
        self.applied[remedy] += done
        return done

    def _worst(
        self, snapshots: Sequence[Snapshot], counts: Callable[[float, float], bool]
    ) -> Diagnosis | None:
        self.build()
        reducer = self.reducer
        errors = list(map(reducer.error, snapshots, reducer.answers(np.array([s.mu for s in snapshots]))))
        for index in sorted(range(len(errors)), key=lambda i: -errors[i]):
            error, snapshot = errors[index], snapshots[index]
            if error > self.tol and counts(error, best := reducer.projection_error(snapshot)):
                return diagnose(reducer, snapshot, error, best)
        return None

    def _suited(self, found: Diagnosis) -> Iterator[str]:
        if found.fault is Fault.BASIS:
            yield "basis"
        elif found.fault is Fault.QUADRATURE:
            # A rule that has missed its tolerance would miss a smaller one too.
            if self.reducer.rule.reached:
                yield "quadrature"
            if self.reducer.can_sample_all:
                yield "no quadrature"
        else:
            # A stable projection magnifies the best error by a fixed factor, so a finer basis helps as well.
            lead = self.applied["basis"] - self.applied["test space"]
            lead += found.unsampled > _UNSTABLE * found.best
            first = math.isinf(found.unsampled) or lead > 0
            yield from ("test space", "basis") if first else ("basis", "test space")
