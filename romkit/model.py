"""Trained models and their solutions. This module needs only the base install."""

import functools
import importlib
import os
import time
from array import array
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, overload

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.kernels.compiler import cores
from romkit.kernels.subsets import chunks
from romkit.online import archive, migrations
from romkit.online.fields import Fields, write_series
from romkit.online.origin import Link, Origin, register
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import Estimator
from romkit.online.readout.outputs import ReducedOutputs
from romkit.online.readout.readout import Readout
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer

MAX_ROWS = 10_000_000
# The rows of a block take about so long, so that Ctrl-C is quick and a call of C is still worth making.
_BLOCK_SECONDS = 0.1
T = TypeVar("T")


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
        self._box, self._is_steady = readout.reduced.residual.box, readout.reduced.steady
        self._fields, self.info = functools.cache(fields), info
        self._origin = origin or Origin()
        register(self)

    def __reduce__(self) -> tuple[object, ...]:
        # The file's format already leaves out what is compiled, and stores repeated rows once.
        return _unpickled, (archive.to_bytes(self._parts()), self.info, self._origin, os.getpid())

    def __repr__(self) -> str:
        return f"<romkit.Model of {', '.join(self.parameters)} with {self._reduced.residual.modes} modes>"

    @property
    def parameters(self) -> dict[str, tuple[Any, Any]]:
        """The trained range of each parameter."""
        ranges = self._box.ranges
        lows, highs = self._box.grouped([e.low for e in ranges]), self._box.grouped([e.high for e in ranges])
        return {name: (lows[name], highs[name]) for name in lows}

    def solve(
        self, values: Mapping[str, Any] | None = None, /, *, extrapolate: bool = False, **named: Any
    ) -> "Solution":
        """Solve for one value of each parameter, given by keyword, in a dictionary or in a row of a table.

        A value outside the trained range is refused, unless `extrapolate`.
        """
        box, given = self._box, named if values is None else None if named else values
        point = box.plain(given) if type(given) is dict else None
        point = point or box.vector(box.merged(values, named), extrapolate).tolist()
        start = time.perf_counter()
        if not self._is_steady or (found := self._readout.single(point)) is None:
            return self._solve([point])[0]
        outputs, errors, field_error, row = found
        # A frozen dataclass sets its fields one by one, which takes as long as a small model's solve.
        solution = object.__new__(Solution)
        solution.__dict__.update(
            seconds=time.perf_counter() - start,
            parameters=box.grouped(point),
            outputs=outputs,
            converged=True,
            message="",
            errors=errors,
            field_error=field_error,
            _link=Link(self._origin, load, self),
            _found=row,
        )
        return solution

    @overload
    def solve_many(self, table: Any = None, /, *, arrays: Literal[True], **columns: Any) -> "Solutions": ...

    @overload
    def solve_many(
        self, table: Any = None, /, *, extrapolate: bool = False, **columns: Any
    ) -> list["Solution"]: ...

    def solve_many(self, table: Any = None, /, *, extrapolate: bool = False, **columns: Any) -> Any:
        """Solve for many parameters, on all cores, and return a list of `Solution`.

        Pass a list of dictionaries, or a list of values for each parameter: `solve_many(k=[1, 2], f=3)`.
        A DataFrame, its `to_dict()` and a structured array are tables too.

        With `arrays=True` it returns one `Solutions`, and makes no object for each row. A parameter that is
        called `arrays` keeps the keyword, unless there is a table.
        """
        box = self._box
        as_arrays = (table is not None or "arrays" not in box.names) and columns.pop("arrays", False)
        if table is not None and columns:
            raise InputError("pass solve_many either a table or a column for each parameter, not both")
        points = box.matrix(columns if table is None else table, MAX_ROWS, extrapolate)
        if as_arrays:
            return self._as_arrays(points)
        blocks = self._in_blocks(len(points), lambda part: self._solve(points[part].tolist()))
        return [solution for block in blocks for solution in block]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, atomically. Under MPI, one rank is enough."""
        archive.write(path, self.info, self._parts())

    def _parts(self) -> dict[str, object]:
        readout = self._readout
        parts = {"reduced": readout.reduced, "outputs": readout.outputs, "fields": self._fields()}
        parts |= {"correction": readout.correction, "estimator": readout.estimator}
        return {name: part for name, part in parts.items() if part is not None}

    def _in_blocks(self, count: int, work: Callable[[slice], T]) -> list[T]:
        seconds = self.info.get("summary", {}).get("online_seconds") or _BLOCK_SECONDS
        size = max(min(int(_BLOCK_SECONDS / seconds), count // (4 * cores())), 1)
        pool = ThreadPoolExecutor(cores())
        try:
            return list(pool.map(work, chunks(count, size)))
        finally:
            pool.shutdown(cancel_futures=True)

    def _solve(self, points: list[list[float]]) -> list["Solution"]:
        start, box = time.perf_counter(), self._box
        found = self._readout.solve(points)
        seconds, link = (time.perf_counter() - start) / len(points), Link(self._origin, load, self)
        solutions, columns = [], self._readout.columns
        for index, point in enumerate(points):
            answer, row = found.answer(index), found.table[index]
            field_error, failure = row.item(0), answer.failure
            outputs, errors = columns.named(row[1 + columns.width :]), columns.named(row[1:])
            if not self._is_steady:
                times = self._reduced.steps.times
                outputs = {"time": (np.nan if failure else 1.0) * times, **outputs}
                errors = {"time": 0 * field_error * times, **errors}
            message = failure and f"the reduced solve at {box.describe(answer.mu)} failed: {failure}"
            named = box.grouped(point)
            solutions.append(
                Solution(named, outputs, not failure, message, seconds, errors, field_error, link, answer)
            )
        return solutions

    def _as_arrays(self, points: np.ndarray) -> "Solutions":
        start, columns = time.perf_counter(), self._readout.columns
        table, converged = np.empty((len(points), 1 + 2 * columns.width)), np.ones(len(points), dtype=bool)

        def fill(part: slice) -> None:
            found = self._readout.solve(points[part])
            table[part], converged[part][found.failed] = found.table, False

        self._in_blocks(len(points), fill)
        outputs, errors = columns.split(table[:, 1 + columns.width :]), columns.split(table[:, 1:])
        if not self._is_steady:
            outputs = {"time": np.where(converged[:, None], self._reduced.steps.times, np.nan), **outputs}
            errors = {"time": 0 * table[:, :1] * outputs["time"], **errors}
        parameters = self._box.grouped(list(points.T))
        return Solutions(parameters, outputs, converged, time.perf_counter() - start, errors, table[:, 0])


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

    parameters: dict[str, Any]
    outputs: dict[str, Any]
    converged: bool
    message: str
    seconds: float
    errors: dict[str, Any]
    field_error: float
    _link: Link[Model] = field(repr=False)
    _found: Answer | array = field(repr=False)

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
        return {name: self._model._box.grouped(list(map(plain, each))) for name, each in values.items()}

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

    @functools.cached_property
    def _answer(self) -> Answer:
        found = self._found
        return found if isinstance(found, Answer) else self._model._readout.single.answer(found)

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
        migrations.current(file.part("reduced", Reduced), file.format),
        file.part("outputs", ReducedOutputs),
        file.optional("correction", Correction),
        file.optional("estimator", Estimator),
    )
    return Model(readout, lambda: file.part("fields", Fields), info, origin)


def plain(value: np.ndarray) -> Any:
    """A number as a float, and an array as it is."""
    return value if value.ndim else float(value)
