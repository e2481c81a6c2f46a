"""The basis as it grows, and the reduced model on it."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from romkit.errors import ConvergenceError
from romkit.full.model import FullModel, Snapshot
from romkit.kernels.exact import ExactTerm
from romkit.kernels.inputs import State
from romkit.kernels.subsets import T, chunks
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.online.solvers.steady import OneStep
from romkit.online.solvers.unsteady import TimeSteps
from romkit.progress import report_share
from romkit.reduction.balance import Balance
from romkit.reduction.exact import Split
from romkit.reduction.lifting import find_lifting
from romkit.reduction.measures import Measures
from romkit.reduction.projection.anchors import Anchors
from romkit.reduction.projection.base import TestSpace
from romkit.reduction.projection.indicators import ResidualIndicator
from romkit.reduction.quadrature.rules import Rule, every_entity, fit, is_crowded
from romkit.reduction.restrict import sampled
from romkit.reduction.settings import Goal
from romkit.snapshots.sampling import apart_from
from romkit.snapshots.team import Team

_PROBES = 4
# A rank takes the reduced solves of a search in about so many blocks.
_SHARES = 16
# A remedy divides a tolerance by this, and is used so many times at most.
_TIGHTER, _TIMES = 10.0, 3
_SMALLEST_DELTA = 1e-14
# All entities are affordable if a rule has this share of them already, or if they are no more than so many.
_DENSE, _FEW = 0.1, 2000


@dataclass(frozen=True)
class Method:
    """The parts that turn a basis into a reduced model.

    Attributes:
        test_space: How to choose Ψ.
        indicator: How to estimate an error.
        warm: Whether NNLS starts from the last rule, and an unsteady EQ matrix only grows.
        partial: Whether a steady quadrature is fitted to a part of G.
        gives_up_crowded: Whether every entity takes the place of a rule that `is_crowded`. A sketched rule
            needs this.
        exact: Whether polynomial terms are reduced exactly, and only the rest gets a quadrature.
        law_points: Whether the finished model keeps its laws on only some points of their sampled entities.
    """

    test_space: type[TestSpace]
    indicator: type[ResidualIndicator] = ResidualIndicator
    warm: bool = False
    partial: bool = False
    gives_up_crowded: bool = False
    exact: bool = False
    law_points: bool = False


class Reducer(ABC):
    """What steady and unsteady problems share. Its methods are collective, and build only what is asked for.

    Attributes:
        basis: (n, N) the orthonormal modes Z.
        known_vectors: The owned vectors of the other coordinates: the lifting's, and maybe the initial state.
        split: Which terms are exact, and which are sampled.
        delta: The tolerance of the quadrature.
        samples_all: Whether the quadrature has been given up.
        rule: The last quadrature rule.
        version: Counts the changes to the model.
    """

    # Reduced solves that a rank takes at a time, and answers whose residuals are assembled together.
    BLOCK, TOGETHER = 1, 1
    # The default δ, as a share of the tolerance.
    DELTA = 0.1
    _test: np.ndarray | None
    _rom: Reduced | None
    _indicated: int
    _probed: ExactTerm | None

    def __init__(self, model: FullModel, goal: Goal, method: Method) -> None:
        self.model, self.goal, self.method = model, goal, method
        self.inner, self.ranks = model.norm.inner, Team(model.comm, 1)
        self.balance, self.anchors = Balance(model, goal.accuracy), Anchors(model)
        self.test_space = method.test_space(model, self.balance, self.anchors)
        self.indicator = method.indicator(model, self.anchors)
        self.lifting, self.known_vectors = find_lifting(model)
        self.snapshots: list[Snapshot] = []
        self.delta, self.samples_all = goal.delta or goal.accuracy * self.DELTA, False
        self._use(Split.of(model, 2) if method.exact else Split(None, model))
        self.version = self._refined = self._tightened = 0
        self._start()
        self._outdate()

    @property
    def rows(self) -> np.ndarray:
        """The owned vector of each coordinate."""
        return np.vstack([self.basis, self.known_vectors])

    @property
    def test(self) -> np.ndarray:
        """Ψ as owned vectors."""
        if self._test is None:
            self._test = self._as_stored(self.test_space.update(self.snapshots, self.basis))
        return self._test

    @property
    def rom(self) -> Reduced:
        """The reduced model, on every rank."""
        if self._rom is None:
            if not self.split.is_affordable(len(self.basis) + len(self.known_vectors), len(self.test)):
                self._use(Split.of(self.model, 1))
            self._rom = self._build()
        return self._rom

    @property
    def can_sample_all(self) -> bool:
        """Whether a model without a quadrature would still be worth having."""
        return self.model.comm.allreduce(len(self.rule.weights)) <= max(self.rule.nnz / _DENSE, _FEW)

    @property
    def is_full(self) -> bool:
        """Whether the basis has as many modes as it may."""
        return len(self.basis) == self.goal.modes

    @property
    def fineness(self) -> float:
        """The factor on the size below which a part of a snapshot adds no mode."""
        return _TIGHTER**-self._refined

    def add(self, snapshots: Sequence[Snapshot]) -> bool:
        """Extend the basis by new solves, and return whether it has changed."""
        self.snapshots += snapshots
        self.anchors.extend(self.snapshots)
        if rescaled := self.balance.update(snapshots):
            self._start()
        before, new = len(self.basis), self.snapshots[len(self.measures.sizes) :]
        self.measures.sizes += map(self.measures.size, new)
        self._extend(new)
        self._outdate()
        return rescaled or len(self.basis) > before

    def refine(self) -> bool:
        """Take smaller parts of the snapshots into the basis. Return False if none are left to take."""
        before, first = len(self.basis), self._refined
        while self._refined < _TIMES and not self.is_full:
            self._refined += 1
            self._extend_again()
            if len(self.basis) > before:
                self._outdate()
                return True
        self._refined = first
        return False

    def sharpen(self, accuracy: float, snapshots: Sequence[Snapshot]) -> None:
        """Aim at a smaller error, with the same `snapshots` or with more exact ones. Earlier modes stay."""
        factor, goal = accuracy / self.goal.accuracy, self.goal
        self.goal = dataclasses.replace(goal, accuracy=accuracy, delta=goal.delta and factor * goal.delta)
        self.delta = max(factor * self.delta, _SMALLEST_DELTA)
        self.snapshots = self.anchors.exchange(snapshots)
        self._extend_again()
        self._outdate()

    def leave_galerkin(self) -> bool:
        """See `TestSpace`."""
        if changed := self.test_space.leave_galerkin():
            self._outdate()
        return changed

    def add_anchor(self, snapshot: Snapshot) -> bool:
        """See `TestSpace`."""
        if changed := self.test_space.add_anchor(snapshot):
            self._outdate()
        return changed

    def tighten(self) -> bool:
        """Ask more of the quadrature. Return False if that has been done too often."""
        if self._is_whole or self._tightened == _TIMES or self.delta <= _SMALLEST_DELTA:
            return False
        self.delta, self._tightened = self.delta / _TIGHTER, self._tightened + 1
        self._outdate(test=False)
        return True

    def sample_all(self) -> bool:
        """Give up the quadrature. Return False if that has been done already."""
        if changed := not self._is_whole:
            self.samples_all = True
            self._outdate(test=False)
        return changed

    def answers(self, points: np.ndarray) -> list[Answer]:
        """Reduced solves, shared among the ranks. Each is done once for each version of the model."""
        # Building the model is collective, and the solves are not.
        _ = self.rom
        missing = points[[tuple(mu) not in self._answers for mu in points]]
        if len(missing):
            self._answers |= {tuple(a.mu): a for a in self._shared(self._solve, missing)}
        return [self._answers[tuple(mu)] for mu in points]

    def answers_of(self, rom: Reduced, points: np.ndarray) -> list[Answer]:
        """The same for the model of `finish`."""
        return self.answers(points) if rom is self.rom else self._shared(rom.solve, points)

    def estimate(self, answers: Sequence[Answer]) -> np.ndarray:
        """A row of indicators and one of estimates of the relative error, for answers that converged."""
        if self._indicated != self.version:
            self.indicator.update(self.snapshots, self.basis)
            self._indicated, self._probed = self.version, self._exact_probes()
        size = self.TOGETHER if self._probed is None else self.TOGETHER**2
        found = []
        for part in chunks(len(answers), size):
            report_share("error indicators", part.start, len(answers))
            found.append(self._estimate(answers[part]))
        return np.hstack(found)

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Owned vectors from coordinates."""
        count = len(self.basis)
        vectors = coordinates[..., :count] @ self.basis
        if len(self.known_vectors):
            vectors += coordinates[..., count:] @ self.known_vectors
        return vectors

    def error(self, snapshot: Snapshot, answer: Answer, steps: int | None = None) -> float:
        """The relative error of the worst field, over all scheduled `steps` or the first, by their lengths.

        A failure's is infinite.
        """
        if answer.failure or not np.isfinite(answer.coordinates).all():
            return np.inf
        exact = self.measures.reported(snapshot)[:steps]
        found = self.expand(answer.coordinates[self.measures.steps(answer)[:steps]])
        return self.measures.relative(exact - found, exact)

    def unevenness(self, solution: Snapshot | Answer) -> float:
        """How many times smaller than `tol` a solution's error must be in the norm of all fields together,
        for each of them to be within `tol`."""
        if self.model.norm.scales is None:
            return 1.0
        steps, weights = self.measures.steps(solution), self.model.reported()[1]
        if isinstance(solution, Snapshot):
            return self.balance.unevenness(solution.rows[steps], weights)
        return self.balance.unevenness(self.expand(solution.coordinates[steps]), weights)

    def projection_error(self, snapshot: Snapshot) -> float:
        """The error of the best approximation in the basis."""
        gap = self.inner.deflate(self.basis, self._homogeneous(snapshot)[self.measures.steps(snapshot)])
        return self.measures.relative(gap, self.measures.reported(snapshot))

    @abstractmethod
    def finish(self, points: np.ndarray) -> tuple[Reduced, list[State]]:
        """The model to save, and states in coordinates on which to fit its outputs."""

    def further_states(self, rom: Reduced) -> list[State]:
        """More of those, if they are cheap."""
        return []

    @abstractmethod
    def steps_near(self, snapshot: Snapshot) -> OneStep | TimeSteps:
        """The model's steps; where they take a guess, with the best one for a snapshot."""

    @abstractmethod
    def _extend(self, snapshots: Sequence[Snapshot]) -> None: ...

    @abstractmethod
    def _build(self) -> Reduced: ...

    @abstractmethod
    def _rule(self) -> Rule: ...

    @property
    def _is_whole(self) -> bool:
        is_given_up = self.method.gives_up_crowded and is_crowded(self.rule, self.model.comm)
        return self.samples_all or is_given_up or not self.split.rest.terms

    def _use(self, split: Split) -> None:
        self.split, self.rule = split, Rule(np.zeros(len(split.rest.entities.codes)), 0, 0, 0.0)

    def _shared(self, solve: Callable[[np.ndarray], list[Answer]], points: np.ndarray) -> list[Answer]:
        return self.ranks.map_rows(
            solve, points, max(self.BLOCK, len(points) // (_SHARES * self.ranks.count))
        )

    def _exact_probes(self) -> ExactTerm | None:
        """The residual's products with the indicator's probes, if those need no mesh."""
        probes, local = self.indicator.probes, self.model.layout.local
        if self.split.rest.terms or probes is None or self.balance.has_idle_group:
            return None
        return self.split.reduced(local(self.rows), local(probes))

    def _extend_again(self) -> None:
        self._extend(self.snapshots)

    def _as_stored(self, test: np.ndarray) -> np.ndarray:
        return test

    def _solve(self, points: np.ndarray) -> list[Answer]:
        return self.rom.solve(points)

    def _start(self) -> None:
        """Forget all that depends on the scales of the fields."""
        self.basis, self.measures = np.empty((0, self.model.layout.owned)), Measures(self.model, self.balance)
        self.test_space.reset()
        self.indicator.reset()

    def _outdate(self, test: bool = True) -> None:
        self._rom = None
        self._answers: dict[tuple[float, ...], Answer] = {}
        self.version, self._indicated = self.version + 1, 0
        if test:
            self._test = None

    def _estimate(self, answers: Sequence[Answer]) -> np.ndarray:
        state = self.rom.state(*answers)
        owners = np.repeat(np.arange(len(answers)), [len(each.times) for each in answers])
        points, times = np.array([a.mu for a in answers])[owners], np.concatenate([a.times for a in answers])
        if self._probed is None:
            residuals = self.model.residuals(state.expand(self.expand))
            found = np.where(
                self.balance.stirs(residuals), np.inf, self.indicator.measure(points, times, residuals)
            )
        else:
            found = np.array(self.indicator.from_products(points, times, self._probed.values(state)))
        shares = np.concatenate([self.model.shares(each.times) for each in answers])
        indicators, errors, sizes = (
            np.sqrt(np.bincount(owners, shares * each**2))
            for each in (*found, self.rom.residual.norms(state.u))
        )
        return np.array([indicators, errors / self.measures.or_zero(sizes)])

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

    def _stiffnesses(self) -> np.ndarray:
        """‖ΨᵀJζ₁‖ at each snapshot. The others stand in where J vanishes, as it may with the solution."""
        sizes = self._responses(
            np.array([each.apply(self.basis[:1]).sum(0) for each in self.anchors.at_snapshots])
        )
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def _responses(self, residuals: np.ndarray) -> np.ndarray:
        """‖ΨᵀR‖ for each owned row."""
        return np.linalg.norm(
            self.model.total(np.array([residuals @ row for row in self.test]).reshape(-1, len(residuals))),
            axis=0,
        )

    def _probes(self) -> np.ndarray:
        """A few directions in the basis, along which a rule must keep the Jacobian."""
        if len(self.basis) <= _PROBES:
            return self.basis
        signs = [np.random.default_rng(each).choice([-1.0, 1.0], len(self.basis)) for each in range(_PROBES)]
        return np.array(signs) @ self.basis

    def _chosen_rule(self) -> Rule:
        """A rule grows with the basis, so one that has been crowded would be so again."""
        if not self._is_whole:
            self.rule = self._rule()
        return every_entity(self.split.rest.entities, self.model.comm) if self._is_whole else self.rule

    def _fit(self, matrix: np.ndarray) -> Rule:
        return fit(matrix, self.delta, self.model.comm, self.rule if self.method.warm else None)

    def _sample(self, rule: Rule, terms: Sequence[T]) -> list[T]:
        """Keep a rule, and return `terms` on its entities."""
        self.rule = rule
        if terms and not self.rule.nnz:
            raise ConvergenceError("the empirical quadrature found no entity to sample")
        return [sampled(term, self.rule.weights[self.split.rest.entities.columns(term)]) for term in terms]
