"""What Newton's method asks of the equations that it solves."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

# Stands in for a size of zero. Its square is still a number.
TINY = 1e-150


@dataclass(frozen=True)
class Verdict:
    """A test that factors have passed: the `pattern` of its push, their `response`, and their `excess`."""

    pattern: np.ndarray
    response: np.ndarray
    excess: float


class System(ABC):
    """Equations R(u) = 0, with an approximate inverse of their Jacobian.

    Attributes:
        patience: How many iterations cost as much as one factorisation.
        strict: Whether only exact factors, made at the root itself, may say that it is one.
        factorised: Whether `solve` has a factorisation worth trying.
        excess: How far its corrections were last seen to understate the error.
        verdict: Its last test, if it has had one.
        has_past: Whether there were earlier steps.
        peak: The largest absolute value that each unknown had in those.
        noise: The share of that below which round-off has been seen to stop the iteration.
        iterations: Back-substitutions so far.
        factorisations: Factorisations so far.
    """

    patience, strict = 25.0, False
    factorised, excess = False, 1.0
    verdict: Verdict | None = None
    peak, noise = np.empty(0), 0.0
    has_past = False
    iterations = factorisations = 0

    @abstractmethod
    def residual(self, u: np.ndarray) -> np.ndarray:
        """R(u). It may hold NaN."""

    @abstractmethod
    def factorise(self) -> bool:
        """Factorise the Jacobian at the last residual's u. Return False if it is singular or not finite."""

    @abstractmethod
    def solve(self, residual: np.ndarray) -> np.ndarray:
        """Apply the factorisation."""

    @abstractmethod
    def magnitude(self, u: np.ndarray, tol: float) -> np.ndarray:
        """For each unknown, the change in it alone that is a relative error of one in its field.

        A field that is only round-off gets the size at which that round-off is below `tol`.
        """

    @abstractmethod
    def typical(self, u: np.ndarray) -> np.ndarray:
        """A typical value of each unknown."""

    @abstractmethod
    def pattern(self, u: np.ndarray) -> np.ndarray:
        """A push in units of `typical`, of about one, with a part in every direction that u may take."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the ranks that share u."""
        return values

    def rounded(self) -> bool:
        """Whether the factors only approximate the Jacobian that they were made from."""
        return False

    def distrust(self) -> None:  # noqa: B027
        """Hear that new factors have failed a test. The next ones should not be `rounded`."""

    def remember(self, u: np.ndarray) -> None:
        """Hear of the solution of a step."""
        self.peak, self.has_past = np.maximum(self.peak if self.has_past else 0.0, np.abs(u)), True

    def renew(self) -> bool:
        """Factorise, and count it."""
        self.factorisations += 1
        self.factorised, self.excess, self.verdict = self.factorise(), 1.0, None
        return self.factorised

    def correction(self, u: np.ndarray) -> np.ndarray:
        """The step from u, with the factorisation at hand."""
        self.iterations += 1
        return -self.solve(self.residual(u))
