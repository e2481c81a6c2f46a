"""What a model reports of its answers. The runtime finds it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from romkit.online import traits
from romkit.online.notes import doubt_message
from romkit.online.parameters import constants_at
from romkit.online.readout import describe
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import SIGNS, Estimator, Signs
from romkit.online.readout.outputs import ReducedOutputs, terms_of
from romkit.online.readout.single import Single
from romkit.online.readout.table import Columns
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.online.runtime.describe import rom
from romkit.online.runtime.entries import Points, Rows, Status, entry, status_of
from romkit.online.runtime.records import Record
from romkit.online.solvers.steady import answer_in


class Readings(NamedTuple):
    """Answers with a row of `table` each. All is NaN for one that failed, and the errors are where there is
    no estimate.

    Attributes:
        table: (answers, 1 + 2T) the three properties side by side.
        answer: Gives the one in a row.
        failed: The rows of those that did not converge.
        doubts: By row, why a run that has converged lacks estimates.
    """

    table: np.ndarray
    answer: Callable[[int], Answer]
    failed: list[int]
    doubts: dict[int, str]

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


class Inspection(NamedTuple):
    """What an estimator is fitted to, with a row for each answer.

    Attributes:
        signs: See `Signs`.
        values: The uncorrected outputs.
        changes: Their mean changes under some pushes.
    """

    signs: np.ndarray
    values: np.ndarray
    changes: np.ndarray


@dataclass(frozen=True, eq=False)
class Readout:
    """A reduced model with its outputs. Models of formats 1 to 3 have no correction and no estimator."""

    reduced: Reduced
    outputs: ReducedOutputs
    correction: Correction | None = None
    estimator: Estimator | None = None

    @functools.cached_property
    def columns(self) -> Columns:
        """Where each output is in a row, with the trained steps."""
        shapes = {name: tuple(getattr(each, "shape", ())) for name, each in self.outputs.items.items()}
        return Columns(shapes, None if self.reduced.steady else len(self.reduced.steps.times))

    @functools.cached_property
    def described(self) -> Record:
        """The whole model, as the runtime sees it."""
        box, estimator = self.reduced.residual.box, self.estimator
        parts = [describe.correction(self.correction, self.columns)]
        if estimator is not None:
            drifts = traits.outputs_drift([t for each in self.outputs.items.values() for t in terms_of(each)])
            parts.append(describe.sensor(estimator.signs, estimator.pushes, box))
            parts.append(describe.estimator(estimator, self.columns, box, drifts))
        return rom(*self._bare, *parts)

    @functools.cached_property
    def single(self) -> Single:
        """A quicker `solve` for one point of a steady model."""
        return Single(self.described, self._layout, self.columns, self.reduced.residual.box)

    def solve(self, points: Points) -> Readings:
        """Solve at each of `points`, and `read` the answers. A steady model does that in one call of C."""
        if not self.reduced.steady:
            return self.read(self.reduced.solve(np.asarray(points)))
        record, layout = self.described, self._layout
        rows = layout.new(points)
        if entry("answer", True)(record.address, len(rows), layout.length, rows.ctypes.data) < 0:
            raise MemoryError
        failed = np.flatnonzero(rows[:, layout.status] != Status.SOLVED).tolist()
        return Readings(rows[:, layout.readings], lambda index: answer_in(rows[index], layout), failed, {})

    def read(self, answers: Sequence[Answer], estimated: bool = True) -> Readings:
        """The outputs of answers that have as many steps as each other; and if `estimated`, their errors."""
        columns = self.columns_of(answers[0]) if answers else self.columns
        record = self.described if estimated else rom(*self._bare)
        doubts, doubt = dict[int, str](), np.zeros(2)

        def read_out(index: int, *arguments: float) -> int:
            course = answers[index].course
            is_trained = course is not None and bool(course.further)
            status = entry("read_out", self.reduced.steady)(
                record.address, *arguments, is_trained, doubt.ctypes.data
            )
            if message := doubt_message(*doubt):
                doubts[index] = message
            return status

        table, failed = (
            self._tabulate(read_out, answers, columns, 1),
            [i for i, e in enumerate(answers) if e.failure],
        )
        return Readings(table, answers.__getitem__, failed, doubts)

    def inspect(self, answers: Sequence[Answer], signs: Signs, pushes: np.ndarray) -> Inspection:
        """For answers that have converged. The `pushes` are relative to each one's norm."""
        record = rom(*self._bare, sensor=describe.sensor(signs, pushes, self.reduced.residual.box))
        run = entry("inspect", self.reduced.steady)
        table = self._tabulate(lambda _, *given: run(record.address, *given), answers, self.columns, SIGNS)
        return Inspection(*np.split(table, [SIGNS, SIGNS + self.columns.width], axis=1))

    def columns_of(self, answer: Answer) -> Columns:
        """`columns`, for the steps of an answer."""
        steps = None if answer.course is None else len(answer.course.signals)
        return self.columns if steps == self.columns.steps else Columns(self.columns.own_shapes, steps)

    @functools.cached_property
    def _bare(self) -> tuple[Record, Record, Record]:
        outputs = describe.outputs(self.outputs, self.columns, self.reduced.pasts)
        return *self.reduced.steps.described(self.reduced.residual), outputs

    @functools.cached_property
    def _layout(self) -> Rows:
        residual = self.reduced.residual
        return Rows(len(residual.box.ranges), len(residual.trial), self.columns.width)

    def _tabulate(
        self, run: Callable[..., int], answers: Sequence[Answer], columns: Columns, head: int
    ) -> np.ndarray:
        """`run` gets an answer's index and the arguments that the functions of solved.h share. It fills
        `head` numbers, and then two rows of outputs, which it has by step."""
        size, order = columns.width, columns.by_step.ravel()
        table, filled = np.full((len(answers), head + 2 * size), np.nan), np.empty(head + 3 * size)
        places = np.concatenate([np.arange(head), head + order, head + size + order])
        for index, answer in enumerate(answers):
            if not answer.failure:
                path = self._path(answer)
                status_of(run(index, path.ctypes.data, len(path), answer.residual, size, filled.ctypes.data))
                table[index, places] = filled[: len(places)]
        return table

    def _path(self, answer: Answer) -> np.ndarray:
        if answer.path is not None:
            return answer.path
        constants = constants_at(self.reduced.residual.template, answer.mu)
        return np.concatenate([[1.0], constants, answer.coordinates[0]])[None]
