"""Algorithm 1, the weak greedy loop, for steady and unsteady problems."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from romkit.full.model import Snapshot


class Parts(Protocol):
    """What a strategy supplies to the loop."""

    @property
    def tol(self) -> float | None:
        """The error at which to stop, if any."""

    def start(self) -> np.ndarray:
        """The initial sample."""

    def search(self) -> np.ndarray:
        """The parameters with the largest error indicator."""

    def solve(self, points: np.ndarray) -> list[Snapshot]:
        """The full-order solutions that could be found."""

    def check(self, snapshots: list[Snapshot]) -> float:
        """The largest true error of the reduced model at new snapshots."""

    def confirm(self, snapshots: list[Snapshot], tol: float) -> tuple[list[Snapshot], bool]:
        """After a check that passed: further solves where the error may be larger, and whether it is not."""

    def update(self, snapshots: list[Snapshot]) -> None:
        """Extend the basis, the test space and the quadrature."""

    def validate(self) -> bool:
        """After a confirmation: whether the finished model holds at many others. It may lower `tol`."""

    def limit(self) -> str | None:
        """Why no further iteration may start, if so."""


def weak_greedy(parts: Parts) -> Iterator[str | None]:
    """Train, and yield after each update: None, and at last the reason for stopping."""
    parts.update(parts.solve(parts.start()))
    while not (reason := parts.limit()):
        yield None
        snapshots = parts.solve(parts.search())
        error, further, reached = parts.check(snapshots), list[Snapshot](), False
        if (tol := parts.tol) is not None and error < tol:
            further, reached = parts.confirm(snapshots, tol)
        parts.update(snapshots + further)
        if reached and parts.validate():
            reason = "tolerance"
            break
    yield reason
