"""Implicit time stepping with internal variables."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from romkit.errors import ConvergenceError
from romkit.full.stepping.newton import NOISE, ROUND_OFF, newton, undamped
from romkit.full.stepping.system import System
from romkit.kernels.forms import Summand, assemble
from romkit.kernels.inputs import State, by_past
from romkit.kernels.laws import LawPoint, LawTerm
from romkit.online.course import Course
from romkit.online.memory import Memory, step_tolerance

# How many earlier changes of u predict the next.
_ORDER = 3
# A step is short if the square of its share of the longest is below this.
_SHORT = 1e-2


class Equations(System):
    """The residual of forms and laws in one step. A steady problem is one step with no past."""

    def __init__(self, forms: Sequence[Summand], laws: list[LawTerm], pasts: int = 1) -> None:
        self.forms, self.laws, self.pasts = forms, laws, pasts
        self.memory = [law.initial_state() for law in laws]
        self.points: list[LawPoint] = []

    @abstractmethod
    def local(self, u: np.ndarray) -> np.ndarray:
        """The vector in which the terms find their unknowns."""

    @abstractmethod
    def project(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `local`, with zeros for the unknowns that Dirichlet data fix."""

    @abstractmethod
    def impose(self, u: np.ndarray) -> np.ndarray:
        """A first guess near u that meets this step's Dirichlet data."""

    def begin(self, constants: np.ndarray, past: np.ndarray | None = None) -> None:
        """Set the parameters, the time and the previous solution."""
        self.constants, self.past = constants, None if past is None else by_past(self.local, past, self.pasts)
        self.data = [law.data_at(constants) for law in self.laws]

    def residual(self, u: np.ndarray) -> np.ndarray:
        """R(u), from the internal variables at the start of the step."""
        self.state = State(self.constants, self.local(u), past=self.past, pasts=self.pasts)
        out = assemble(self.forms, self.state)
        self.points = self._respond(self.state.u)
        for law, point in zip(self.laws, self.points, strict=True):
            law.add_to(out, point.response)
        self.last = self.project(out)
        return self.last

    def commit(self, u: np.ndarray) -> bool:
        """End the step at u, and keep the internal variables there. Return False if a law has no answer."""
        if not self.laws:
            return True
        points = self._respond(self.local(u))
        if not self.is_finite(sum(each.response.sum() for each in points)):
            return False
        self.memory = [point.state for point in points]
        return True

    def ease(self) -> bool:
        """After a step that failed: change to easier equations for it, if there are any."""
        return False

    def is_finite(self, value: float) -> bool:
        """Whether a value from this rank's entities is finite, and those of all other ranks."""
        return bool(np.isfinite(self.total(np.asarray(value))))

    def moduli(self) -> list[tuple[LawTerm, np.ndarray]]:
        """Each law with its consistent tangent, at the last residual's u."""
        parts = zip(self.laws, self.points, self.memory, strict=True)
        return [(law, law.moduli(self.constants, point, memory)) for law, point, memory in parts]

    def tangents(self, directions: np.ndarray) -> np.ndarray:
        """The Jacobian there times each of some local vectors, as local vectors."""
        out = assemble(self.forms, self.state.along(directions), "tangent")
        for law, moduli in self.moduli():
            law.add_products(out, moduli, directions)
        return out

    def transposed(self, direction: np.ndarray) -> np.ndarray:
        """Its transpose times one local vector."""
        out = assemble(self.forms, self.state.along(direction), "adjoint")
        for law, moduli in self.moduli():
            law.add_products(out[None], moduli.swapaxes(2, 3), direction[None])
        return out

    def _respond(self, local: np.ndarray) -> list[LawPoint]:
        return [
            law.respond(self.constants, law.operands(local), memory, data)
            for law, memory, data in zip(self.laws, self.memory, self.data, strict=True)
        ]


def solve_step(equations: Equations, guess: np.ndarray, tol: float, round_off: float) -> np.ndarray | None:
    """The solution of the step that has begun, or None. For the tolerances, see `newton`."""
    start = equations.impose(guess)
    u = newton(equations, start, tol, round_off=round_off)
    if u is None and equations.ease():
        equations.factorised = False
        u = newton(equations, start, tol, round_off=round_off)
    # A step that is cut has another answer, so this is worth a try first.
    if u is None and equations.has_past and (near := undamped(equations, start, tol)) is not None:
        u = newton(equations, near, tol, round_off=round_off)
    return u


# From equations, a guess and the two tolerances of `newton` to the solution of a step, or None.
StepSolver = Callable[[Equations, np.ndarray, float, float], np.ndarray | None]


def march(
    equations: Equations,
    template: np.ndarray,
    mu: np.ndarray,
    course: Course,
    memory: Memory,
    first_past: Callable[[float], np.ndarray],
    tol: float,
    most_cuts: int,
    guide: Callable[[float], np.ndarray] | None = None,
    step_by: StepSolver = solve_step,
) -> tuple[np.ndarray, np.ndarray]:
    """Step through a course, halving any step that fails.

    Args:
        equations: With their internal variables in the initial state.
        template: The problem's constants.
        mu: The parameters.
        course: The times and the signals.
        memory: How the past follows the solution.
        first_past: That of a first step with a given end.
        tol: The relative error of the trajectory.
        most_cuts: How often a step may be halved.
        guide: An approximation of u at a given time, for first guesses.
        step_by: What solves each step.

    Returns:
        The end of each step that was taken, (K,), and u there, (K, N).
    """
    times, rows = [course.times[0]], list[np.ndarray]()
    pending = [(end, 0) for end in course.in_parts().times[:0:-1]]
    renewal = _Renewal(equations)
    step_tol, longest = step_tolerance(tol, len(course.signals)), np.diff(course.in_parts().times).max()
    while pending:
        end, cuts = pending[-1]
        step = end - times[-1]
        if len(times) == 1:
            past = first_past(end)
            rows = [np.ascontiguousarray(past[:: memory.count])]
        equations.begin(course.constants(template, mu, np.array([end]), times[-1])[0], past)
        equations.remember(rows[-1])
        if guide is not None and not cuts:
            guess = guide(end) + (rows[-1] - guide(times[-1]) if len(rows) > 1 else 0.0)
        else:
            guess = _extrapolate(times, rows, end, equations.total)
        # Updates may divide a step's error by the square of its length, and a longer step multiplies that.
        share = (step / longest) ** 2 if memory.count > 1 else 1.0
        if share < _SHORT:
            u = solve_step(equations, guess, max(share * step_tol, NOISE), ROUND_OFF)
        else:
            u = step_by(equations, guess, step_tol, max(tol, ROUND_OFF))
        renewal.after_step()
        if u is not None and equations.commit(u):
            times.append(pending.pop()[0])
            rows.append(u)
            past = memory.after(equations.constants, u, past)
        elif cuts < most_cuts:
            equations.factorised = False
            pending[-1:] = [(end, cuts + 1), (times[-1] + step / 2, cuts + 1)]
        else:
            raise ConvergenceError(f"the step to time {end:.9g} did not converge, after {cuts} cuts")
    return np.array(times[1:]), np.array(rows[1:])


def _extrapolate(
    times: list[float], rows: list[np.ndarray], end: float, total: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    steps = np.diff([*times[-_ORDER - 3 :], end])
    if len(rows) > _ORDER + 3 and np.ptp(np.log(steps[1:] / steps[:-1])) < 0.1:
        # The steps grow evenly: the next change follows from the last few as the last did from those before.
        changes = np.diff(rows[-_ORDER - 2 :], axis=0)
        gram = total(changes @ changes.T)
        if not np.isfinite(gram).all():
            return rows[-1]
        factors = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-12)[0]
        # After a jump in the loads, the fit predicts a far larger one.
        if factors @ gram[1:, 1:] @ factors <= 4 * gram[-1, -1]:
            return rows[-1] + factors @ changes[1:]
    if len(rows) > 2 and (ratio := (end - times[-1]) / (times[-1] - times[-2])) < 3:
        return rows[-1] + min(ratio, 1.0) * (rows[-1] - rows[-2])
    return rows[-1]


class _Renewal:
    """Drops a factorisation once it has cost as many extra iterations as a new one would."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.counts = (system.factorisations, system.iterations)
        self.spent: list[int] = []

    def after_step(self) -> None:
        system = self.system
        if system.factorisations > self.counts[0]:
            self.spent = []
        self.spent.append(system.iterations - self.counts[1])
        if sum(self.spent) - len(self.spent) * min(self.spent) > system.patience:
            system.factorised = False
        self.counts = (system.factorisations, system.iterations)
