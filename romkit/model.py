"""Trained models and their solutions. This module needs only the base install."""

import functools
import importlib
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.kernels.compiler import cores
from romkit.online import archive
from romkit.online.fields import Fields, write_series
from romkit.online.origin import Link, Origin, register
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import Estimator
from romkit.online.readout.outputs import ReducedOutputs
from romkit.online.readout.readout import Readout
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.online.rows import as_rows

MAX_ROWS = 10_000_000
_BLOCK = 32


class Model:
    """A hyper-reduced model, from `romkit.train` or `romkit.load`. Several threads may use one at once.

    A pickle or a copy of it is complete, and as large as its file.

    Attributes:
        info: What `romkit info --json` prints: ranges, sizes, the training summary and the provenance.
    """

    def __init__(
        self,
        readout: Readout,
        fields: Callable[[], Fields],
        info: dict[str, Any],
        origin: Origin | None = None,
    ) -> None:
        self._readout, self._reduced = readout, readout.reduced
        self._fields, self.info = functools.cache(fields), info
        self._origin = origin or Origin()
        register(self)

    def __reduce__(self) -> tuple[object, ...]:
        # The file's format already leaves out what is compiled, and stores repeated rows once.
        return _unpickled, (archive.to_bytes(self._parts()), self.info, self._origin, os.getpid())

    def __repr__(self) -> str:
        return f"<romkit.Model of {', '.join(self.parameters)} with {self._reduced.residual.modes} modes>"

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The trained range of each parameter."""
        return {each.name: (each.low, each.high) for each in self._reduced.residual.box.ranges}

    def solve(
        self, values: Mapping[str, float] | None = None, /, *, extrapolate: bool = False, **named: float
    ) -> "Solution":
        """Solve for one value of each parameter, given by keyword, in a dictionary or in a row of a table.

        A value outside the trained range is refused, unless `extrapolate`.
        """
        box = self._reduced.residual.box
        return self._solve(box.vector(box.merged(values, named), extrapolate)[None])[0]

    def solve_many(
        self, table: Any = None, /, *, extrapolate: bool = False, **columns: Any
    ) -> list["Solution"]:
        """Solve for many parameters, on all cores.

        Pass a list of dictionaries, or a list of values for each parameter: `solve_many(k=[1, 2], f=3)`.
        A DataFrame, its `to_dict()` and a structured array are tables too.
        """
        if table is not None and columns:
            raise InputError("pass solve_many either a table or a column for each parameter, not both")
        rows = as_rows(columns if table is None else table, MAX_ROWS, "the table", self.parameters)
        points = np.empty((len(rows), len(self.parameters)))
        for index, row in enumerate(rows):
            try:
                points[index] = self._reduced.residual.box.vector(row, extrapolate)
            except InputError as error:
                raise InputError(f"row {index}: {error}") from None
        size = max(min(_BLOCK, len(rows) // (4 * cores())), 1)
        pool = ThreadPoolExecutor(cores())
        try:
            blocks = pool.map(
                self._solve, [points[first : first + size] for first in range(0, len(rows), size)]
            )
            return [solution for block in blocks for solution in block]
        finally:
            pool.shutdown(cancel_futures=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, atomically. Under MPI, one rank is enough."""
        archive.write(path, self.info, self._parts())

    def _parts(self) -> dict[str, object]:
        readout = self._readout
        parts = {"reduced": readout.reduced, "outputs": readout.outputs, "fields": self._fields()}
        parts |= {"correction": readout.correction, "estimator": readout.estimator}
        return {name: part for name, part in parts.items() if part is not None}

    def _solve(self, points: np.ndarray) -> list["Solution"]:
        start, reduced = time.perf_counter(), self._reduced
        answers = reduced.solve(points)
        found = self._readout.read(answers)
        seconds = (time.perf_counter() - start) / len(points)
        link, box = Link(self._origin, load, self), reduced.residual.box
        return [
            Solution(
                box.named(answer.mu),
                self._named(values, np.nan if answer.failure else 1.0),
                not answer.failure,
                answer.failure and f"the reduced solve at {box.describe(answer.mu)} failed: {answer.failure}",
                seconds,
                self._named(errors, 0 * field_error),
                field_error,
                link,
                answer,
            )
            for answer, values, errors, field_error in zip(
                answers, found.values, found.errors, found.field_errors.tolist(), strict=True
            )
        ]

    def _named(self, row: np.ndarray, factor: float) -> dict[str, Any]:
        """A row of the readout by name, after an unsteady model's times, which are multiplied by `factor`."""
        named = {name: plain(each) for name, each in self._readout.columns.split(row).items()}
        return named if self._reduced.steady else {"time": factor * self._reduced.steps.times, **named}


@dataclass(frozen=True, eq=False)
class Solution:
    """One answer of a model.

    A pickle of it leaves out the model if that came from a file which is unchanged, or from the parent of
    this worker process. `gradients`, `field` and `write` then find the model there.

    Attributes:
        parameters: The values that were asked for.
        outputs: Numbers and arrays by name. An unsteady model's have a first axis of steps, and include
            `time`. They are NaN unless `converged`.
        converged: Whether the reduced solve converged.
        message: If not, why.
        seconds: The time it took.
        errors: The estimated absolute error of each output, in its shape. It is calibrated to hold for 95 %
            of the answers inside the box, and is no bound. NaN if the model has no estimates.
        field_error: The same for the field, relative, as `tol` is.
    """

    parameters: dict[str, float]
    outputs: dict[str, Any]
    converged: bool
    message: str
    seconds: float
    errors: dict[str, Any]
    field_error: float
    _link: Link[Model] = field(repr=False)
    _answer: Answer = field(repr=False)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"coordinates": self.coordinates}

    @functools.cached_property
    def coordinates(self) -> np.ndarray:
        """α: (modes,), or (steps, modes) for an unsteady model."""
        reduced = self._model._reduced
        alpha = self._answer.coordinates[self._steps, : reduced.residual.modes]
        return alpha[0] if reduced.steady else alpha

    @functools.cached_property
    def gradients(self) -> dict[str, dict[str, Any]]:
        """The derivative of each output of a steady model by each parameter."""
        reduced = self._model._reduced
        if not reduced.steady:
            raise InputError("only steady models have gradients")
        values = self._model._readout.gradients(self._converged())
        return {
            name: dict(zip(self.parameters, map(plain, each), strict=True)) for name, each in values.items()
        }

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
        constants = self._model._reduced.state(self._converged()).constants[self._steps]
        picture, times = self._model._fields().picture, self._answer.times[self._steps]
        write_series(path, times, lambda step: picture.frame(constants[step], self.field(step=step)))

    @property
    def _model(self) -> Model:
        return self._link.model()

    @property
    def _steps(self) -> np.ndarray:
        return np.searchsorted(self._answer.times, self._model._reduced.steps.times)

    def _converged(self) -> Answer:
        if not self.converged:
            raise ConvergenceError(self.message)
        return self._answer


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model file. It holds C source that will be compiled and run: load only files that you trust."""
    file = archive.Archive(path)
    return _read(file, file.info, Origin(file.identity, file.path.resolve(), file.stamp))


def _unpickled(content: bytes, info: dict[str, Any], origin: Origin, sender: int) -> Model:
    return _read(archive.Archive("the pickled model", content), info, origin.received(sender))


def _read(file: archive.Archive, info: dict[str, Any], origin: Origin) -> Model:
    readout = Readout(
        file.part("reduced", Reduced),
        file.part("outputs", ReducedOutputs),
        file.optional("correction", Correction),
        file.optional("estimator", Estimator),
    )
    return Model(readout, lambda: file.part("fields", Fields), info, origin)


def plain(value: np.ndarray) -> Any:
    """A number as a float, and an array as it is."""
    return value if value.ndim else float(value)
