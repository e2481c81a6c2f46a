"""Whether a run has reached its tolerance; and if not, why."""

import math
from dataclasses import dataclass

import numpy as np

from romkit.online.galerkin import Galerkin
from romkit.online.lspg import Lspg
from romkit.reduction.reducer import Reducer

_LIMITS = {
    "modes": "the limit on modes",
    "solves": "the limit on full-order solves",
    "training set": "the end of the training set",
    "failures": "too many full-order solves that failed",
    "stalled": "a basis that no longer grows",
}
# An error this many times above the best in the basis is not the basis's fault.
_BLAMELESS = 10.0


@dataclass(frozen=True)
class Evidence:
    """All that a run has measured. The error of a reduced solve that failed is infinite.

    Attributes:
        stopped: Why the greedy loop ended.
        last_check: The last error at new parameters, if any was measured.
        solved: The finished model's largest error at the parameters that training solved.
        projection: The largest error of the best approximation in its basis, at those.
        tested: Its largest error on the test set, if there is one.
        missed_delta: The δ that the last quadrature rule did not reach, if so.
    """

    steady: bool
    stopped: str
    last_check: float | None
    solved: float
    projection: float
    tested: float | None
    missed_delta: float | None


def gather_evidence(
    reducer: Reducer, rom: Lspg | Galerkin, stopped: str, last_check: float | None, tested: float | None
) -> Evidence:
    """The greedy loop checks each model before its last update, so the finished one is tried too."""
    snapshots = reducer.snapshots
    answers = reducer.ranks.map_rows(rom.solve, np.array([each.mu for each in snapshots]), reducer.BLOCK)
    return Evidence(
        steady=isinstance(rom, Lspg),
        stopped=stopped,
        last_check=last_check,
        solved=max(map(reducer.error, snapshots, answers)),
        projection=max(map(reducer.projection_error, snapshots)),
        tested=tested,
        missed_delta=None if reducer.rule.reached else reducer.delta,
    )


def objection(found: Evidence, tol: float) -> str:
    """Why the model cannot be said to meet `tol`, or "" if it can."""
    if found.stopped != "tolerance":
        text = f"training stopped at {_LIMITS[found.stopped]} before it confirmed tol = {tol:g}; "
        if found.last_check is None:
            text += "no error was measured"
        elif math.isfinite(found.last_check):
            text += f"the last error measured was {found.last_check:.1e}"
        else:
            text += "the last reduced solve that it checked did not converge"
        at_fault = found.stopped == "stalled" or not found.solved <= max(tol, _BLAMELESS * found.projection)
        return f"{text}. {_cause(found, tol)}" if at_fault else text
    if not found.solved <= tol:
        outcome = f"{_outcome(found.solved)} at a solved parameter"
        return f"tol = {tol:g} is not reached: {outcome}. {_cause(found, tol)}"
    if found.tested is not None and not found.tested <= tol:
        return (
            f"tol = {tol:g} is not reached: {_outcome(found.tested)} on the test set, where training saw no "
            "such error. Pass a denser training_set, or a smaller tol"
        )
    return ""


def _outcome(error: float) -> str:
    return f"the error is {error:.1e}" if math.isfinite(error) else "a reduced solve did not converge"


def _cause(found: Evidence, tol: float) -> str:
    """The likely cause of an error that more solves do not lower."""
    if found.projection > tol:
        return "The likely cause is the basis, which cannot hold its own snapshots: allow more modes"
    held = f"The basis holds the solved parameters to {found.projection:.0e}, so the likely cause is"
    if found.missed_delta is not None:
        return (
            f"{held} the quadrature, which cannot reach {found.missed_delta:g}: terms of very different "
            "sizes, such as a large penalty, do that"
        )
    if found.steady:
        return (
            f"{held} the projection: the test norm does not suit an ill-conditioned problem, such as a "
            "slender body or a large penalty. Pass a test_norm that is close to the operator, and fix any "
            "null space with a condition"
        )
    return (
        f"{held} the Galerkin projection, which is unstable for a pressure or another constraint, and for "
        "some coupled fields"
    )
