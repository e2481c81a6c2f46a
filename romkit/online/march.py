"""Implicit time stepping with internal variables, for full and reduced models alike."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from romkit.errors import ConvergenceError
from romkit.kernels.forms import FormTerm, assemble
from romkit.kernels.inputs import State
from romkit.kernels.laws import LawPoint, LawTerm
from romkit.online.newton import System, newton
from romkit.online.parameters import constants_at

# How many earlier changes of u predict the next.
_ORDER = 3


class Equations(System):
    """The residual of forms and laws in one step. A steady problem is one step with no past."""

    def __init__(self, forms: list[FormTerm], laws: list[LawTerm]) -> None:
        self.forms, self.laws = forms, laws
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
        self.constants, self.past = constants, None if past is None else self.local(past)
        self.data = [law.data_at(constants) for law in self.laws]

    def residual(self, u: np.ndarray) -> np.ndarray:
        """R(u), from the internal variables at the start of the step."""
        self.state = State(self.constants, self.local(u), past=self.past)
        out = assemble(self.forms, self.state)
        self.points = [
            law.respond(self.constants, law.operands(self.state.u), memory, data)
            for law, memory, data in zip(self.laws, self.memory, self.data, strict=True)
        ]
        for law, point in zip(self.laws, self.points, strict=True):
            law.add_to(out, point.response)
        self.last = self.project(out)
        return self.last

    def stiffnesses(self) -> list[np.ndarray]:
        """The consistent tangent of each law at the last residual's u."""
        parts = zip(self.laws, self.points, self.memory, strict=True)
        return [law.stiffness(self.constants, point, memory) for law, point, memory in parts]


def march(
    equations: Equations,
    template: np.ndarray,
    mu: np.ndarray,
    schedule: np.ndarray,
    initial: np.ndarray,
    tol: float,
    most_cuts: int,
    guide: Callable[[float], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Step through `schedule`, halving any step that fails.

    Args:
        equations: With their internal variables in the initial state.
        template: The problem's constants.
        mu: The parameters.
        schedule: The initial time, then the end of each step.
        initial: u at the initial time.
        tol: Newton's tolerance.
        most_cuts: How often a step may be halved.
        guide: An approximation of u at a given time, for first guesses.

    Returns:
        The end of each step that was taken, (K,), and u there, (K, N).
    """
    times, rows = [schedule[0]], [initial]
    pending = [(end, 0) for end in schedule[:0:-1]]
    renewal = _Renewal(equations)
    while pending:
        end, cuts = pending[-1]
        step = end - times[-1]
        equations.begin(constants_at(template, mu, end, step), rows[-1])
        renewal.before(step)
        if guide is not None and not cuts:
            guess = guide(end) + (rows[-1] - guide(times[-1]) if len(rows) > 1 else 0.0)
        else:
            guess = _extrapolate(times, rows, end, equations.total)
        u = newton(equations, equations.impose(guess), tol)
        if u is not None:
            equations.memory = [point.state for point in equations.points]
            times.append(pending.pop()[0])
            rows.append(u)
        elif cuts < most_cuts:
            equations.factorised = False
            pending[-1:] = [(end, cuts + 1), (times[-1] + step / 2, cuts + 1)]
        else:
            raise ConvergenceError(f"the step to time {end:.9g} did not converge, after {cuts} cuts")
    return np.array(times[1:]), np.array(rows[1:])


def trajectory_state(
    template: np.ndarray,
    mu: np.ndarray,
    start: float,
    initial: np.ndarray,
    times: np.ndarray,
    rows: np.ndarray,
) -> State:
    """The steps of a trajectory, as the cases of a state."""
    constants = constants_at(template, mu, times, np.diff(times, prepend=start))
    return State(constants, rows, past=np.vstack([initial, rows[:-1]]))


def _extrapolate(
    times: list[float], rows: list[np.ndarray], end: float, total: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    steps = np.diff([*times[-_ORDER - 3 :], end])
    if len(rows) > _ORDER + 3 and np.ptp(np.log(steps[1:] / steps[:-1])) < 0.1:
        # The steps grow evenly: the next change follows from the last few as the last did from those before.
        changes = np.diff(rows[-_ORDER - 2 :], axis=0)
        gram = total(changes @ changes.T)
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
        self.system, self.step = system, 0.0
        self.counts = (system.factorisations, system.iterations)
        self.spent: list[int] = []

    def before(self, step: float) -> None:
        system = self.system
        if system.factorisations > self.counts[0]:
            self.spent, self.factorised_step = [], self.step
        if self.step:
            self.spent.append(system.iterations - self.counts[1])
            waste = sum(self.spent) - len(self.spent) * min(self.spent)
            # The matrix of a shorter step may be stiffer by the ratio of the steps.
            system.excess = max(step / self.factorised_step, 1.0)
            if waste > 2 * system.patience or not 1e-3 < step / self.factorised_step < 1e3:
                system.factorised = False
        self.counts, self.step = (system.factorisations, system.iterations), step
