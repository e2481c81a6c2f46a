"""What a model reports of its answers."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from romkit.online.readout import describe
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import Estimator, responses_to
from romkit.online.readout.outputs import ReducedOutputs
from romkit.online.readout.single import Single
from romkit.online.readout.table import Columns, tabulate
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.online.runtime.records import Points, Record, Rows, entry
from romkit.online.solvers.sensitivity import derivatives
from romkit.online.solvers.steady import TOLERANCE, OneStep, answer_in

# The rule of a correction soon fails outside the box. Further out than this, it only adds to the estimate.
_REACH = 1e-3


class Readings(NamedTuple):
    """Answers with a row of `table` each. All is NaN for one that failed, and the errors are where there is
    no estimate.

    Attributes:
        table: (answers, 1 + 2T) the three properties side by side.
        answer: Gives the one in a row.
        failed: The rows of those that did not converge.
    """

    table: np.ndarray
    answer: Callable[[int], Answer]
    failed: list[int]

    @property
    def field_errors(self) -> np.ndarray:
        """The estimated relative error of each field."""
        return self.table[:, 0]

    @property
    def errors(self) -> np.ndarray:
        """The estimated absolute errors of the values."""
        return self.table[:, 1 : 1 + self.table.shape[1] // 2]

    @property
    def values(self) -> np.ndarray:
        """The outputs, in the readout's `columns`."""
        return self.table[:, 1 + self.table.shape[1] // 2 :]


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

    @functools.cached_property
    def single(self) -> Single:
        """A quicker `solve` for one point of a steady model."""
        return Single(*self._compiled, self.columns)

    def solve(self, points: Points) -> Readings:
        """Solve at each of `points`, and `read` the answers. A steady model does that in one call of C."""
        if not self.reduced.steady:
            return self.read(self.reduced.solve(np.asarray(points)))
        (record, layout), doubted = self._compiled, dict[int, Answer]()
        rows = layout.new(points)
        if entry("answer")(record.address, len(rows), layout.length, rows.ctypes.data):
            chosen = np.flatnonzero(rows[:, layout.spent] <= 0)
            doubted = dict(zip(chosen.tolist(), self.reduced.solve(rows[chosen, layout.mu]), strict=True))
            rows[chosen, layout.readings] = self.read(list(doubted.values())).table
        return Readings(
            rows[:, layout.readings],
            lambda index: doubted.get(index) or answer_in(rows[index], layout),
            [index for index, each in doubted.items() if each.failure],
        )

    def read(self, answers: Sequence[Answer]) -> Readings:
        """The outputs and their errors."""
        table = np.full((len(answers), 1 + 2 * self.columns.width), np.nan)
        if rows := [index for index, each in enumerate(answers) if not each.failure]:
            read = self._read_steady if self.reduced.steady else self._read_trajectories
            table[rows] = read([answers[index] for index in rows])
        return Readings(table, answers.__getitem__, [i for i, each in enumerate(answers) if each.failure])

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

    def pushed(self, answers: Sequence[Answer], sizes: np.ndarray, pushes: np.ndarray) -> np.ndarray:
        """The uncorrected outputs, (answers, 1 + pushes, T): as they are, and after each push."""
        moves = np.zeros((len(answers), 1 + len(pushes), pushes.shape[1]))
        moves[:, 1:] = sizes[:, None, None] * pushes
        return tabulate(self.reduced, self.outputs, answers, moves)

    @functools.cached_property
    def _compiled(self) -> tuple[Record, Rows]:
        residual, step, columns = self.reduced.residual, self.reduced.steps, self.columns
        assert isinstance(step, OneStep)
        record = Record(
            step.described(residual),
            describe.outputs(self.outputs, columns),
            describe.correction(self.correction, columns),
            describe.estimator(self.estimator, residual),
            _REACH,
            TOLERANCE,
        )
        return record, Rows(len(residual.box.ranges), len(residual.trial), columns.width)

    def _read_steady(self, answers: Sequence[Answer]) -> np.ndarray:
        record, layout = self._compiled
        rows = layout.new([each.mu for each in answers])
        rows[:, layout.coordinates] = [each.coordinates[0] for each in answers]
        rows[:, layout.left] = [each.residual for each in answers]
        entry("read_out")(record.address, len(rows), layout.length, rows.ctypes.data)
        return rows[:, layout.readings]

    def _read_trajectories(self, answers: Sequence[Answer]) -> np.ndarray:
        box, estimator = self.reduced.residual.box, self.estimator
        if estimator is None:
            table = tabulate(self.reduced, self.outputs, answers, np.zeros((len(answers), 1, 1)))
            errors = np.full((len(answers), 1 + self.columns.width), np.nan)
        else:
            points = np.array([each.mu for each in answers])
            unit, beyond = box.to_unit(points), np.linalg.norm(box.beyond(points), axis=1)
            sizes, signs = estimator.signs.of(self.reduced, answers, unit)
            table = self.pushed(answers, sizes, estimator.pushes)
            errors = estimator.errors(unit, beyond, signs, responses_to(table))
        errors[:, 1:][~np.isfinite(table[:, 0])] = np.nan
        return np.hstack([errors, table[:, 0]])
