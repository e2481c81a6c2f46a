"""The full-order solver of an unsteady problem."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.fem.problem import Tabulated, UnsteadyProblem
from romkit.fem.states import States
from romkit.full.equations import FullEquations
from romkit.full.halving import counts_steps
from romkit.full.model import TOLERANCE, FullModel, Snapshot
from romkit.full.stepping.march import StepSolver, march, solve_step
from romkit.kernels.inputs import State
from romkit.online.course import Course, slack
from romkit.online.parameters import constants_at

CUTS = 10
_FIXED_STEPS = (
    "other steps need a problem whose `step` stands for their length, in the forms and in each update"
)


class UnsteadyModel(FullModel):
    """Steps through the problem's schedule.

    Attributes:
        cuts: How often a step may be halved.
        any_step: Whether the equations hold for steps of other lengths.
        step_range: The lengths between which training varies its steps, if it does.
    """

    states: States
    problem: UnsteadyProblem

    def __init__(self, problem: UnsteadyProblem, petsc_options: Mapping[str, Any] | None = None) -> None:
        super().__init__(problem, petsc_options)
        self.schedule: np.ndarray = self.problem.times
        # A form with a past but without `step` has its Δt built in, and would be wrong on a shorter step.
        holds_step = self.states.knows_step if problem.updates else problem.step in self.in_residual
        has_past = any(each is not None for each in self.symbols.pasts)
        self.cuts = CUTS if holds_step or not has_past else 0
        self.any_step = self.cuts > 0 and problem.step is not None
        given = self.problem.step_range
        self.step_range = None if given is None else self._checked_range(*given)
        ends = [e.times[-1] for e in self.in_equations | self.in_outputs if isinstance(e, Tabulated)]
        self.horizon = float(max(min(ends), self.schedule[-1])) if ends else None

    def reschedule(self, times: np.ndarray) -> None:
        """Take other times from the same start, if the equations allow them."""
        steps, own, give = np.diff(times), np.diff(self.schedule), slack(times)
        if abs(times[0] - self.schedule[0]) > give[0]:
            raise InputError(
                f"`times` are the initial time, {self.schedule[0]:.12g}, and then the end of each step"
            )
        if self.horizon is not None and times[-1] > self.horizon + give[-1]:
            raise InputError(f"the time {times[-1]:.12g} is past {self.horizon:.12g}, where a History ends")
        usual = own[np.minimum(np.arange(len(steps)), len(own) - 1)]
        if not (self.any_step or np.all(np.abs(steps - usual) <= give)):
            raise InputError(_FIXED_STEPS)
        self.schedule = times

    def course(self, mu: np.ndarray) -> Course:
        """The times and the signals that training makes for a point."""
        return Course.made(self.box, mu, self.schedule, self.any_step, self.step_range)

    def first_past(self, mu: np.ndarray, end: float | None = None) -> np.ndarray:
        """That of a first step that has this `end`, or the scheduled one."""
        step = (self.schedule[1] if end is None else end) - self.schedule[0]
        return self.states.at_start(constants_at(self.template, mu, step=step))

    def state(self, snapshot: Snapshot) -> State:
        first = self.first_past(snapshot.mu, snapshot.times[0])
        return self.states.memory.state(self._constants(snapshot), snapshot.rows, first)

    def step_inputs(self, snapshot: Snapshot, step: int) -> tuple[np.ndarray, np.ndarray | None]:
        constants = self._constants(snapshot)
        memory = self.states.memory
        if step and memory.count == 1:
            return constants[step], snapshot.rows[step - 1]
        past = self.first_past(snapshot.mu, snapshot.times[0])
        for own, u in zip(constants[:step], snapshot.rows, strict=False):
            past = memory.after(own, u, past)
        return constants[step], past

    def shares(self, times: np.ndarray) -> np.ndarray:
        if self.step_range is not None:
            # The shortest steps are to be as right as the longest.
            return np.full(len(times), 1 / len(times))
        return np.diff(times, prepend=self.schedule[0]) / np.ptp(self.schedule)

    def reported_times(self, mu: np.ndarray) -> np.ndarray:
        return (self.schedule if self.step_range is None else self.course(mu).times)[1:]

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
        followed, first = course or self.course(mu), functools.partial(self.first_past, mu)
        box = self.box if course is None else self.box.of_parameters
        failed = (
            "the full-order solve"
            + f" at {box.describe(mu[: len(box.ranges)])}" * bool(box.ranges)
            + " failed"
        )
        try:
            times, rows = march(
                equations,
                self.template,
                mu,
                followed,
                self.states.memory,
                first,
                tol,
                self.cuts,
                guess,
                step_by,
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"{failed}: {error}: {equations.diagnosis()}") from None
        snapshot = Snapshot(mu, rows, times, equations.cost(time.perf_counter() - start, tol), course)
        halves = np.flatnonzero(~np.isin(times, followed.in_parts().times))
        if len(halves) and counts_steps(self, snapshot, halves):
            end = followed.times[np.searchsorted(followed.times, times[halves[0]])]
            raise ConvergenceError(
                f"{failed}: the step to time {end:.12g} converges only in halves, but a law changes "
                "in every step, however short, and would do so twice. Write `step` into the law, or "
                "make `times` finer"
            )
        return snapshot

    def _checked_range(self, shortest: float, longest: float) -> list[float]:
        """It takes in the scheduled steps too."""
        steps = np.diff(self.schedule)
        if not self.any_step:
            raise InputError(f"the problem has a `step_range`, but {_FIXED_STEPS}")
        if longest > max(np.ptp(self.schedule) / 2, steps.max()):
            raise InputError(f"`times` must span two steps of {longest:g}, the longest in `step_range`")
        if shortest <= 4 * np.spacing(np.abs(self.schedule).max()):
            raise InputError(
                f"a step of {shortest:g}, as in `step_range`, is lost in the round-off of `times`"
            )
        return [float(min(shortest, steps.min())), float(max(longest, steps.max()))]

    def _constants(self, snapshot: Snapshot) -> np.ndarray:
        course = snapshot.course or self.course(snapshot.mu)
        return course.constants(self.template, snapshot.mu, snapshot.times, self.schedule[0])
