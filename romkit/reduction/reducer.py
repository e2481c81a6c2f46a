"""The basis as it grows, and the reduced model on it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romkit.errors import ConvergenceError
from romkit.full.model import Snapshot
from romkit.kernels.inputs import State
from romkit.kernels.subsets import T
from romkit.online.galerkin import Galerkin
from romkit.online.lspg import Lspg
from romkit.online.reduced import Answer
from romkit.reduction.balance import Balance
from romkit.reduction.lifting import find_lifting
from romkit.reduction.projection.riesz import TestSpace
from romkit.reduction.quadrature.rules import Rule, fit
from romkit.reduction.restrict import sampled
from romkit.reduction.settings import Goal
from romkit.snapshots.sampling import apart_from
from romkit.snapshots.solver import Full
from romkit.snapshots.team import Team

# Stands in for the size of a reduced solution that is zero, as a share of the smallest snapshot's.
_ZERO = 1e-6
_PROBES = 4


@dataclass(frozen=True)
class Method:
    """The parts that turn a basis into a reduced model.

    Attributes:
        test_space: How to extend the test space.
        warm: Whether NNLS starts from the last rule, and an unsteady EQ matrix only grows.
        partial: Whether a steady quadrature first tries a small part of a large mesh.
    """

    test_space: type[TestSpace]
    warm: bool = False
    partial: bool = False


class Reducer(ABC):
    """What steady and unsteady training share. The reduced model is built only when it is needed.

    Attributes:
        basis: (n, N) the orthonormal modes Z.
        known_vectors: The owned vectors of the other coordinates: the lifting's, and maybe the initial state.
        sizes: The norm of each snapshot.
        delta: The tolerance of the quadrature.
        rule: The last quadrature rule.
    """

    # Reduced solves that a rank takes at a time.
    BLOCK = 1
    # The default δ, as a share of the tolerance.
    DELTA = 0.1

    def __init__(self, model: Full, goal: Goal, method: Method) -> None:
        self.model, self.goal, self.method = model, goal, method
        self.inner, self.ranks = model.norm.inner, Team(model.comm, 1)
        self.balance = Balance(model, goal.accuracy)
        self.lifting, self.known_vectors = find_lifting(model)
        self.snapshots: list[Snapshot] = []
        self.delta = goal.delta or goal.accuracy * self.DELTA
        self.rule = Rule(np.zeros(len(model.entities.codes)), 0, 0, 0.0)
        self._start()

    @property
    def rows(self) -> np.ndarray:
        """The owned vector of each coordinate."""
        return np.vstack([self.basis, self.known_vectors])

    def add(self, snapshots: Sequence[Snapshot]) -> bool:
        """Extend the basis by new solves, and return whether it has changed."""
        self.snapshots += snapshots
        if rescaled := self.balance.update(snapshots):
            self._start()
        before, new = len(self.basis), self.snapshots[len(self.sizes) :]
        self.sizes += map(self.size, new)
        self._extend(new)
        for name in ("test", "rom"):
            vars(self).pop(name, None)
        return rescaled or len(self.basis) > before

    def tighten(self) -> None:
        """Ask more of the quadrature: the basis is not what limits the error."""
        self.delta = max(self.delta / 10, 1e-14)
        vars(self).pop("rom", None)

    @functools.cached_property
    def test(self) -> np.ndarray:
        """The test vectors."""
        return self._tested()

    @functools.cached_property
    def rom(self) -> Lspg | Galerkin:
        """The reduced model, on every rank."""
        return self._build()

    def answers(self, points: np.ndarray) -> list[Answer]:
        """Reduced solves, shared among the ranks."""
        # Building the model is collective, and the solves are not.
        _ = self.rom
        return self.ranks.map_rows(self._solve, points, self.BLOCK)

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Owned vectors from coordinates."""
        count = len(self.basis)
        vectors = coordinates[..., :count] @ self.basis
        if len(self.known_vectors):
            vectors += coordinates[..., count:] @ self.known_vectors
        return vectors

    def size(self, snapshot: Snapshot) -> float:
        """The norm of a solution, over the scheduled steps by their lengths."""
        return self._norm(self._reported(snapshot))

    def error(self, snapshot: Snapshot, answer: Answer) -> float:
        """The relative error of the worst field, over the scheduled steps by their lengths.

        A failure's is infinite.
        """
        if answer.failure or not np.isfinite(answer.coordinates).all():
            return np.inf
        steps = np.searchsorted(answer.times, self.model.reported()[0])
        exact = self._reported(snapshot)
        return self._relative(exact - self.expand(answer.coordinates[steps]), exact)

    def unevenness(self, solution: Snapshot | Answer) -> float:
        """How many times smaller than `tol` a solution's error must be in the norm of all fields together,
        for each of them to be within `tol`."""
        if self.model.norm.scales is None:
            return 1.0
        times, weights = self.model.reported()
        steps = np.searchsorted(solution.times, times)
        if isinstance(solution, Snapshot):
            return self.balance.unevenness(solution.rows[steps], weights)
        return self.balance.unevenness(self.expand(solution.coordinates[steps]), weights)

    def projection_error(self, snapshot: Snapshot) -> float:
        """The error of the best approximation in the basis."""
        steps = np.searchsorted(snapshot.times, self.model.reported()[0])
        gap = self.inner.deflate(self.basis, self._homogeneous(snapshot)[steps])
        return self._relative(gap, self._reported(snapshot))

    @abstractmethod
    def indicators(self, answers: Sequence[Answer]) -> np.ndarray:
        """The dual norm of the full residual of each converged answer."""

    @abstractmethod
    def relative(self, answers: Sequence[Answer]) -> np.ndarray:
        """What makes the indicators of large and small solutions comparable."""

    @abstractmethod
    def finish(self, points: np.ndarray) -> tuple[Lspg | Galerkin, list[State]]:
        """The model to save, and states in coordinates on which to fit its outputs."""

    @abstractmethod
    def _extend(self, snapshots: Sequence[Snapshot]) -> None: ...

    @abstractmethod
    def _build(self) -> Lspg | Galerkin: ...

    @abstractmethod
    def _tested(self) -> np.ndarray: ...

    def _solve(self, points: np.ndarray) -> list[Answer]:
        return self.rom.solve(points)

    def _start(self) -> None:
        """Forget all that depends on the scales of the fields."""
        self.basis, self.sizes = np.empty((0, self.model.layout.owned)), list[float]()

    @property
    def _smallest(self) -> float:
        """The least size of a snapshot that is not zero. It stands in for the size of one that is."""
        return min((each for each in self.sizes if each), default=1.0)

    def _or_zero(self, sizes: np.ndarray) -> np.ndarray:
        """The sizes of reduced solutions, to divide by."""
        return np.maximum(sizes, _ZERO * self._smallest)

    def _reported(self, snapshot: Snapshot) -> np.ndarray:
        return snapshot.rows[np.searchsorted(snapshot.times, self.model.reported()[0])]

    def _norm(self, rows: np.ndarray) -> float:
        return float(np.sqrt(self.model.reported()[1] @ self.inner.norms(rows) ** 2))

    def _relative(self, gap: np.ndarray, exact: np.ndarray) -> float:
        size, weights = self._norm(exact), self.model.reported()[1]
        if not size or self.model.norm.scales is None:
            return self._norm(gap) / (size or self._smallest)
        gaps, references = (
            self.balance.norms(gap, weights),
            self.balance.references(self.balance.norms(exact, weights)),
        )
        return float(np.max(gaps[references > 0] / references[references > 0]))

    def _dual_norms(self, residuals: np.ndarray) -> np.ndarray:
        return np.where(self.balance.stirs(residuals), np.inf, self.model.test_norm.dual_norms(residuals))

    def _homogeneous(self, snapshot: Snapshot) -> np.ndarray:
        """A solution less its lifting."""
        coefficients = self.lifting.coefficients(self.model.state(snapshot).constants)
        return (
            snapshot.solution - coefficients @ self.known_vectors[: coefficients.shape[1]]
        ) * ~self.model.conditions.fixed

    def _with_solved(self, points: np.ndarray, count: int) -> np.ndarray:
        """The solved parameters, which alone are sure to show every mode; then far-apart `points`, up to
        `count` in all."""
        solved = np.array([each.mu for each in self.snapshots])
        others = np.array([each for each in points if not (each == solved).all(1).any()])
        if count <= len(solved) or not len(others):
            return solved
        return np.vstack([solved, others[apart_from(self.model.box, others, solved, count - len(solved))]])

    def _probes(self) -> np.ndarray:
        """A few directions in the basis, along which a rule must keep the Jacobian."""
        if len(self.basis) <= _PROBES:
            return self.basis
        signs = [np.random.default_rng(each).choice([-1.0, 1.0], len(self.basis)) for each in range(_PROBES)]
        return np.array(signs) @ self.basis

    def _fit(self, matrix: np.ndarray) -> Rule:
        return fit(matrix, self.delta, self.model.comm, self.rule if self.method.warm else None)

    def _sample(self, rule: Rule, terms: Sequence[T]) -> list[T]:
        """Keep a rule, and return `terms` on its entities."""
        self.rule = rule
        if not self.rule.nnz:
            raise ConvergenceError("the empirical quadrature found no entity to sample")
        return [sampled(term, self.rule.weights[self.model.entities.columns(term)]) for term in terms]
