"""Builds the reduced model of an unsteady problem."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from romkit.full.halving import counts_steps
from romkit.full.model import Snapshot
from romkit.full.unsteady import UnsteadyModel
from romkit.kernels.inputs import State
from romkit.linalg.pod import Modes, hapod, nested_pod
from romkit.online.reduced import Reduced
from romkit.online.residual import ReducedResidual
from romkit.online.solvers.unsteady import TimeSteps
from romkit.reduction.exact import with_results
from romkit.reduction.initial import InitialValues
from romkit.reduction.lifting import find_initial
from romkit.reduction.projection.base import Kind
from romkit.reduction.quadrature.element_forces import ElementForces, jacobian_rows
from romkit.reduction.quadrature.law_points import on_fewer_points
from romkit.reduction.quadrature.rules import LOOSE, Rule, allocate
from romkit.reduction.quadrature.sketch import fit_sketched
from romkit.reduction.quadrature.trajectory_rows import TrajectoryRows
from romkit.reduction.reducer import Method, Reducer
from romkit.reduction.restrict import restrict
from romkit.reduction.settings import Goal

OUTPUT_TRAJECTORIES = 12
# What the POD of a trajectory may leave out, as a share of the tolerance.
POD_SHARE = 0.1
# A rule that misses this share of the Jacobian may have lost a direction altogether.
_DEGENERATE = 0.2
# A sketched rule keeps the Jacobian in so many directions.
_SKETCHED_PROBES = 2
# Fewer points of a law may change an answer by this share of the tolerance, at so many further parameters.
_POINT_SHARE, _POINT_CHECKS = 0.1, 20
# The step of a finite difference, relative to the trajectory.
_DIFFERENCE = 1e-6
# The tolerance of a reduced solve: this share of the model's, within these limits.
_ITERATION_SHARE, _LOOSEST, _TIGHTEST = 1e-3, 1e-7, 1e-13


class UnsteadyReducer(Reducer):
    """POD of each trajectory with its time steps as weights, and a quadrature rule for all of them."""

    model: UnsteadyModel
    _kept: ElementForces | None
    _grown: TrajectoryRows | None

    def __init__(self, model: UnsteadyModel, goal: Goal, method: Method) -> None:
        super().__init__(model, goal, method)
        self._first, vectors = None, [model.initial]
        if model.states.vary or model.states.memory.count > 1:
            found = [find_initial(model, each, goal.accuracy) for each in model.states.first]
            self._first, vectors = [each for each, _ in found], [rows for _, rows in found]
        lifting, initial = self.known_vectors, np.vstack(vectors)
        self.known_vectors, self._cuts = np.vstack([lifting, initial]), model.cuts
        has_rates = model.any_step and model.states.memory.count > 1
        self._initial = InitialValues(model, lifting, initial) if has_rates and len(initial) else None

    def finish(self, points: np.ndarray) -> tuple[Reduced, list[State]]:
        answers = self.answers(self._with_solved(points, OUTPUT_TRAJECTORIES))
        states = [self.rom.state(each) for each in answers if not each.failure]
        states += [start for each in states if (start := _start_of(each)).u.any()]
        if not (self.method.law_points and self.model.laws):
            return self.rom, states
        others = self._with_solved(points, len(answers) + _POINT_CHECKS)
        unevenness = max(map(self.unevenness, self.snapshots))
        limit, solve = (
            _POINT_SHARE * self.goal.accuracy / unevenness,
            functools.partial(self.answers_of, points=others),
        )
        return on_fewer_points(self.rom, answers, solve, limit, self.model.comm), states

    def steps_near(self, snapshot: Snapshot) -> TimeSteps:
        steps = self.rom.steps
        assert isinstance(steps, TimeSteps)
        return steps

    def matrix(self) -> np.ndarray:
        """The EQ matrix of nested test vectors. It grows by its new rows, if the start is warm."""
        forces = self._forces()
        if self._grown is None or self._grown.forces is not forces or self.goal.hierarchical:
            self._grown = TrajectoryRows(forces)
        return self._grown.matrix(self._local_test)

    def _start(self) -> None:
        super()._start()
        self.hierarchy = Modes(self.basis, np.empty(0))
        self._kept = self._grown = None

    def _extend(self, snapshots: Sequence[Snapshot]) -> None:
        if not len(self.basis):
            # The trajectories keep half of a limited basis.
            most = None if self.goal.modes is None else self.goal.modes // 2
            self.basis = self._first_modes = (
                self.basis if self._initial is None else self._initial.modes(most)
            )
            if any(counts_steps(self.model, e, [len(e.times) // 2, len(e.times) - 1]) for e in snapshots):
                self._cuts = 0
        for snapshot in snapshots:
            rows, steps = self._homogeneous(snapshot), self.model.shares(snapshot.times)
            tol = self.fineness * POD_SHARE * self.goal.accuracy / self.unevenness(snapshot)
            if not self.goal.hierarchical:
                self.basis = nested_pod(self.basis, rows, steps, tol, self.inner, modes=self.goal.modes)
            else:
                rows *= np.sqrt(steps)[:, None]
                rows /= np.linalg.norm(self.inner.norms(rows)) or 1.0
                first, most = self._first_modes, self.goal.modes
                room = None if most is None else most - len(first)
                self.hierarchy = hapod(
                    self.hierarchy, self.inner.deflate(first, rows), self.inner, modes=room, tol=tol
                )
                self.basis = np.vstack([first, self.hierarchy.vectors])
                self.test_space.reset()

    def _extend_again(self) -> None:
        before = (self.basis, self.hierarchy)
        self.hierarchy = Modes(self.basis[:0], np.empty(0))
        super()._extend_again()
        # HAPOD's modes all change, which is worth it only if there are more.
        if len(self.basis) <= len(before[0]):
            self.basis, self.hierarchy = before

    @property
    def _steps(self) -> TimeSteps:
        tol = max(min(_ITERATION_SHARE * self.goal.accuracy, _LOOSEST), _TIGHTEST)
        model = self.model
        start = (model.states.memory, self._first)
        return TimeSteps(
            model.schedule, tol, self._cuts, *start, model.any_step, model.horizon, model.step_range
        )

    @property
    def _local_test(self) -> np.ndarray:
        return self.model.layout.local(self.test)

    def _forces(self) -> ElementForces:
        kept, rest = self._kept, self.split.rest
        if kept is None or kept.delta > self.delta or kept.model is not rest or not self.method.warm:
            kept = self._kept = ElementForces(rest, self.delta, self.balance.spread(self.balance.forces))
        kept.extend(self.snapshots)
        return kept

    def _rule(self) -> Rule:
        if not len(self.basis):
            return self._fit(allocate(self.split.rest.entities, 0, self.model.comm))
        return self._grown_rule() if self.test_space.nested else self._sketched_rule()

    def _grown_rule(self) -> Rule:
        """Where each entity is in balance on its own, as in a pointwise equation, the forces ask nothing of
        a rule. One that spoils the Jacobian is fitted again, with rows for that."""
        matrix = self.matrix()
        rule, rows = self._fit(matrix), self._jacobian_rows(self._probes())
        if np.linalg.norm(self.model.total((rule.weights - 1) @ rows)) <= _DEGENERATE:
            return rule
        return self._fit(np.hstack([matrix, self.delta / LOOSE * rows]))

    def _sketched_rule(self) -> Rule:
        """Divided by ‖ΨᵀJζ₁‖‖u‖, a row is the relative error of one step. Those add up like a random walk."""
        stiffnesses = self._stiffnesses()
        sizes = np.array(
            [
                (size or self.measures.smallest) / self.unevenness(s)
                for size, s in zip(self.measures.sizes, self.snapshots, strict=True)
            ]
        )
        scales = np.sqrt(len(self._steps.times)) / (stiffnesses * sizes)
        further = self.delta / LOOSE * self._jacobian_rows(self._probes()[:_SKETCHED_PROBES])
        return fit_sketched(self._forces(), self._local_test, scales, further, self.delta, self.rule)

    def _jacobian_rows(self, directions: np.ndarray) -> np.ndarray:
        largest = int(np.argmax(self.measures.sizes))
        return jacobian_rows(
            self.split.rest,
            self.snapshots[largest],
            _DIFFERENCE * self.measures.sizes[largest] * directions,
            self._local_test,
        )

    def _build(self) -> Reduced:
        model, rows, count = self.model, self.rows, len(self.basis)
        rule, local, split = self._chosen_rule(), model.layout.local(rows), self.split
        exact = split.reduced(local, self._local_test)
        # Test vectors of their own are restricted as further coordinates, which stay zero. Tensors need
        # them: tested with the modes, the round-off of a penalty would reach every equation.
        plain = self.test_space.kind is Kind.GALERKIN and not self.balance.several and exact is None
        local = local if plain else np.vstack([local, self._local_test])
        forms, both, _ = restrict(self._sample(rule, split.rest.forms), local, model.comm)
        laws, _, _ = restrict(self._sample(rule, model.laws), local, model.comm)
        trial, test = both[: len(rows)], both[:count] if plain else both[len(rows) :]
        gram = self.inner.gram(rows, rows)
        residual = ReducedResidual(
            model.box,
            model.template,
            count,
            self.lifting,
            *with_results(trial, test, exact),
            forms,
            laws,
            gram,
            exact,
            split.only_loads,
        )
        in_basis = None if self._initial is None else self._initial.in_basis(self.basis)
        return Reduced(residual, replace(self._steps, in_basis=in_basis))


def _start_of(trajectory: State) -> State:
    """Its initial state, at which an export reads the outputs before the first step."""
    assert trajectory.past is not None
    first = trajectory.past[:1]
    return State(
        trajectory.constants[:1], first[:, :: trajectory.pasts].copy(), None, first, trajectory.pasts
    )
