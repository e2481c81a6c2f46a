"""Builds the Galerkin model of an unsteady problem."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import FullModel, Snapshot
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.inputs import State
from romkit.linalg.pod import Modes, hapod, nested_pod
from romkit.online.galerkin import Galerkin
from romkit.online.reduced import Answer
from romkit.reduction.quadrature.rules import LOOSE, Rule
from romkit.reduction.quadrature.trajectory_rows import TrajectoryRows, jacobian_rows
from romkit.reduction.reducer import Method, Reducer
from romkit.reduction.restrict import restrict
from romkit.reduction.settings import Goal

OUTPUT_TRAJECTORIES = 12
# What the POD of a trajectory may leave out, as a share of the tolerance.
POD_SHARE = 0.1
# A rule that misses this share of the Jacobian may have lost a direction altogether.
_DEGENERATE = 0.2
# The step of a finite difference, relative to the trajectory.
_DIFFERENCE = 1e-6


def step_shares(model: FullModel, times: np.ndarray) -> np.ndarray:
    """The share of the whole time that each step takes, for steps that end at `times`."""
    assert isinstance(model, UnsteadyModel)
    return np.diff(times, prepend=model.schedule[0]) / np.ptp(model.schedule)


class UnsteadyReducer(Reducer):
    """POD of each trajectory with its time steps as weights, and a quadrature rule for all of them."""

    model: UnsteadyModel
    rom: Galerkin
    grown: TrajectoryRows | None

    def __init__(self, model: UnsteadyModel, goal: Goal, method: Method) -> None:
        super().__init__(model, goal, method)
        self.known_vectors = np.vstack([self.known_vectors, model.initial])
        self.tol = POD_SHARE * goal.accuracy

    def indicators(self, answers: Sequence[Answer]) -> np.ndarray:
        out = []
        for answer in answers:
            residuals = self.model.residuals(self.rom.state(answer).expand(self.expand))
            residuals *= np.sqrt(step_shares(self.model, answer.times))[:, None]
            out.append(np.sqrt(np.sum(self._dual_norms(residuals) ** 2)))
        return np.array(out)

    def relative(self, answers: Sequence[Answer]) -> np.ndarray:
        gram = self.inner.gram(self.rows, self.rows)
        sizes = [
            step_shares(self.model, a.times) @ np.sum(a.coordinates @ gram * a.coordinates, axis=1)
            for a in answers
        ]
        return 1 / self._or_zero(np.sqrt(np.abs(sizes)))

    def finish(self, points: np.ndarray) -> tuple[Galerkin, list[State]]:
        answers = self.answers(self._with_solved(points, OUTPUT_TRAJECTORIES))
        return self.rom, [self.rom.state(each) for each in answers if not each.failure]

    def matrix(self) -> np.ndarray:
        """The EQ matrix: grown by its new rows where the basis is nested and the start is warm."""
        nested = self.method.warm and not self.goal.hierarchical
        if self.grown is None or not nested or self.grown.delta > self.delta:
            self.grown = TrajectoryRows(self.model, self.delta, self.balance.spread(self.balance.forces))
        return self.grown.matrix(self.snapshots, self.test)

    def _start(self) -> None:
        super()._start()
        self.hierarchy = Modes(self.basis, np.empty(0))
        self.grown = None

    def _extend(self, snapshots: Sequence[Snapshot]) -> None:
        for snapshot in snapshots:
            rows, steps = self._homogeneous(snapshot), step_shares(self.model, snapshot.times)
            tol = self.tol / self.unevenness(snapshot)
            if not self.goal.hierarchical:
                self.basis = nested_pod(self.basis, rows, steps, tol, self.inner, modes=self.goal.modes)
            else:
                rows *= np.sqrt(steps)[:, None]
                rows /= np.linalg.norm(self.inner.norms(rows)) or 1.0
                self.hierarchy = hapod(self.hierarchy, rows, self.inner, modes=self.goal.modes, tol=tol)
                self.basis = self.hierarchy.vectors

    def _rule(self) -> Rule:
        """Where each entity is in balance on its own, as in a pointwise equation, the forces ask nothing of
        a rule. One that spoils the Jacobian is fitted again, with rows for that."""
        matrix = self.matrix()
        rule, largest = self._fit(matrix), int(np.argmax(self.sizes))
        if not len(self.basis):
            return rule
        moves = _DIFFERENCE * self.sizes[largest] * self._probes()
        rows = jacobian_rows(self.model, self.snapshots[largest], moves, self.test)
        if np.linalg.norm(self.model.total((rule.weights - 1) @ rows)) <= _DEGENERATE:
            return rule
        return self._fit(np.hstack([matrix, self.delta / LOOSE * rows]))

    def _tested(self) -> np.ndarray:
        return self.basis * self.balance.spread(self.balance.weights)

    def _build(self) -> Galerkin:
        model, rows = self.model, self.rows
        # Test vectors of their own are restricted as further coordinates, which stay zero.
        tested = self.test if self.balance.several else rows[:0]
        rule, local = self._rule(), model.layout.local(np.vstack([rows, tested]))
        forms, both, _ = restrict(self._sample(rule, model.forms), local, model.comm)
        laws, _, _ = restrict(self._sample(rule, model.laws), local, model.comm)
        return Galerkin(
            model.box,
            model.template,
            len(self.basis),
            self.lifting,
            trial=both[: len(rows)],
            forms=forms,
            laws=laws,
            schedule=model.schedule,
            tol=min(self.goal.accuracy / 1000, 1e-7),
            cuts=model.cuts,
            sizes=self.inner.norms(rows),
            test=both[len(rows) :] if len(tested) else None,
        )
