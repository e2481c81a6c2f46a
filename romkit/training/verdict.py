"""When a run should give up; whether it has reached its tolerance; and if not, why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romkit.online.parameters import Box
from romkit.reduction.diagnosis import Diagnosis, Fault
from romkit.training.journal import Round

MAX_SOLVES, MAX_MODES = 200, 500
# The trend of the errors is judged once this share of those limits is used. It is hopeless if it leads so
# many times past them.
_EARLIEST, _BEYOND = 0.3, 2.0
# A model should be at least so many times faster than a full solve.
WORTHWHILE = 3.0
LIMITS = {
    "modes": "the limit on modes",
    "solves": "the limit on full-order solves",
    "budget": "twice the solves that the field took",
    "training set": "the end of the training set",
    "failures": "too many full-order solves that failed",
    "stalled": "a basis that no longer grows",
    "unmended": "a fault that it could not mend",
    "slow": "an error that falls too slowly",
}
_SLOW = (
    "The basis is at fault: these solutions have no small one, as where a front moves far or the motion is "
    "chaotic. Narrow the box or the time span, or raise tol; or give `modes`, and training goes on that far"
)
_ADVICE = {
    Fault.BASIS: "Allow more modes, or raise tol",
    Fault.QUADRATURE: "Terms of very different sizes do that, and so does a tol near round-off",
    Fault.TEST_SPACE: "Give any null space as `nullspace`, and narrow the box around a bifurcation",
    Fault.FORM: "A reduced solution may overshoot slightly where the true one is at that limit",
    Fault.TIME_STEP: "The full and the reduced solve have cut other steps: make `times` finer",
}
_AUTOMATIC = "The strategy `fast` chooses one that suits the problem, unless it is given a test_norm"


@dataclass(frozen=True)
class Evidence:
    """All that a run has measured. The error of a reduced solve that failed is infinite.

    Attributes:
        stopped: Why the greedy loop ended.
        last_check: The last error at new parameters, if any was measured.
        solved: The finished model's largest error at the parameters that training solved.
        tested: Its largest error on the test set, if there is one.
        trouble: What could not be mended, if anything.
        automatic: Whether romkit chose the test space.
        validated: The finished model's largest error in its validation.
        unsolved: At how many of the validation's parameters no error could be measured.
    """

    stopped: str
    last_check: float | None
    solved: float
    tested: float | None
    trouble: Diagnosis | None
    automatic: bool
    validated: float = 0.0
    unsolved: int = 0


def is_hopeless(rounds: Sequence[Round], tol: float) -> bool:
    """Whether the errors would miss `tol` by the limits, even if they went on falling exponentially."""
    checked = [each for each in rounds if each.error is not None]
    used = np.array([max((each.modes or 0) / MAX_MODES, (each.solves or 0) / MAX_SOLVES) for each in checked])
    if not checked or used[-1] < _EARLIEST:
        return False
    errors = np.array([each.error for each in checked])
    early, late = (used > used[-1] / 4) & (used <= used[-1] / 2), used > 3 * used[-1] / 4
    if not early.any():
        return False
    first, last = np.median(errors[early]), np.median(errors[late])
    if math.isinf(last) or last <= tol:
        return math.isinf(last)
    rate = math.log(first / last) / (used[late].mean() - used[early].mean()) if first else 0.0
    return bool(rate * (_BEYOND - used[-1]) < math.log(last / tol))


def objection(found: Evidence, tol: float | None) -> str:
    """Why the model cannot be said to meet `tol`, or to be as good as its basis; or ""."""
    if tol is None:
        return "" if found.trouble is None else f"the model is far worse than its basis{_cause(found)}"
    if found.stopped != "tolerance":
        text = f"training stopped at {LIMITS[found.stopped]} before it confirmed tol = {tol:g}; "
        if found.last_check is None:
            text += "no error was measured at a new parameter"
        elif math.isfinite(found.last_check):
            text += f"the last error measured was {found.last_check:.1e}"
        else:
            text += "the last reduced solve that it checked did not converge"
        if found.validated > max(tol, found.last_check or 0.0):
            text += f", but at an unseen parameter {_outcome(found.validated)}"
        is_slow = found.stopped == "slow" and found.trouble is None
        return f"{text}. {_SLOW}" if is_slow else text + _cause(found)
    if not found.solved <= tol:
        return f"tol = {tol:g} is not reached: {_outcome(found.solved)} at a solved parameter{_cause(found)}"
    if not found.validated <= tol:
        return (
            f"tol = {tol:g} is not reached: {_outcome(found.validated)} at an unseen parameter{_cause(found)}"
        )
    if found.unsolved:
        return (
            f"tol = {tol:g} is not confirmed: at {found.unsolved} unseen parameter(s) the full-order solve "
            "fails, so the error there is unknown. Narrow the box, or help the solver"
        )
    if found.tested is not None and not found.tested <= tol:
        return (
            f"tol = {tol:g} is not reached: {_outcome(found.tested)} on the test set, where training saw no "
            "such error. Pass a denser training_set, or a smaller tol"
        )
    return ""


def branch_warning(box: Box, first: np.ndarray, second: np.ndarray) -> str:
    """For two solves that lie on different branches."""
    return (
        f"solves have landed on different branches: continued from {box.describe(first)}, the solution at "
        f"{box.describe(second)} is another one than was found there. The box holds a bifurcation, and an "
        "answer may be on either branch, whatever its estimated error. Narrow the box, or add an imperfection"
    )


def slowness(online: float, full: float) -> list[str]:
    """A warning if an answer's seconds are not well below a full solve's."""
    if full >= WORTHWHILE * online:
        return []
    return [
        f"the model is only {full / online:.2g} times as fast as a full solve from a good guess. Its "
        "cost follows its modes, so it gains more with a larger tol, a narrower box or a finer mesh"
    ]


def _cause(found: Evidence) -> str:
    """Further sentences on the trouble, if there is any."""
    if found.trouble is None:
        return ""
    fault = found.trouble.fault
    advice = _AUTOMATIC if fault is Fault.TEST_SPACE and not found.automatic else _ADVICE[fault]
    if found.stopped == "modes" and fault is Fault.TEST_SPACE:
        advice = f"Allow more modes first. If that does not help: {advice[0].lower()}{advice[1:]}"
    return f". Where it is worst, {found.trouble}. {advice}"


def _outcome(error: float) -> str:
    return f"the error is {error:.1e}" if math.isfinite(error) else "a reduced solve did not converge"
