"""The distance from a reduced solution to the full one, for a fraction of a solve."""

import math

import numpy as np

from romkit.full.equations import FullEquations
from romkit.full.model import FullModel
from romkit.online.stepping.anderson import Anderson
from romkit.online.stepping.march import Equations
from romkit.online.stepping.newton import NOISE, ROUND_OFF, newton
from romkit.online.stepping.system import TINY

# The iteration ends once it moves by this share of the distance that it has come. A time step starts with
# the error of the last one, so it comes only a small part of the way.
_SETTLED, _SETTLED_IN_TIME = 0.03, 0.1
# The factors at hand, and then new ones.
_ATTEMPTS = 2


def settle(equations: Equations, guess: np.ndarray, floor: float, round_off: float) -> np.ndarray | None:
    """A point whose distance from `guess` is that of the root, to a few per cent; or None.

    It iterates with whatever factors the equations have, and does not put the result to the test of a root.
    Relative distances below `floor` are not resolved. A guess that is far off is left to Newton's method,
    for which see `round_off`.
    """
    start = u = equations.impose(guess)
    with np.errstate(all="ignore"):
        for _ in range(_ATTEMPTS):
            residual = equations.residual(u)
            if not (equations.factorised or equations.renew()):
                return None
            equations.iterations += 1
            step = -equations.solve(residual)
            sizes = np.fmax(equations.magnitude(u, floor), equations.magnitude(u + step, floor))
            iteration = Anderson(equations, u, step, 1 / (sizes + TINY))
            if (found := _iterate(equations, iteration, start, floor)) is not None:
                return found
            u, equations.factorised = iteration.best[0], False
    return newton(equations, start, floor, persist=equations.has_past, round_off=round_off)


def round_off_error(model: FullModel, u: np.ndarray) -> float:
    """The relative error that rounding the Jacobian's entries may cause in a solution, by the last factors.

    Two right solvers differ by as much. On a slender body that is a millionth.
    """
    direct, parts = model.direct, model.components
    forces = np.finfo(float).eps / 2 * direct.gross[parts.owned, np.arange(len(u))] * u
    change = direct.solve(forces) / (FullEquations(model).magnitude(u, NOISE / ROUND_OFF) + TINY)
    return float(np.nan_to_num(np.sqrt(model.total(np.asarray(change @ change))), posinf=0.0))


def _iterate(equations: Equations, iteration: Anderson, start: np.ndarray, floor: float) -> np.ndarray | None:
    """Factors that are too stiff make small steps. The extrapolation still moves then, so both must end."""
    following, share = iteration.extrapolate(), _SETTLED if equations.past is None else _SETTLED_IN_TIME
    while math.isfinite(iteration.sizes[-1]):
        trial = following
        iteration.record(trial, equations.correction(trial))
        following = iteration.extrapolate()
        goal = max(share * iteration.size(following - start), floor)
        if iteration.sizes[-1] <= goal and iteration.size(following - trial) <= goal:
            return following
        if iteration.is_slow(goal):
            break
    return None
