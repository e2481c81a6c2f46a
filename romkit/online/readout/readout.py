"""What a model reports of its answers."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romkit.kernels.inputs import State
from romkit.online.parameters import constants_at
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import Estimator, responses_to
from romkit.online.readout.outputs import ReducedOutputs
from romkit.online.readout.table import Columns, tabulate
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.online.solvers.sensitivity import derivatives

# The rule of a correction soon fails outside the box. Further out than this, it only adds to the estimate.
_REACH = 1e-3


@dataclass(frozen=True)
class Readings:
    """A row for each answer. All is NaN for one that failed, and the errors are where there is no estimate.

    Attributes:
        values: The outputs, in the readout's `columns`.
        errors: Their estimated absolute errors.
        field_errors: The estimated relative error of each field.
    """

    values: np.ndarray
    errors: np.ndarray
    field_errors: np.ndarray


@dataclass(frozen=True, eq=False)
class Readout:
    """A reduced model with its outputs. Models of formats 1 to 3 have no correction and no estimator."""

    reduced: Reduced
    outputs: ReducedOutputs
    correction: Correction | None = None
    estimator: Estimator | None = None

    @functools.cached_property
    def columns(self) -> Columns:
        """Where each output is in a row."""
        return Columns.of(self.reduced, self.outputs)

    def read(self, answers: Sequence[Answer]) -> Readings:
        """The outputs and their errors."""
        width = self.columns.width
        values, errors = np.full((len(answers), width), np.nan), np.full((len(answers), 1 + width), np.nan)
        if rows := [index for index, each in enumerate(answers) if not each.failure]:
            values[rows], errors[rows] = self._read([answers[index] for index in rows])
        return Readings(values, errors[:, 1:], errors[:, 0])

    def gradients(self, answer: Answer) -> dict[str, np.ndarray]:
        """The derivatives of a steady answer's outputs, with a first axis of parameters."""
        residual, correction = self.reduced.residual, self.correction
        state = derivatives(residual, answer)
        values = self.outputs.evaluate(state, "tangent")
        if correction is not None and np.linalg.norm(residual.box.beyond(answer.mu)) <= _REACH:
            changes = correction.derivatives(residual.box, answer.mu, state)
            for name, change in zip(correction.names, changes.T, strict=True):
                values[name] = values[name] + change.reshape(values[name].shape)
        return values

    def _read(self, answers: Sequence[Answer]) -> tuple[np.ndarray, np.ndarray]:
        residual, estimator = self.reduced.residual, self.estimator
        points = np.array([each.mu for each in answers])
        beyond = np.linalg.norm(residual.box.beyond(points), axis=1)
        if estimator is None:
            table = tabulate(self.reduced, self.outputs, answers, np.zeros((len(answers), 1, 1)))
            errors = np.full((len(answers), 1 + self.columns.width), np.nan)
        else:
            unit = residual.box.to_unit(points)
            sizes, signs = estimator.signs.of(self.reduced, answers, unit)
            table = self.pushed(answers, sizes, estimator.pushes)
            errors = estimator.errors(unit, beyond, signs, responses_to(table))
        values = table[:, 0]
        if self.correction is not None:
            state = State(
                constants_at(residual.template, points), np.vstack([a.coordinates for a in answers])
            )
            columns = np.array([self.columns.slices[name].start for name in self.correction.names])
            changes, inside = self.correction.values(residual.box, points, state), beyond[:, None] <= _REACH
            values[:, columns] += np.where(inside, changes, 0.0)
            errors[:, 1 + columns] += np.where(inside, 0.0, np.abs(changes))
        errors[:, 1:][~np.isfinite(values)] = np.nan
        return values, errors

    def pushed(self, answers: Sequence[Answer], sizes: np.ndarray, pushes: np.ndarray) -> np.ndarray:
        """The uncorrected outputs, (answers, 1 + pushes, T): as they are, and after each push."""
        moves = np.zeros((len(answers), 1 + len(pushes), pushes.shape[1]))
        moves[:, 1:] = sizes[:, None, None] * pushes
        return tabulate(self.reduced, self.outputs, answers, moves)
