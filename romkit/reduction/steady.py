"""Builds the reduced model of a steady problem."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from romkit.full.model import Snapshot
from romkit.full.steady import SteadyModel
from romkit.kernels.inputs import State
from romkit.linalg.pod import pod
from romkit.online.guess import Interpolant
from romkit.online.parameters import constants_at
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.steady import OneStep
from romkit.reduction.balance import REACH
from romkit.reduction.exact import with_results
from romkit.reduction.projection.indicators import between
from romkit.reduction.quadrature.rules import LOOSE, Rule
from romkit.reduction.quadrature.steady_rows import Block, SteadyRows
from romkit.reduction.reducer import Reducer
from romkit.reduction.restrict import restrict
from romkit.reduction.stored_starts import ROUNDS, with_starts
from romkit.snapshots.sampling import sobol, spread_out

SEARCH_TOLERANCE = 1e-3
# What is left of a snapshot, relative to its size, adds no mode below these: where solves are exact, and
# where they are not and the run has no tolerance.
_EXACT_CUTOFF, _UNTARGETED_CUTOFF = 1e-9, 1e-6
# The distance in the unit cube over which a solution that passes through zero is measured.
_NEARBY = 1e-3
# Each time that a rule is tightened, its extra set gains so many points for each parameter.
_EXTRA = 4
# Below this condition number, the round-off of a reduced matrix is far below any tolerance.
_WELL_CONDITIONED = 1e5
# An output whose rule does poorly gets so many times the states.
_FURTHER = 4


class SteadyReducer(Reducer):
    """Gram-Schmidt of the snapshots, and a quadrature rule for the tested residual."""

    BLOCK, TOGETHER, DELTA = 2, 16, 0.01
    model: SteadyModel

    def answers(self, points: np.ndarray) -> list[Answer]:
        answers = super().answers(points)
        self.known |= {tuple(a.mu): a.coordinates[0, : len(self.basis)] for a in answers if not a.failure}
        return answers

    def steps_near(self, snapshot: Snapshot) -> OneStep:
        return OneStep.from_guess(self._through([snapshot], self.inner.apply(self.basis)))

    def finish(self, points: np.ndarray) -> tuple[Reduced, list[State]]:
        """Store solutions and Jacobians over the box, from which online solves start."""
        box, count = self.model.box, len(self.basis)
        points = self._with_solved(points, ROUNDS[0][0])
        residual = self.rom.residual
        steps = self._steps
        if not residual.is_linear:
            steps = with_starts(residual, steps, self.answers(points), self.ranks)
        known = points[: max(3 * count, 16, len(self.snapshots))]
        rom = Reduced(residual, steps)
        return rom, [self._guessed(rom, np.vstack([known, sobol(box, self._output_states)]))]

    def further_states(self, rom: Reduced) -> list[State]:
        return [
            self._guessed(rom, sobol(self.model.box, _FURTHER * self._output_states)[self._output_states :])
        ]

    def coordinates(self, snapshots: Sequence[Snapshot]) -> np.ndarray:
        """α of the best approximation of each."""
        return self._projected(snapshots, self.inner.apply(self.basis))

    @property
    def search_tolerance(self) -> float:
        """That of a reduced solve during training."""
        return SEARCH_TOLERANCE * min(self.goal.accuracy, (self.goal.delta or np.inf) / self.DELTA)

    @property
    def _output_states(self) -> int:
        return max(6 * len(self.basis), 32)

    def _guessed(self, rom: Reduced, points: np.ndarray) -> State:
        """Cheap states near the solutions."""
        assert isinstance(rom.steps, OneStep)
        if rom.residual.is_linear and (found := [a for a in self.answers(points) if not a.failure]):
            return rom.state(*found)
        constants, alpha = (
            constants_at(self.model.template, points),
            rom.steps.guess(self.model.box.to_unit(points)),
        )
        return State(constants, np.hstack([alpha, self.lifting.coefficients(constants)]))

    def _start(self) -> None:
        super()._start()
        self.known: dict[tuple[float, ...], np.ndarray] = {}
        self._extents: dict[tuple[float, ...], float] = {}

    def _as_stored(self, test: np.ndarray) -> np.ndarray:
        """Any test space will do, so it is rounded to single precision. That has a narrow range."""
        largest = self.model.comm.allreduce(float(np.abs(test).max(initial=0.0)), MPI.MAX)
        return (test * 2.0 ** -np.frexp(largest)[1]).astype(np.float32)

    def _solve(self, points: np.ndarray) -> list[Answer]:
        """Start from the last iteration's solutions, where there are any."""
        start = self._steps.guess(self.model.box.to_unit(points))
        for row, mu in zip(start, points, strict=True):
            known = self.known.get(tuple(mu))
            if known is not None and tuple(mu) not in self._extents:
                row[:] = np.pad(known, (0, len(row) - len(known)))
        return self._steps.solve(self.rom.residual, points, start, self.search_tolerance)

    def _extend(self, snapshots: Sequence[Snapshot]) -> None:
        """The derivatives of a large batch may leave out as much for each solve as those of a pair."""
        self._extend_by(snapshots, np.sqrt(max(len(snapshots) / 2, 1.0)))

    def _extend_again(self) -> None:
        self._extend_by(self.snapshots, 1.0)

    def _extend_by(self, snapshots: Sequence[Snapshot], leeway: float) -> None:
        """Solutions first, then what their derivatives add. Parts far below the tolerance add no mode."""
        exact = all(len(each.rows) == 1 for each in snapshots)
        cutoff = self.goal.accuracy / 10 if self.goal.targeted else _UNTARGETED_CUTOFF
        cutoff = _EXACT_CUTOFF if exact else self.fineness * cutoff
        sizes = [self._extent(each) for each in snapshots]
        self._extents |= {tuple(each.mu): size for each, size in zip(snapshots, sizes, strict=True)}
        for snapshot, size in zip(snapshots, sizes, strict=True):
            self._append(self._homogeneous(snapshot) / size, cutoff / 3)
        if not exact:
            slopes = [
                REACH * self._slopes(each) / size
                for each, size in zip(snapshots, sizes, strict=True)
                if len(each.rows) > 1
            ]
            self._append(np.vstack(slopes), leeway * cutoff)

    def _extent(self, snapshot: Snapshot) -> float:
        """The size against which a snapshot's errors count. Near a zero of the solution, it is that of the
        solutions around."""
        norms = self.inner.norms(snapshot.rows)
        size = max(norms[0], _NEARBY * norms[1:].max(initial=0.0)) or self.measures.smallest
        return float(size) / self.unevenness(snapshot)

    def _append(self, vectors: np.ndarray, tol: float) -> None:
        room = None if self.goal.modes is None else self.goal.modes - len(self.basis)
        new = pod(self.inner.deflate(self.basis, vectors), self.inner, modes=room, tol=tol).vectors
        self.basis = np.vstack([self.basis, self.inner.deflate(self.basis, new)])

    def _slopes(self, snapshot: Snapshot) -> np.ndarray:
        """The derivatives of a solution less its lifting."""
        shifts = np.diag(self.model.box.stretch(snapshot.mu))
        constants = constants_at(self.model.template, snapshot.mu, direction=shifts)
        slopes = snapshot.rows[1:] - self.lifting.coefficients(constants, "tangent") @ self.known_vectors
        return slopes * ~self.model.conditions.fixed

    def _build(self) -> Reduced:
        model, rows, count = self.model, self.rows, len(self.basis)
        images = self.inner.apply(rows)
        self._steps, gram = (
            OneStep.from_guess(self._through(self.snapshots, images[:count])),
            self.inner.pair(rows, images),
        )
        del images
        terms, split = self._sample(self._chosen_rule(), self.split.rest.forms), self.split
        trial, test = model.layout.local(rows), model.layout.local(self.test)
        if not terms and self.test_space.condition < _WELL_CONDITIONED and not self.balance.several:
            # Tested with the modes themselves, a symmetric matrix stays so.
            test = trial[:count]
        exact = split.reduced(trial, test)
        forms, trial, test = restrict(terms, trial, model.comm, test)
        bases = with_results(trial, test.astype(np.float32), exact)
        residual = ReducedResidual(
            model.box, model.template, count, self.lifting, *bases, forms, [], gram, exact, split.only_loads
        )
        return Reduced(residual, self._steps)

    def _through(self, snapshots: Sequence[Snapshot], images: np.ndarray) -> Interpolant:
        """The coordinates of snapshots over the box. `images` are the modes times the norm's matrix."""
        unit = self.model.box.to_unit(np.array([each.mu for each in snapshots]))
        return Interpolant.through(unit, self._projected(snapshots, images))

    def _projected(self, snapshots: Sequence[Snapshot], images: np.ndarray) -> np.ndarray:
        return np.vstack([self.inner.pair(self._homogeneous(each), images) for each in snapshots])

    def _rule(self) -> Rule:
        equations = self.equations()
        with equations.naming_what_is_undefined():
            if self.method.partial:
                return equations.thrifty_rule(self.delta, self.rule)
            return self._fit(equations.matrix())

    def equations(self) -> SteadyRows:
        """The EQ rows: the residual at each snapshot, its derivatives there, and the extra set.

        They are divided by ‖ΨᵀJζ₁‖‖u‖, which turns a tested residual into a relative error.
        """
        model, blocks = self.model, []
        stiffnesses = self._stiffnesses()
        for snapshot, stiffness in zip(self.snapshots, stiffnesses, strict=True):
            scale = 1 / (stiffness * self._extents[tuple(snapshot.mu)])
            blocks.append(Block(model.state(snapshot), ("value",), np.array([scale])))
            if len(snapshot.rows) > 1:
                blocks.append(self._derivative_block(snapshot, scale))
        if len(self.basis) and not self.split.only_loads:
            blocks.append(self._probe_block())
        # A rule may be exact at every snapshot and poor between them, which a smaller δ alone does not mend.
        if count := max(self.goal.extra_points, _EXTRA * self._tightened * len(model.box.ranges)):
            blocks.append(self._extra_block(sobol(model.box, count), stiffnesses))
        return SteadyRows(
            self.split.rest, model.layout.local(self.test).astype(np.float32, copy=False), blocks
        )

    def _extra_block(self, points: np.ndarray, stiffnesses: np.ndarray) -> Block:
        guess, unit = self._steps.guess, self.model.box.to_unit(points)
        constants = constants_at(self.model.template, points)
        u = self.expand(np.hstack([guess(unit), self.lifting.coefficients(constants)]))
        sizes = between(guess.points, stiffnesses, unit) * self.measures.or_zero(self.inner.norms(u))
        return Block(State(constants, u), ("value",), 1 / sizes)

    def _derivative_block(self, snapshot: Snapshot, scale: float) -> Block:
        """Rows that keep the residual zero along the solution's derivatives. With many parameters, a few
        random combinations stand for all."""
        count = len(snapshot.mu)
        random = np.random.default_rng(
            len(self.snapshots) + int(1e6 * self.model.box.to_unit(snapshot.mu).sum())
        )
        mixing = np.eye(count) if count <= 4 else random.standard_normal((4, count)) / 2
        constants = constants_at(
            self.model.template, snapshot.mu, direction=mixing * self.model.box.stretch(snapshot.mu)
        )
        state = State(constants, snapshot.rows[0], mixing @ snapshot.rows[1:])
        return Block(state, ("tangent", "sensitivity"), np.full(len(mixing), REACH * scale))

    def _probe_block(self) -> Block:
        """Rows for the Jacobian in random directions. Without them, a rule could match the zero residuals
        at the snapshots with a Jacobian that is nearly singular."""
        model, directions = self.model, self._probes()
        points = np.array([each.mu for each in self.snapshots])
        chosen = np.resize(spread_out(model.box, points, len(directions)), len(directions))
        u = np.array([self.snapshots[each].rows[0] for each in chosen])
        state = State(constants_at(model.template, points[chosen]), u, directions)
        sizes = self._responses(model.residuals(state, "tangent"))
        return Block(state, ("tangent",), self.delta / LOOSE / np.where(sizes > 0, sizes, 1.0))
