"""The distance from a reduced solution to the full one, for a fraction of a solve."""

import math

import numpy as np

from romkit.full.equations import FullEquations
from romkit.full.model import FullModel
from romkit.full.stepping.anderson import Anderson
from romkit.full.stepping.march import Equations, solve_step
from romkit.full.stepping.newton import NOISE, ROUND_OFF, newton
from romkit.full.stepping.system import TINY

# The iteration ends once it moves by this share of the distance that it has come. A time step starts with
# the error of the last one, so it comes only a small part of the way.
_SETTLED, _SETTLED_IN_TIME = 0.05, 0.1
# The factors at hand, and then new ones.
_ATTEMPTS = 2


class Settling:
    """An iteration from `start`, to which the caller hands the correction at each `trial`.

    Attributes:
        found: The result, once there is one.
        is_over: Whether there is, or new factors would be quicker.
    """

    def __init__(self, equations: Equations, start: np.ndarray, trial: np.ndarray, floor: float) -> None:
        self.equations, self.start, self.trial, self.floor = equations, start, trial, floor
        self.found: np.ndarray | None = None
        self.iteration: Anderson | None = None
        self.is_over = False

    def take(self, step: np.ndarray) -> None:
        """Stiff factors make small steps. The extrapolation still moves then, so both must end."""
        equations, u, iteration = self.equations, self.trial, self.iteration
        if iteration is None:
            sizes = np.fmax(equations.magnitude(u, self.floor), equations.magnitude(u + step, self.floor))
            self.iteration, self.trial = Anderson(equations, u, step, 1 / (sizes + TINY)), u + step
            self.is_over = not math.isfinite(self.iteration.sizes[0])
            return
        iteration.record(u, step)
        self.trial, share = iteration.extrapolate(), _SETTLED if equations.past is None else _SETTLED_IN_TIME
        goal = max(share * iteration.size(self.trial - self.start), self.floor)
        if iteration.sizes[-1] <= goal and iteration.size(self.trial - u) <= goal:
            self.found = self.trial
        self.is_over = self.found is not None or iteration.is_slow(goal)


def settle(equations: Equations, guess: np.ndarray, floor: float, round_off: float) -> np.ndarray | None:
    """A point whose distance from `guess` is that of the root, to a few per cent; or None.

    It iterates with whatever factors the equations have, and does not put the result to the test of a root.
    Relative distances below `floor` are not resolved. A guess that is far off is left to Newton's method,
    for which see `round_off`.
    """
    start = u = equations.impose(guess)
    with np.errstate(all="ignore"):
        for _ in range(_ATTEMPTS):
            if not equations.factorised:
                equations.residual(u)
                if not equations.renew():
                    return None
            settling = Settling(equations, start, u, floor)
            while not settling.is_over:
                settling.take(equations.correction(settling.trial))
            if settling.found is not None:
                return settling.found
            assert settling.iteration is not None
            u, equations.factorised = settling.iteration.best[0], False
    if equations.has_past:
        # A step that only this iteration cuts would pass for an error of the reduced model.
        return solve_step(equations, guess, floor, round_off)
    return newton(equations, start, floor, persist=False, round_off=round_off)


def round_off_error(model: FullModel, u: np.ndarray) -> float:
    """The relative error that rounding the Jacobian's entries may cause in a solution, by the last factors.

    Two right solvers differ by as much. On a slender body that is a millionth.
    """
    direct, parts = model.direct, model.components
    forces = np.finfo(float).eps / 2 * direct.gross[parts.owned, np.arange(len(u))] * u
    change = direct.solve(forces) / (FullEquations(model).magnitude(u, NOISE / ROUND_OFF) + TINY)
    return float(np.nan_to_num(np.sqrt(model.total(np.asarray(change @ change))), posinf=0.0))
