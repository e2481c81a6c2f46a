"""The full-order solver of an unsteady problem."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError
from romkit.fem.problem import UnsteadyProblem, increasing
from romkit.fem.states import States
from romkit.full.equations import FullEquations
from romkit.full.model import TOLERANCE, FullModel, Snapshot
from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.stepping.march import StepSolver, march, solve_step, step_constants

CUTS = 10


class UnsteadyModel(FullModel):
    """Steps through the problem's schedule."""

    states: States

    def __init__(self, problem: UnsteadyProblem, petsc_options: Mapping[str, Any] | None = None) -> None:
        self.schedule = increasing(problem.times, "`times`")
        super().__init__(problem, petsc_options)
        # A form with a past but without `step` has its Δt built in, and would be wrong on a shorter step.
        has_past = any(each is not None for each in self.symbols.pasts)
        self.cuts = 0 if has_past and (problem.step is None or not self.states.knows_step) else CUTS

    def first_past(self, mu: np.ndarray) -> np.ndarray:
        """That of the first step."""
        return self.states.at_start(constants_at(self.template, mu))

    def state(self, snapshot: Snapshot) -> State:
        constants = step_constants(self.template, snapshot.mu, self.schedule[0], snapshot.times)
        return self.states.memory.state(constants, snapshot.rows, self.first_past(snapshot.mu))

    def step_inputs(self, snapshot: Snapshot, step: int) -> tuple[np.ndarray, np.ndarray | None]:
        constants = step_constants(self.template, snapshot.mu, self.schedule[0], snapshot.times[: step + 1])
        memory = self.states.memory
        if step and memory.count == 1:
            return constants[step], snapshot.rows[step - 1]
        past = self.first_past(snapshot.mu)
        for own, u in zip(constants[:step], snapshot.rows, strict=False):
            past = memory.after(own, u, past)
        return constants[step], past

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
                equations,
                self.template,
                mu,
                self.schedule,
                self.states.memory,
                self.first_past(mu),
                tol,
                self.cuts,
                guess,
                step_by,
            )
        except ConvergenceError as error:
            place = f" at {self.box.describe(mu)}" if len(mu) else ""
            raise ConvergenceError(
                f"the full-order solve{place} failed: {error}: {equations.diagnosis()}"
            ) from None
        return Snapshot(mu, rows, times, equations.cost(time.perf_counter() - start, tol))
