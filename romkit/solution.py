"""The answers of a model. This module needs only the base install."""

import functools
import importlib
import os
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.online.fields import Fields, write_series
from romkit.online.inputs import named
from romkit.online.origin import Link, Origin
from romkit.online.readout.gradients import gradients
from romkit.online.readout.readout import Readout
from romkit.online.residual import Answer


class Source(Protocol):
    """A model, as its solutions see it."""

    _origin: Origin
    _readout: Readout

    @property
    def _fields(self) -> Callable[[], Fields]: ...

    def _parts(self) -> dict[str, object]: ...


@dataclass(frozen=True, eq=False)
class Solutions:
    """Many answers of a model. The attributes are those of a `Solution`, with a first axis of rows; `seconds`
    is the time that all took."""

    parameters: dict[str, np.ndarray]
    outputs: dict[str, np.ndarray]
    converged: np.ndarray
    seconds: float
    errors: dict[str, np.ndarray]
    field_error: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    """One answer of a model.

    A pickle of it leaves out the model if that came from a file which is unchanged, or from the parent of
    this worker process. `gradients`, `field` and `write` then find the model there.

    Attributes:
        parameters: The values that were asked for. A signal has one for each step.
        outputs: Numbers and arrays by name. An unsteady model's have a first axis of steps, and include
            `time`. Those of one step of a `Run` have no such axis. They are NaN unless `converged`.
        converged: Whether the reduced solve converged.
        message: If not, why. Or else why a run's errors are unknown from some step on, if they are.
        seconds: The time it took.
        errors: The estimated absolute error of each output, in its shape. It is calibrated to hold for 95 %
            of the answers inside the box, and is no bound. NaN where there is none.
        field_error: The same for the field, relative, as `tol` is.
    """

    parameters: dict[str, Any]
    outputs: dict[str, Any]
    converged: bool
    message: str
    seconds: float
    errors: dict[str, Any]
    field_error: float
    _link: Link[Source] = field(repr=False)
    _found: Answer | array = field(repr=False)

    def __getstate__(self) -> dict[str, object]:
        state = vars(self) | {"coordinates": self.coordinates}
        if (answer := self._answer).course is not None:
            # The path is several times as large as all else, and its constants follow from the course.
            state["_found"] = state["_answer"] = replace(answer, path=None)
        return state

    @functools.cached_property
    def coordinates(self) -> np.ndarray:
        """α: (modes,), or (steps, modes) for an unsteady model."""
        answer, modes = self._answer, self._model._readout.reduced.residual.modes
        alpha = answer.coordinates[answer.reported, :modes]
        return alpha[0] if answer.course is None else alpha

    @functools.cached_property
    def gradients(self) -> dict[str, dict[str, Any]]:
        """The derivative of each output by each parameter. An unsteady model's have a first axis of steps."""
        readout, answer = self._model._readout, self._converged()
        if answer.course is None and not readout.reduced.steady:
            raise InputError("a single step has no gradients; pass the run's times and signals to solve")
        box = readout.reduced.residual.box.of_parameters
        return {name: box.grouped(list(map(plain, e))) for name, e in gradients(readout, answer).items()}

    def field(self, function: Any = None, step: int = -1) -> Any:
        """The whole field, at the end of a `step` if the model is unsteady.

        Without `function`, an array whose order does not depend on the partition. With a DOLFINx function
        on the training mesh and space, it fills and returns that, on any number of ranks.
        """
        fields = self._model._fields()
        values = self._converged().coordinates[self._steps[step]] @ fields.basis
        if function is None:
            return values
        importlib.import_module("romkit.fem.mesh.identity").fill(function, values, fields.mark)
        return function

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the fields for ParaView: the last step to a .vtu file, or every step to a .pvd series."""
        constants = self._model._readout.reduced.constants(self._converged())[self._steps]
        picture, times = self._model._fields().picture, self._answer.times[self._steps]
        write_series(path, times, lambda step: picture.frame(constants[step], self.field(step=step)))

    @functools.cached_property
    def _answer(self) -> Answer:
        found = self._found
        return found if isinstance(found, Answer) else self._model._readout.single.answer(found)

    @property
    def _model(self) -> Source:
        return self._link.model()

    @property
    def _steps(self) -> np.ndarray:
        return self._answer.reported

    def _converged(self) -> Answer:
        if not self.converged:
            raise ConvergenceError(self.message)
        return self._answer


def solution_in(link: Link[Any], answer: Answer, row: np.ndarray, seconds: float, doubt: str) -> Solution:
    """An answer with its row of a readout's table, and why that lacks estimates if it does."""
    readout = link.model()._readout
    box, columns, failure = readout.reduced.residual.box, readout.columns_of(answer), answer.failure
    field_error, outputs, errors = (
        row.item(0),
        columns.named(row[1 + columns.width :]),
        columns.named(row[1:]),
    )
    if not readout.reduced.steady:
        times = answer.times.item(-1) if answer.course is None else answer.course.times[1:]
        outputs = {"time": (np.nan if failure else 1.0) * times, **outputs}
        errors = {"time": 0 * field_error * times, **errors}
    place = box.of_parameters.describe(box.of_parameters_in(answer.mu)) if failure else ""
    message = f"the reduced solve{f' at {place}' * bool(place)} failed: {failure}" if failure else doubt
    parameters = named(box, answer.mu, answer.course)
    return Solution(parameters, outputs, not failure, message, seconds, errors, field_error, link, answer)


def plain(value: np.ndarray) -> Any:
    """A number as a float, and an array as it is."""
    return value if value.ndim else float(value)
