"""The derivatives of an answer's outputs by the parameters."""

import numpy as np

from romkit.errors import ConvergenceError
from romkit.online.readout.correction import REACH
from romkit.online.readout.readout import Readout
from romkit.online.residual import Answer
from romkit.online.solvers.sensitivity import derivatives
from romkit.online.solvers.unsteady import TimeSteps

# A parameter moves by this share of its range, or of its own size if that is less; which counts as at least
# this share of the range.
_DIFFERENCE, _SMALLEST = 1e-5, 1e-2
# If that changes the solution by a larger share than this, it is made smaller, up to so many times.
_LARGEST_CHANGE, _ATTEMPTS = 2e-3, 4
# The tolerance of each step of the runs whose difference is taken.
_TOLERANCE = 1e-12


def gradients(readout: Readout, answer: Answer) -> dict[str, np.ndarray]:
    """Each has a first axis of parameters."""
    if readout.reduced.steady:
        return _of_steady(readout, answer)
    count = len(readout.reduced.residual.box.of_parameters.ranges)
    columns = readout.columns_of(answer)
    rows = [_of_trajectory(readout, answer, axis) for axis in range(count)]
    return columns.split(np.reshape(rows, (count, columns.width)))


def _of_steady(readout: Readout, answer: Answer) -> dict[str, np.ndarray]:
    residual, correction = readout.reduced.residual, readout.correction
    state = derivatives(residual, answer)
    values = readout.outputs.evaluate(state, "tangent")
    if correction is not None and np.linalg.norm(residual.box.beyond(answer.mu)) <= REACH:
        changes = correction.derivatives(residual.box, answer.mu, state)
        for name, change in zip(correction.names, changes.T, strict=True):
            values[name] = values[name] + change.reshape(values[name].shape)
    return values


def _of_trajectory(readout: Readout, answer: Answer, axis: int) -> np.ndarray:
    """A difference of second order within the answer's own scheme (Bock's internal differentiation).

    The runs beside it take its very steps, cut ones too, and start each from its solution. So they stay on
    its branch, and no choice of the solver comes between them. All that a step hands on is differentiated
    alike: pasts, updates and internal variables.
    """
    box, value = readout.reduced.residual.box, answer.mu[axis]
    span = abs(box.stretch(answer.mu)[axis]) or box.ranges[axis].low
    h = _DIFFERENCE * min(span, max(abs(value), _SMALLEST * span))
    for _ in range(_ATTEMPTS):
        # Far from the origin, only such a difference is exact.
        found, change = _difference(readout, answer, axis, (value + max(h, abs(np.spacing(value)))) - value)
        if change <= _LARGEST_CHANGE:
            break
        h *= _DIFFERENCE / change
    return found


def _difference(readout: Readout, answer: Answer, axis: int, h: float) -> tuple[np.ndarray, float]:
    """That of the outputs; and the relative change of the solution from the first run to the second."""
    residual, steps, course = readout.reduced.residual, readout.reduced.steps, answer.course
    assert isinstance(steps, TimeSteps) and course is not None
    taken, runs = course.through(answer.times), list[np.ndarray]()
    limits, value, own = residual.box.ranges[axis], answer.mu[axis], answer.coordinates[:, : residual.modes]
    # The equations may have no value outside the box.
    stencil = {1: 0.5, -1: -0.5}
    if abs(value - limits.low) < h or abs(value - limits.high) < h:
        stencil, h = {1: 2.0, 2: -0.5, 0: -1.5}, h if 2 * value < limits.low + limits.high else -h
    total, slope = np.zeros(readout.columns_of(answer).width), np.zeros(own.shape)
    for offset, weight in stencil.items():
        mu = answer.mu + offset * h * (np.arange(len(answer.mu)) == axis)
        beside = steps.follow(residual, mu, taken, own + offset * slope, _TOLERANCE)
        if beside.failure:
            raise ConvergenceError(
                f"there is no derivative by {limits.name} here: beside it, {beside.failure}"
            )
        runs.append(beside.coordinates)
        if offset == 1:
            slope = beside.coordinates[:, : residual.modes] - own
        values = readout.columns_of(beside).split(readout.read([beside], estimated=False).values[0])
        total += (
            weight / h * np.concatenate([[], *[each[answer.reported].ravel() for each in values.values()]])
        )
    change, size = (residual.norms(each).max() for each in (runs[1] - runs[0], runs[0] + runs[1]))
    # A solution that is zero here changes by all of its size, however small the difference is.
    return total, change / size if residual.norms(answer.coordinates).any() and size else 0.0
