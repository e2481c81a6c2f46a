"""The full-order solver of an unsteady problem."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError
from romkit.fem.problem import UnsteadyProblem, increasing
from romkit.full.equations import FullEquations
from romkit.full.model import TOLERANCE, FullModel, Snapshot
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.stepping.march import StepSolver, march, solve_step, trajectory_state

CUTS = 10


class UnsteadyModel(FullModel):
    """Steps through the problem's schedule."""

    def __init__(self, problem: UnsteadyProblem, petsc_options: Mapping[str, Any] | None = None) -> None:
        self.schedule = increasing(problem.times, "`times`")
        # A form with a past but without `step` has its Δt built in, and would be wrong on a shorter step.
        self.cuts = 0 if problem.previous is not None and problem.step is None else CUTS
        super().__init__(problem, petsc_options)

    def state(self, snapshot: Snapshot) -> State:
        start = (self.schedule[0], self.initial)
        return trajectory_state(self.template, snapshot.mu, *start, snapshot.times, snapshot.rows)

    def step_inputs(self, snapshot: Snapshot, step: int) -> tuple[np.ndarray, np.ndarray | None]:
        start, past = self.schedule[0], self.initial
        if step:
            start, past = snapshot.times[step - 1], snapshot.rows[step - 1]
        end = snapshot.times[step]
        return constants_at(self.template, snapshot.mu, end, end - start), past

    def shares(self, times: np.ndarray) -> np.ndarray:
        return np.diff(times, prepend=self.schedule[0]) / np.ptp(self.schedule)

    def progress(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.schedule, np.linspace(0, 1, len(self.schedule)))

    def reported(self) -> tuple[np.ndarray, np.ndarray]:
        return self.schedule[1:], self.shares(self.schedule[1:])

    def solve(
        self,
        mu: np.ndarray,
        guess: Callable[[float], np.ndarray] | None = None,
        tol: float = TOLERANCE,
        *,
        strict: bool = False,
        step_by: StepSolver = solve_step,
    ) -> Snapshot:
        """The trajectory at μ. `guess` approximates u at a given time. For `strict`, see `System`."""
        start, equations = time.perf_counter(), FullEquations(self, strict)
        try:
            times, rows = march(
                equations, self.template, mu, self.schedule, self.initial, tol, self.cuts, guess, step_by
            )
        except ConvergenceError as error:
            place = f" at {self.box.describe(mu)}" if len(mu) else ""
            raise ConvergenceError(
                f"the full-order solve{place} failed: {error}: {equations.diagnosis()}"
            ) from None
        return Snapshot(mu, rows, times, equations.cost(time.perf_counter() - start, tol))
