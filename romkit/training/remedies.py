"""Notices a model that is worse than its basis allows, and mends the part that is at fault."""

import enum
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.reduction.diagnosis import BLAMELESS, Diagnosis, Fault, diagnose
from romkit.reduction.reducer import Reducer
from romkit.training.journal import Round

# At a parameter that it has not seen, the basis should do if its best error is this share of the tolerance.
_ENOUGH = 1 / 3
# A projection that magnifies the best error more than this is changed before the basis is.
_UNSTABLE = 100.0


class Remedy(enum.StrEnum):
    """By their names in the journal and the summary."""

    BASIS = "basis"
    ADJOINT = "adjoint"
    ANCHOR = "anchor"
    QUADRATURE = "quadrature"
    NO_QUADRATURE = "no quadrature"


_ACTIONS = {
    Remedy.BASIS: "keeping smaller modes",
    Remedy.ADJOINT: "changing to the adjoint test space",
    Remedy.ANCHOR: "adding the Jacobian there to the test space",
    Remedy.QUADRATURE: "tightening the quadrature",
    Remedy.NO_QUADRATURE: "sampling every entity",
    None: "no remedy is left",
}


class Repairs:
    """Looks for errors above `tol`. Its methods are collective.

    Attributes:
        unseen: The trouble that this iteration has found at new parameters, until it is mended.
        solved: The trouble that remains at solved ones.
    """

    def __init__(
        self, reducer: Reducer, tol: float, build: Callable[[], None], say: Callable[[str], None]
    ) -> None:
        """`build` brings the reducer's model up to date, and `say` prints a line of progress."""
        self.reducer, self.tol, self.build, self.say = reducer, tol, build, say
        self.unseen: Diagnosis | None = None
        self.solved: Diagnosis | None = None
        self._applied = Counter[Remedy]()

    def examine(self, snapshots: Sequence[Snapshot], are_cheap: bool) -> None:
        """Look for trouble at solves that have yet to join the basis. Where solves `are_cheap`, more of them
        mend a basis with fewer modes than keeping smaller ones does."""

        def counts(error: float, best: float) -> bool:
            return best < _ENOUGH * self.tol and (not are_cheap or error > BLAMELESS * best)

        self.unseen = self._worst(snapshots, counts)

    def follow_up(self, snapshots: Sequence[Snapshot], record: Round, stalled: bool) -> None:
        """Once those have joined it: mend what is wrong, or do again what the record says was done.

        `stalled` tells that they added no mode.
        """
        if record.remedies is None:
            if self.unseen is not None and self._mend(self.unseen, record):
                self.unseen = None
            self.review(snapshots, record)
            return
        solved = {tuple(each.mu): each for each in self.reducer.snapshots}
        for name, mu in record.remedies:
            # A lower limit on solves may have left that one out.
            self._apply(Remedy(name), solved.get(tuple(mu), self.reducer.snapshots[-1]))

    def review(self, snapshots: Sequence[Snapshot], record: Round) -> None:
        """Mend the model until it meets the tolerance at some of its own snapshots, or cannot."""

        def counts(error: float, best: float) -> bool:
            return error > BLAMELESS * best or not self.reducer.is_full

        record.remedies, self.solved = record.remedies or [], None
        while snapshots:
            self.solved = self._worst(snapshots, counts)
            if self.solved is None or not self._mend(self.solved, record):
                break
        record.unmended, record.modes = self.solved is not None, len(self.reducer.basis)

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

    def _mend(self, found: Diagnosis, record: Round) -> bool:
        """Apply the first remedy for a fault that is not used up. Return False if there is none."""
        remedy = next((each for each in self._suited(found) if self._apply(each, found.snapshot)), None)
        self.say(f"at {self.reducer.model.box.describe(found.snapshot.mu)}, {found}; {_ACTIONS[remedy]}")
        if remedy is not None:
            record.remedies = [*(record.remedies or []), (remedy.value, found.snapshot.mu.tolist())]
        return remedy is not None

    def _apply(self, remedy: Remedy, snapshot: Snapshot) -> bool:
        reducer = self.reducer
        done = {
            Remedy.BASIS: reducer.refine,
            Remedy.ADJOINT: reducer.leave_galerkin,
            Remedy.ANCHOR: lambda: reducer.add_anchor(snapshot),
            Remedy.QUADRATURE: reducer.tighten,
            Remedy.NO_QUADRATURE: reducer.sample_all,
        }[remedy]()
        self._applied[remedy] += done
        return done

    def _suited(self, found: Diagnosis) -> Iterator[Remedy]:
        if found.fault in (Fault.BASIS, Fault.FORM):
            yield Remedy.BASIS
        elif found.fault is Fault.QUADRATURE:
            # A rule that has missed its tolerance would miss a smaller one too.
            if self.reducer.rule.reached:
                yield Remedy.QUADRATURE
            if self.reducer.can_sample_all:
                yield Remedy.NO_QUADRATURE
        elif self.reducer.test_space.keeps_energy:
            yield from (Remedy.BASIS, Remedy.ADJOINT)
        elif found.fault is Fault.TIME_STEP:
            # An unstable projection makes steps fail too.
            yield Remedy.ADJOINT
        else:
            # A stable one magnifies the best error by a fixed factor, so a finer basis helps as well.
            lead = self._applied[Remedy.BASIS] - self._applied[Remedy.ADJOINT] - self._applied[Remedy.ANCHOR]
            lead += found.unsampled > _UNSTABLE * found.best
            if lead <= 0 and math.isfinite(found.unsampled):
                yield Remedy.BASIS
            yield from (Remedy.ADJOINT, Remedy.ANCHOR, Remedy.BASIS)


class QuadratureRepairs(Repairs):
    """Leaves the paper's basis and test space as they are, and looks only once the basis stops growing."""

    def examine(self, snapshots: Sequence[Snapshot], are_cheap: bool) -> None:
        pass

    def follow_up(self, snapshots: Sequence[Snapshot], record: Round, stalled: bool) -> None:
        super().follow_up(snapshots if stalled else [], record, stalled)

    def _suited(self, found: Diagnosis) -> Iterator[Remedy]:
        if found.fault is Fault.QUADRATURE:
            yield from super()._suited(found)
