"""The basis as it grows, and the reduced model on it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError
from romkit.fem.model import Snapshot
from romkit.kernels.inputs import State
from romkit.online.reduced import Answer
from romkit.training.balance import balance
from romkit.training.clock import Clock
from romkit.training.lifting import find_lifting
from romkit.training.options import Options
from romkit.training.quadrature import Rule, fit
from romkit.training.restrict import sampled
from romkit.training.team import Team


class Reducer(ABC):
    """What steady and unsteady training share. The reduced model is built only when it is needed.

    Attributes:
        basis: (n, N) the orthonormal modes Z.
        carriers: The owned vectors of the other coordinates: the lifting's, and maybe the initial state.
        delta: The tolerance of the quadrature.
        rule: The last quadrature rule.
    """

    # Reduced solves that a rank takes at a time.
    BLOCK = 1
    # The default δ, as a share of the tolerance.
    DELTA = 0.1

    def __init__(self, model: Any, options: Options, clock: Clock, warm: bool) -> None:
        self.model, self.options, self.clock, self.warm = model, options, clock, warm
        self.inner, self.ranks = model.norm.inner, Team(model.comm, 1)
        model.norm.scales = model.test_norm.scales = None
        self.lifting, self.carriers = find_lifting(model)
        self.basis = np.empty((0, model.layout.owned))
        self.snapshots: list[Snapshot] = []
        self.delta = options.eq_tol or options.accuracy * self.DELTA
        self.rule: Rule | None = None

    @property
    def rows(self) -> np.ndarray:
        """The owned vector of each coordinate."""
        return np.vstack([self.basis, self.carriers])

    def add(self, snapshots: Sequence[Snapshot]) -> None:
        """Extend the basis by new solves."""
        with self.clock("rob"):
            if not self.snapshots:
                balance(self.model, snapshots)
            self._extend(snapshots)
        self.snapshots += snapshots
        vars(self).pop("rom", None)

    def tighten(self) -> None:
        """Ask more of the quadrature: the basis is not what limits the error."""
        self.delta = max(self.delta / 10, 1e-14)
        vars(self).pop("rom", None)

    @functools.cached_property
    def rom(self) -> Any:
        """The reduced model, on every rank."""
        return self._build()

    def answers(self, points: np.ndarray) -> list[Answer]:
        """Reduced solves, shared among the ranks."""
        return self.ranks.map_rows(functools.partial(self._solve, self.rom), points, self.BLOCK)

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Owned vectors from coordinates."""
        count = len(self.basis)
        vectors = coordinates[..., :count] @ self.basis
        if len(self.carriers):
            vectors += coordinates[..., count:] @ self.carriers
        return vectors

    def error(self, snapshot: Snapshot, answer: Answer) -> float:
        """The relative error, over the scheduled steps by their lengths. A failure's is infinite."""
        if answer.failure:
            return np.inf
        times, weights = self.model.reported()
        exact = snapshot.rows[np.searchsorted(snapshot.times, times)]
        gap = exact - self.expand(answer.coordinates[np.searchsorted(answer.times, times)])
        error, size = (np.sqrt(weights @ self.inner.norms(each) ** 2) for each in (gap, exact))
        # Where the solution is zero, the first snapshot's size stands in for its own.
        return float(error / max(size, 1e-8 * self._size))

    @abstractmethod
    def indicators(self, answers: Sequence[Answer]) -> np.ndarray:
        """The dual norm of the full residual of each converged answer."""

    @abstractmethod
    def finish(self, points: np.ndarray) -> tuple[Any, list[State]]:
        """The model to save, and states in coordinates on which to fit its outputs."""

    @abstractmethod
    def _extend(self, snapshots: Sequence[Snapshot]) -> None: ...

    @abstractmethod
    def _build(self) -> Any: ...

    def _solve(self, rom: Any, points: np.ndarray) -> list[Answer]:
        return rom.solve(points)

    @functools.cached_property
    def _size(self) -> float:
        return max(self.inner.norms(each.solution[-1:])[0] for each in self.snapshots) or 1.0

    def _homogeneous(self, snapshot: Snapshot) -> np.ndarray:
        """A solution less its lifting."""
        coefficients = self.lifting.coefficients(self.model.state(snapshot).constants)
        return (
            snapshot.solution - coefficients @ self.carriers[: coefficients.shape[1]]
        ) * ~self.model.conditions.fixed

    def _fit(self, matrix: np.ndarray) -> Rule:
        return fit(matrix, self.delta, self.model.comm, self.rule if self.warm else None)

    def _sample(self, rule: Rule, terms: Sequence[Any]) -> list[Any]:
        """Keep a rule, and return `terms` on its entities."""
        self.rule = rule
        if not self.rule.nnz:
            raise ConvergenceError("the empirical quadrature found no entity to sample")
        return [sampled(term, self.rule.weights[self.model.entities.columns(term)]) for term in terms]
