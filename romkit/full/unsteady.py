"""The full-order solver of an unsteady problem."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.fem.problem import Tabulated, UnsteadyProblem
from romkit.fem.states import States
from romkit.full.equations import FullEquations
from romkit.full.model import TOLERANCE, FullModel, Snapshot
from romkit.full.stepping.march import StepSolver, march, solve_step
from romkit.kernels.inputs import State
from romkit.online.course import Course, increasing
from romkit.online.parameters import constants_at

CUTS = 10
# Two steps are alike if they differ by this share.
_SAME_STEP = 1e-6


class UnsteadyModel(FullModel):
    """Steps through the problem's schedule."""

    states: States

    def __init__(self, problem: UnsteadyProblem, petsc_options: Mapping[str, Any] | None = None) -> None:
        self.schedule = increasing(problem.times, "`times`")
        super().__init__(problem, petsc_options)
        # A form with a past but without `step` has its Δt built in, and would be wrong on a shorter step.
        has_past = any(each is not None for each in self.symbols.pasts)
        self.cuts = 0 if has_past and (problem.step is None or not self.states.knows_step) else CUTS
        is_unused = has_past and problem.step not in self.in_equations
        self.any_step = self.cuts > 0 and problem.step is not None and not is_unused
        ends = [e.times[-1] for e in self.in_equations | self.in_outputs if isinstance(e, Tabulated)]
        self.horizon = float(max(min(ends), self.schedule[-1])) if ends else None

    def reschedule(self, times: np.ndarray) -> None:
        """Take other times from the same start, if the equations allow them."""
        steps, own = np.diff(times), np.diff(self.schedule)
        if abs(times[0] - self.schedule[0]) > _SAME_STEP * steps[0]:
            raise InputError(
                f"`times` are the initial time, {self.schedule[0]:.12g}, and then the end of each step"
            )
        if self.horizon is not None and times[-1] > self.horizon + _SAME_STEP * steps[-1]:
            raise InputError(f"the time {times[-1]:.12g} is past {self.horizon:.12g}, where a History ends")
        usual = own[np.minimum(np.arange(len(steps)), len(own) - 1)]
        if not (self.any_step or np.allclose(steps, usual, rtol=_SAME_STEP, atol=0)):
            raise InputError(
                "other steps need a problem whose `step` stands for their length, in the forms and in "
                "each update"
            )
        self.schedule = times

    def course(self, mu: np.ndarray) -> Course:
        """The times, and the signals that training makes for a point."""
        return Course.made(self.box, mu, self.schedule, self.any_step)

    def first_past(self, mu: np.ndarray) -> np.ndarray:
        """That of the first step."""
        return self.states.at_start(constants_at(self.template, mu))

    def state(self, snapshot: Snapshot) -> State:
        constants = self._constants(snapshot)
        return self.states.memory.state(constants, snapshot.rows, self.first_past(snapshot.mu))

    def step_inputs(self, snapshot: Snapshot, step: int) -> tuple[np.ndarray, np.ndarray | None]:
        constants = self._constants(snapshot)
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
        course: Course | None = None,
    ) -> Snapshot:
        """The trajectory at μ. `guess` approximates u at a given time. For `strict`, see `System`.

        A `course` on the problem's times has the signals, if they are not training's.
        """
        start, equations = time.perf_counter(), FullEquations(self, strict)
        try:
            times, rows = march(
                equations,
                self.template,
                mu,
                course or self.course(mu),
                self.states.memory,
                self.first_past(mu),
                tol,
                self.cuts,
                guess,
                step_by,
            )
        except ConvergenceError as error:
            box = self.box if course is None else self.box.of_parameters
            place = f" at {box.describe(mu[: len(box.ranges)])}" if box.ranges else ""
            raise ConvergenceError(
                f"the full-order solve{place} failed: {error}: {equations.diagnosis()}"
            ) from None
        return Snapshot(mu, rows, times, equations.cost(time.perf_counter() - start, tol), course)

    def _constants(self, snapshot: Snapshot) -> np.ndarray:
        course = snapshot.course or self.course(snapshot.mu)
        return course.constants(self.template, snapshot.mu, snapshot.times, self.schedule[0])
