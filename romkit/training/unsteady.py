"""Builds the Galerkin model of an unsteady problem."""

from collections.abc import Sequence

import numpy as np

from romkit.fem.model import Snapshot
from romkit.fem.unsteady import UnsteadyModel
from romkit.kernels.inputs import State
from romkit.linalg.pod import Modes, hapod, nested_pod
from romkit.online.galerkin import Galerkin
from romkit.online.reduced import Answer
from romkit.training.clock import Clock
from romkit.training.options import Options
from romkit.training.reducer import Reducer
from romkit.training.restrict import restrict
from romkit.training.sampling import spread_out
from romkit.training.trajectory_rows import TrajectoryRows

OUTPUT_TRAJECTORIES = 12


class UnsteadyReducer(Reducer):
    """POD of each trajectory with its time steps as weights, and a quadrature rule for all of them."""

    def __init__(self, model: UnsteadyModel, options: Options, clock: Clock, warm: bool) -> None:
        super().__init__(model, options, clock, warm)
        self.carriers = np.vstack([self.carriers, model.initial])
        self.tol = options.accuracy / 10
        self.hierarchy = Modes(self.basis, np.empty(0))
        self.grown: TrajectoryRows | None = None

    def indicators(self, answers: Sequence[Answer]) -> np.ndarray:
        out = []
        for answer in answers:
            residuals = self.model.residuals(self.rom.state(answer).expand(self.expand))
            out.append(np.sqrt(self.steps(answer.times) @ self.model.test_norm.dual_norms(residuals) ** 2))
        return np.array(out)

    def relative(self, answers: Sequence[Answer]) -> np.ndarray:
        """What makes the indicators of large and small solutions comparable."""
        gram = self.inner.gram(self.rows, self.rows)
        sizes = [self.steps(a.times) @ np.sum(a.coordinates @ gram * a.coordinates, axis=1) for a in answers]
        return 1 / np.maximum(np.sqrt(np.abs(sizes)), 1e-3 * self._size)

    def finish(self, points: np.ndarray) -> tuple[Galerkin, list[State]]:
        answers = self.answers(
            points[spread_out(self.model.box, points, max(OUTPUT_TRAJECTORIES, len(self.snapshots)))]
        )
        return self.rom, [self.rom.state(each) for each in answers]

    def steps(self, times: np.ndarray) -> np.ndarray:
        """The share of the whole time that each step takes."""
        return np.diff(times, prepend=self.model.schedule[0]) / np.ptp(self.model.schedule)

    def matrix(self) -> np.ndarray:
        """The EQ matrix: grown by its new rows where the basis is nested and the start is warm."""
        nested = self.warm and self.options.compression == "nested"
        if self.grown is None or not nested or self.grown.delta > self.delta:
            self.grown = TrajectoryRows(self.model, self.delta)
        return self.grown.matrix(self.snapshots, self.basis)

    def _extend(self, snapshots: Sequence[Snapshot]) -> None:
        for snapshot in snapshots:
            rows, steps = self._homogeneous(snapshot), self.steps(snapshot.times)
            if self.options.compression == "nested":
                self.basis = nested_pod(
                    self.basis, rows, steps, self.tol, self.inner, modes=self.options.modes
                )
            else:
                rows *= np.sqrt(steps)[:, None]
                rows /= np.linalg.norm(self.inner.norms(rows)) or 1.0
                self.hierarchy = hapod(
                    self.hierarchy, rows, self.inner, modes=self.options.modes, tol=self.tol
                )
                self.basis = self.hierarchy.vectors

    def _build(self) -> Galerkin:
        model, count = self.model, len(self.model.forms)
        with self.clock("quadrature"):
            terms = self._sample(self._fit(self.matrix()), [*model.forms, *model.laws])
            terms, trial, _ = restrict(terms, model.layout.local(self.rows), model.comm)
        shared = (model.box, model.template, len(self.basis), self.lifting, trial, terms[:count])
        return Galerkin(
            *shared, terms[count:], model.schedule, min(self.options.accuracy / 1000, 1e-7), model.cuts
        )
