"""The reduced solve of an unsteady problem. runtime/solve/march.h does the work."""

import ctypes
import math
import weakref
from dataclasses import dataclass, field

import numpy as np

from romkit.errors import InputError
from romkit.kernels.inputs import TIME, State
from romkit.online import traits
from romkit.online.course import Course
from romkit.online.lifting import Lifting
from romkit.online.memory import Memory, step_tolerance
from romkit.online.notes import NOT_FINITE
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.runtime import describe
from romkit.online.runtime.describe_terms import expression, lifting
from romkit.online.runtime.entries import Outcome, Status, entry, status_of
from romkit.online.runtime.records import Record, doubles

# The relative error that will do where round-off keeps a step above its tolerance, at least.
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """The steps of a trajectory. The last coordinates multiply the vectors of the initial state.

    Attributes:
        schedule: The initial time, then the end of each step.
        tol: The relative error of the iteration.
        cuts: How often a step may be halved.
        memory: How the past follows the solution.
        first: For each vector of the first past, the coefficients of its own coordinates. Without them, the
            past is the last coordinate's vector.
        any_step: Whether the equations hold for steps of other lengths.
        horizon: Where the first of the problem's histories ends, if it has any.
        step_range: The shortest and the longest step that training has taken, if it varied them.
        in_basis: (w, w) row i has other coordinates for the vector of coordinate i, if the modes and the
            lifting hold initial values. A short first step then finds no large coordinates that cancel.
    """

    schedule: np.ndarray
    tol: float
    cuts: int
    memory: Memory = field(default_factory=Memory)
    first: list[Lifting] | None = None
    any_step: bool = False
    horizon: float | None = None
    step_range: list[float] | None = None
    in_basis: np.ndarray | None = None

    @property
    def times(self) -> np.ndarray:
        """Those at which solutions are reported, unless others are asked for."""
        return self.schedule[1:]

    def solve(self, reduced: ReducedResidual, points: np.ndarray) -> list[Answer]:
        """A trajectory for each row of `points`, with the signals that training makes for it."""
        return [self.follow(reduced, mu, self.course(reduced, mu)) for mu in points]

    def course(self, reduced: ReducedResidual, mu: np.ndarray) -> Course:
        """The one that training makes for a point."""
        return Course.made(reduced.box, mu, self.schedule, self.any_step, self.step_range)

    def follow(
        self,
        reduced: ReducedResidual,
        mu: np.ndarray,
        course: Course,
        guide: np.ndarray | None = None,
        tol: float | None = None,
    ) -> Answer:
        """One trajectory. A `guide` has α in each step of one close by, and then no step is cut."""
        rom, outcome, tol = self._rom(reduced), Outcome(), tol or self._step_tolerance
        parts = course.in_parts()
        parameters, times, signals = map(doubles, (mu, parts.times, parts.signals))
        guide = None if guide is None else doubles(guide)
        inputs = (parameters.ctypes.data, len(signals), times.ctypes.data, signals.ctypes.data, tol)
        result = entry("solve", False)(
            rom.address, *inputs, None if guide is None else guide.ctypes.data, ctypes.byref(outcome)
        )
        answer = self.answer_of(reduced, mu, result, outcome, course)
        if course.further and answer.path is not None:
            answer.path[:, 0] = 0.0
            answer.path[answer.reported, 0] = np.diff(course.times)
        return answer

    def answer_of(
        self, reduced: ReducedResidual, mu: np.ndarray, result: int, outcome: Outcome, course: Course | None
    ) -> Answer:
        """What the runtime has found for a course; or without one, in a single step."""
        width, first = len(reduced.trial), 1 + len(reduced.template)
        path = outcome.take_path(first + (1 + self.memory.count) * width)
        if status_of(result) is Status.SOLVED:
            return Answer(
                mu, path[:, first : first + width], path[:, 1 + TIME], "", outcome.spent, 0.0, course, path
            )
        times = np.array([outcome.time]) if course is None else course.times[1:]
        failure = f"the step to time {outcome.time:.9g} did not converge, after {self.cuts} cuts"
        failure += f": {NOT_FINITE}" * (result == Status.NOT_FINITE)
        return Answer(mu, np.full((len(times), width), np.nan), times, failure, outcome.spent, 0.0, course)

    def state(self, reduced: ReducedResidual, answer: Answer) -> State:
        """See `Reduced.state`."""
        assert answer.path is not None
        (steps, width), count, first = answer.coordinates.shape, self.memory.count, 1 + len(reduced.template)
        pasts = answer.path[:, first + width :].reshape(steps, count, width).swapaxes(1, 2)
        constants, coordinates = doubles(answer.path[:, 1:first]), doubles(answer.coordinates)
        return State(constants, coordinates, past=doubles(pasts).reshape(steps, count * width), pasts=count)

    def check(self, reduced: ReducedResidual, times: np.ndarray) -> None:
        """Refuse increasing `times` that the model cannot follow."""
        step, rom, times = ctypes.c_int64(), self._rom(reduced), doubles(times)
        status = entry("check", False)(rom.address, len(times) - 1, times.ctypes.data, ctypes.byref(step))
        if status == Status.NOT_FORWARD:
            raise InputError(
                f"`times` are the initial time, {self.schedule[0]:.12g}, and then the end of each step; "
                f"these start with {times[0]:.12g}"
            )
        self.check_status(reduced, status, *times[step.value : step.value + 2])

    def check_status(self, reduced: ReducedResidual, status: int, *ends: float) -> None:
        """Raise the error for a step between two `ends` that the runtime has refused."""
        if status == Status.NOT_FORWARD:
            raise InputError(f"a step needs a finite length that takes the time past {ends[0]:.12g}")
        if status == Status.PAST_HORIZON:
            last = self.last_time(reduced)
            what = "a History ends" if last == self.horizon else "the fit of moving Dirichlet data ends"
            raise InputError(f"the time {ends[1]:.12g} is past {last:.12g}, where {what}")
        if status == Status.OTHER_STEP:
            raise InputError(
                f"the step from {ends[0]:.12g} to {ends[1]:.12g} is not as long as the trained one. Other "
                "steps need a problem whose `step` stands for their length, in the forms and in each update"
            )

    def last_time(self, reduced: ReducedResidual) -> float:
        """The latest at which a step may end."""
        if traits.has_moving_data(reduced.lifting):
            return float(self.schedule[-1])
        return math.inf if self.horizon is None else float(self.horizon)

    def liftings(self, reduced: ReducedResidual) -> list[Lifting]:
        """`first`, also where that is None."""
        return self.first or [Lifting(len(reduced.box.ranges), [], np.zeros(1, dtype=int))]

    def described(self, reduced: ReducedResidual) -> tuple[Record, Record]:
        """The runtime's `residual` and `schedule`."""
        # Without signals, training has seen only the states up to its last time. Internal variables may age
        # where no coordinate shows it.
        drifts = (
            not reduced.box.signals or traits.reads_time(reduced) or any(len(e.initial) for e in reduced.laws)
        )
        shortest, longest = self.step_range or (0.0, 0.0)
        schedule = Record(
            "schedule",
            count=len(self.times),
            cuts=self.cuts,
            any_step=self.any_step,
            drifts=drifts,
            switches=traits.switches(reduced),
            pasts=self.memory.count,
            shortest=shortest,
            longest=longest,
            horizon=self.last_time(reduced),
            tol=self._step_tolerance,
            round_off=float(max(self.tol, _ROUND_OFF)),
            times=doubles(self.schedule),
            in_basis=None if self.in_basis is None else doubles(self.in_basis),
            weights=None if self.memory.weights is None else expression(self.memory.weights),
            first=[lifting(each) for each in self.liftings(reduced)],
        )
        return describe.residual(reduced, self.memory.count).residual, schedule

    @property
    def _step_tolerance(self) -> float:
        return step_tolerance(self.tol, len(self.times))

    def _rom(self, reduced: ReducedResidual) -> Record:
        known = vars(self).setdefault("_roms", weakref.WeakKeyDictionary())
        return known.get(reduced) or known.setdefault(reduced, describe.rom(*self.described(reduced)))
