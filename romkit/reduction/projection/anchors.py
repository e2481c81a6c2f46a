"""The few Jacobians that stand for all: far apart in the box, and at different times."""

from collections.abc import Sequence

import numpy as np

from romkit.full.linearisation import Linearisation
from romkit.full.model import FullModel, Snapshot
from romkit.snapshots.sampling import spread_out

# How many there are, unless training asks for more. One is not enough for a slender body.
USUAL = 4
# How far along its trajectory each one is. There are no more than these.
_PROGRESS = (1.0, 0.25, 0.75, 0.5, 0.0, 0.375, 0.625, 0.875)


class Anchors:
    """Chooses them as snapshots come. Those that have been chosen stay.

    Attributes:
        jacobians: The anchors.
        at_snapshots: The Jacobian halfway along each snapshot.
    """

    def __init__(self, model: FullModel) -> None:
        self.model, self.jacobians = model, list[Linearisation]()
        self.at_snapshots: list[Linearisation] = []

    def extend(self, snapshots: Sequence[Snapshot]) -> None:
        """Make up the usual number from all snapshots so far. A trajectory may give several."""
        for each in snapshots[len(self.at_snapshots) :]:
            self.at_snapshots.append(Linearisation(self.model, each, len(each.times) // 2))
        if len(self.jacobians) >= USUAL:
            return
        used = [i for i, each in enumerate(snapshots) if any(each is j.snapshot for j in self.jacobians)]
        order = spread_out(self.model.box, np.array([each.mu for each in snapshots]), USUAL, used)
        for index in np.resize(np.roll(order, -len(used)), USUAL):
            if len(self.jacobians) < USUAL:
                self.add(snapshots[index])

    def add(self, snapshot: Snapshot) -> bool:
        """Take one more from a snapshot. Return False if that would be nothing new, or one too many."""
        if len(self.jacobians) == len(_PROGRESS):
            return False
        step = round(_PROGRESS[len(self.jacobians)] * (len(snapshot.times) - 1))
        new = Linearisation(self.model, snapshot, step)
        if any(each.snapshot is snapshot and each.is_same(new) for each in self.jacobians):
            return False
        self.jacobians.append(new)
        return True

    def exchange(self, snapshots: Sequence[Snapshot]) -> list[Snapshot]:
        """Take each snapshot's more exact twin, if it has the same steps. Return those that are kept."""
        for old, new in zip([each.snapshot for each in self.at_snapshots], snapshots, strict=True):
            for each in (*self.at_snapshots, *self.jacobians):
                if each.snapshot is old and np.array_equal(old.times, new.times):
                    each.snapshot = new
        return [each.snapshot for each in self.at_snapshots]

    def release(self) -> None:
        """Free the factors that they have kept."""
        for each in self.jacobians:
            each.release()
