"""Builds the LSPG model of a steady problem."""

from collections.abc import Sequence

import numpy as np

from romkit.full.model import Snapshot
from romkit.full.steady import SteadyModel
from romkit.kernels.inputs import State
from romkit.kernels.subsets import chunks
from romkit.linalg.pod import pod
from romkit.online.guess import Interpolant, distances
from romkit.online.lspg import Lspg
from romkit.online.parameters import constants_at
from romkit.online.reduced import Answer
from romkit.reduction.balance import REACH
from romkit.reduction.quadrature.rules import LOOSE
from romkit.reduction.quadrature.steady_rows import Block, LspgRows
from romkit.reduction.reducer import Method, Reducer
from romkit.reduction.restrict import restrict
from romkit.reduction.settings import Goal
from romkit.reduction.stored_starts import ROUNDS, with_starts
from romkit.snapshots.sampling import sobol, spread_out

SEARCH_TOLERANCE = 1e-3
# What is left of a snapshot, relative to its size, adds no mode below these: where solves are exact, and
# where they are not and the run has no tolerance.
_EXACT_CUTOFF, _UNTARGETED_CUTOFF = 1e-9, 1e-6
# The distance in the unit cube over which a solution that passes through zero is measured.
_NEARBY = 1e-3
_BLOCK = 16


class SteadyReducer(Reducer):
    """Gram-Schmidt of the snapshots, a test space, and a quadrature rule for the tested residual."""

    BLOCK, DELTA = 2, 0.01

    model: SteadyModel
    rom: Lspg

    def __init__(self, model: SteadyModel, goal: Goal, method: Method) -> None:
        self.test_space = method.test_space(model)
        super().__init__(model, goal, method)

    def answers(self, points: np.ndarray) -> list[Answer]:
        answers = super().answers(points)
        self.known |= {tuple(a.mu): a.coordinates[0, : len(self.basis)] for a in answers if not a.failure}
        return answers

    def indicators(self, answers: Sequence[Answer]) -> np.ndarray:
        out = np.empty(len(answers))
        for part in chunks(len(answers), _BLOCK):
            mu, coordinates = (
                np.vstack(each) for each in zip(*[(a.mu, a.coordinates) for a in answers[part]], strict=True)
            )
            out[part] = self._dual_norms(self.model.apply("value", mu, self.expand(coordinates)))
        return out

    def relative(self, answers: Sequence[Answer]) -> np.ndarray:
        """What turns each indicator into an estimate of the relative error."""
        sizes = self.rom.norms(np.vstack([each.coordinates for each in answers]))
        stiffness = self._stiffness_at(np.array([each.mu for each in answers]))
        return 1 / (stiffness * self._or_zero(sizes))

    def finish(self, points: np.ndarray) -> tuple[Lspg, list[State]]:
        """Store solutions and Jacobians over the box, from which online solves start."""
        box, count = self.model.box, len(self.basis)
        points = self._with_solved(points, ROUNDS[0][0])
        rom = with_starts(self.rom, self.answers(points), self.ranks)
        known = points[: max(3 * count, 16, len(self.snapshots))]
        points = np.vstack([known, sobol(box, max(6 * count, 32))])
        constants = constants_at(self.model.template, points)
        return rom, [
            State(
                constants, np.hstack([rom.guess(box.to_unit(points)), self.lifting.coefficients(constants)])
            )
        ]

    def _start(self) -> None:
        super()._start()
        self.test_space.reset()
        self.known: dict[tuple[float, ...], np.ndarray] = {}
        self._stiffness: list[float] = []
        self._extents: list[float] = []

    def _solve(self, points: np.ndarray) -> list[Answer]:
        """Start from the last iteration's solutions, where there are any."""
        rom = self.rom
        start = rom.guess(rom.box.to_unit(points))
        for row, mu in zip(start, points, strict=True):
            if (known := self.known.get(tuple(mu))) is not None:
                row[:] = np.pad(known, (0, len(row) - len(known)))
        return rom.solve(points, start, SEARCH_TOLERANCE * min(self.goal.accuracy, self.delta / self.DELTA))

    def _extend(self, snapshots: Sequence[Snapshot]) -> None:
        """Solutions first, then what their derivatives add. Parts far below the tolerance add no mode."""
        exact = all(len(each.rows) == 1 for each in snapshots)
        cutoff = self.goal.accuracy / 10 if self.goal.targeted else _UNTARGETED_CUTOFF
        cutoff = _EXACT_CUTOFF if exact else cutoff
        sizes = [self._extent(each) for each in snapshots]
        self._extents += sizes
        for snapshot, size in zip(snapshots, sizes, strict=True):
            self._append(self._homogeneous(snapshot) / size, cutoff / 3)
        if not exact:
            slopes = [
                REACH * self._slopes(each) / size
                for each, size in zip(snapshots, sizes, strict=True)
                if len(each.rows) > 1
            ]
            self._append(np.vstack(slopes), cutoff)

    def _extent(self, snapshot: Snapshot) -> float:
        """The size against which a snapshot's errors count. Near a zero of the solution, it is that of the
        solutions around."""
        norms = self.inner.norms(snapshot.rows)
        size = max(norms[0], _NEARBY * norms[1:].max(initial=0.0)) or self._smallest
        return float(size) / self.unevenness(snapshot)

    def _append(self, vectors: np.ndarray, tol: float) -> None:
        room = self.goal.modes and self.goal.modes - len(self.basis)
        new = pod(self.inner.deflate(self.basis, vectors), self.inner, modes=room, tol=tol).vectors
        self.basis = np.vstack([self.basis, self.inner.deflate(self.basis, new)])

    def _slopes(self, snapshot: Snapshot) -> np.ndarray:
        """The derivatives of a solution less its lifting."""
        shifts = np.diag(self.model.box.stretch(snapshot.mu))
        constants = constants_at(self.model.template, snapshot.mu, direction=shifts)
        slopes = snapshot.rows[1:] - self.lifting.coefficients(constants, "tangent") @ self.known_vectors
        return slopes * ~self.model.conditions.fixed

    def _tested(self) -> np.ndarray:
        return self.model.layout.local(self.test_space.update(self.snapshots, self.basis)).astype(np.float32)

    def _build(self) -> Lspg:
        model, box, rows = self.model, self.model.box, self.rows
        images = self.inner.apply(rows)
        alpha = np.vstack(
            [self.inner.pair(self._homogeneous(s), images[: len(self.basis)]) for s in self.snapshots]
        )
        guess = Interpolant.through(box.to_unit(np.array([each.mu for each in self.snapshots])), alpha)
        gram = self.inner.pair(rows, images)
        del images
        equations = self.equations(self.test, guess)
        rule = equations.shortcut(self.delta, self.rule) if self.method.partial else None
        terms = self._sample(rule or self._fit(equations.matrix()), model.forms)
        del equations
        forms, trial, test = restrict(terms, model.layout.local(rows), model.comm, self.test)
        count = len(self.basis)
        unanchored = (np.empty((0, len(box.ranges))), np.empty((0, count, count)))
        return Lspg(
            box,
            model.template,
            count,
            self.lifting,
            trial,
            forms,
            test.astype(np.float32),
            gram,
            guess,
            *unanchored,
        )

    def equations(self, test: np.ndarray, guess: Interpolant | None) -> LspgRows:
        """The EQ rows: the residual at each snapshot, its derivatives there, and the extra set."""
        model, blocks = self.model, []
        for snapshot in self.snapshots[len(self._stiffness) :]:
            response = model.apply("tangent", snapshot.mu, snapshot.rows[0], self.basis[:1])
            self._stiffness.append(float(model.test_norm.dual_norms(response).sum()) or 1.0)
        for snapshot, stiffness, size in zip(self.snapshots, self._stiffness, self._extents, strict=True):
            scale = 1 / (stiffness * size)
            blocks.append(Block(model.state(snapshot), ("value",), np.array([scale])))
            if len(snapshot.rows) > 1:
                blocks.append(self._derivative_block(snapshot, scale))
        if len(self.basis):
            blocks.append(self._probe_block())
        if self.goal.extra_points and guess is not None:
            points = sobol(model.box, self.goal.extra_points)
            constants = constants_at(model.template, points)
            u = self.expand(
                np.hstack([guess(model.box.to_unit(points)), self.lifting.coefficients(constants)])
            )
            sizes = self._or_zero(self.inner.norms(u))
            blocks.append(Block(State(constants, u), ("value",), 1 / (self._stiffness_at(points) * sizes)))
        return LspgRows(model, test, blocks)

    def _derivative_block(self, snapshot: Snapshot, scale: float) -> Block:
        """Rows that keep the residual zero along the solution's derivatives. With many parameters, a few
        random combinations stand for all."""
        count = len(snapshot.mu)
        random = np.random.default_rng(
            len(self._stiffness) + int(1e6 * self.model.box.to_unit(snapshot.mu).sum())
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
        sizes = model.test_norm.dual_norms(model.residuals(state, "tangent"))
        return Block(state, ("tangent",), self.delta / LOOSE / np.where(sizes > 0, sizes, 1.0))

    def _stiffness_at(self, points: np.ndarray) -> np.ndarray:
        """‖J ζ₁‖ in the dual norm, weighted from the snapshots by inverse distance."""
        box = self.model.box
        gaps = distances(box.to_unit(points), box.to_unit(np.array([each.mu for each in self.snapshots])))
        weights = 1 / (gaps**2 + 1e-12)
        return np.exp(weights @ np.log(self._stiffness) / weights.sum(1))
