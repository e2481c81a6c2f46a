"""Tells which part of a reduced model causes its error: the basis, the test space or the quadrature."""

import enum
from dataclasses import dataclass

import numpy as np

from romkit.full.model import Snapshot
from romkit.reduction.reducer import Reducer
from romkit.reduction.unsampled import solve_unsampled

# A projection is sound while its error is within this many times the best in the basis.
BLAMELESS = 10.0
# The quadrature is at fault if the error is this many times smaller without it.
_SAMPLING = 2.0


class Fault(enum.StrEnum):
    """The parts of a reduced model; a step that only one of two models cuts; a form without a value."""

    BASIS = "basis"
    TEST_SPACE = "test space"
    QUADRATURE = "quadrature"
    TIME_STEP = "time step"
    FORM = "form"


@dataclass(frozen=True)
class Diagnosis:
    """Three relative errors at one snapshot. That of a solve that failed is infinite.

    Attributes:
        error: The model's.
        best: That of the best approximation in its basis.
        unsampled: That of the same projection on every entity, without a quadrature.
        other_steps: Whether that took other time steps than the snapshot.
        undefined: The part of the residual that had no value in that solve, if any.
    """

    snapshot: Snapshot
    error: float
    best: float
    unsampled: float
    other_steps: bool
    undefined: str = ""

    @property
    def fault(self) -> Fault:
        """The part that adds most to the error."""
        if self.undefined:
            return Fault.FORM
        if _SAMPLING * self.unsampled < self.error:
            return Fault.QUADRATURE
        if self.unsampled <= BLAMELESS * self.best:
            return Fault.BASIS
        return Fault.TIME_STEP if self.other_steps else Fault.TEST_SPACE

    def __str__(self) -> str:
        found = f"the error is {self.error:.1e}" if np.isfinite(self.error) else "the reduced solve fails"
        if self.undefined:
            return f"{found}: {self.undefined}"
        whole = f"{self.unsampled:.1e}" if np.isfinite(self.unsampled) else "no solution"
        others = f"without the quadrature: {whole}; the best in the basis: {self.best:.1e}"
        return f"{found} ({others}), so the {self.fault} is at fault"


def diagnose(reducer: Reducer, snapshot: Snapshot, error: float, best: float) -> Diagnosis:
    """Find out why the reducer's model has an `error` at a snapshot, and not the `best`. Collective."""
    answer, undefined = solve_unsampled(reducer, snapshot)
    other_steps = not (answer.failure or np.array_equal(answer.times, snapshot.times))
    return Diagnosis(snapshot, error, best, reducer.error(snapshot, answer), other_steps, undefined)
