"""Tells which part of a reduced model causes its error: the basis, the test space or the quadrature."""

import dataclasses
import enum
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from romkit.full.model import Snapshot
from romkit.linalg.inner import total
from romkit.online.residual import ReducedResidual
from romkit.online.solvers.equations import ReducedEquations
from romkit.reduction.reducer import Reducer

# A projection is sound while its error is within this many times the best in the basis.
BLAMELESS = 10.0
# The quadrature is at fault if the error is this many times smaller without it.
_SAMPLING = 2.0


class Fault(enum.StrEnum):
    """The parts of a reduced model; and a step that only one of the two models cuts."""

    BASIS = "basis"
    TEST_SPACE = "test space"
    QUADRATURE = "quadrature"
    TIME_STEP = "time step"


@dataclass(frozen=True)
class Diagnosis:
    """Three relative errors at one snapshot. That of a solve that failed is infinite.

    Attributes:
        error: The model's.
        best: That of the best approximation in its basis.
        unsampled: That of the same projection on every entity, without a quadrature.
        other_steps: Whether that took other time steps than the snapshot.
    """

    snapshot: Snapshot
    error: float
    best: float
    unsampled: float
    other_steps: bool

    @property
    def fault(self) -> Fault:
        """The part that adds most to the error."""
        if _SAMPLING * self.unsampled < self.error:
            return Fault.QUADRATURE
        if self.unsampled <= BLAMELESS * self.best:
            return Fault.BASIS
        return Fault.TIME_STEP if self.other_steps else Fault.TEST_SPACE

    def __str__(self) -> str:
        found = f"the error is {self.error:.1e}" if np.isfinite(self.error) else "the reduced solve fails"
        whole = f"{self.unsampled:.1e}" if np.isfinite(self.unsampled) else "no solution"
        others = f"without the quadrature: {whole}; the best in the basis: {self.best:.1e}"
        return f"{found} ({others}), so the {self.fault} is at fault"


def diagnose(reducer: Reducer, snapshot: Snapshot, error: float, best: float) -> Diagnosis:
    """Find out why the reducer's model has an `error` at a snapshot, and not the `best`. Collective."""
    model = reducer.model
    whole = dataclasses.replace(
        reducer.rom.residual,
        trial=model.layout.local(reducer.rows),
        test=model.layout.local(reducer.test).astype(float),
        forms=model.forms,
        laws=model.laws,
        exact=None,
        only_loads=False,
    )
    answer = reducer.steps_near(snapshot).follow(_WholeMesh(whole, model.comm), snapshot.mu)
    other_steps = not (answer.failure or np.array_equal(answer.times, snapshot.times))
    return Diagnosis(snapshot, error, best, reducer.error(snapshot, answer), other_steps)


class _WholeMesh(ReducedEquations):
    """Each rank has its own entities, and all have the same coordinates."""

    def __init__(self, reduced: ReducedResidual, comm: MPI.Comm) -> None:
        super().__init__(reduced)
        self.comm = comm

    def dot(self, local: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return total(self.comm, super().dot(local, vectors))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Nothing is spread. The first rank's value keeps all on one path."""
        return self.comm.bcast(values)

    def is_finite(self, value: float) -> bool:
        return self.comm.allreduce(bool(np.isfinite(value)), MPI.LAND)
