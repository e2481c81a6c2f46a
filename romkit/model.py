"""Trained models. This module needs only the base install."""

import functools
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Literal, TypeVar, overload

import numpy as np

from romkit.errors import InputError
from romkit.kernels.compiler import cores
from romkit.kernels.subsets import chunks
from romkit.online import archive, inputs, migrations
from romkit.online.course import Course
from romkit.online.fields import Fields
from romkit.online.origin import Link, Origin, register
from romkit.online.parameters import Box
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import Estimator
from romkit.online.readout.outputs import ReducedOutputs
from romkit.online.readout.readout import Readings, Readout
from romkit.online.reduced import Reduced
from romkit.online.sizes import Sizes
from romkit.online.solvers.unsteady import TimeSteps
from romkit.run import Run
from romkit.solution import Solution, Solutions, solution_in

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
        fields: Callable[[], Fields] | None,
        info: dict[str, Any],
        origin: Origin | None = None,
    ) -> None:
        self._readout, self._reduced = readout, readout.reduced
        self._box, self._is_steady = readout.reduced.residual.box, readout.reduced.steady
        self._fields, self._has_fields = functools.cache(fields or _no_fields), fields is not None
        self.info = info
        self._origin = origin or Origin()
        register(self)

    def __reduce__(self) -> tuple[object, ...]:
        # The file's format already leaves out what is compiled, and stores repeated rows once.
        return _unpickled, (archive.to_bytes(self._parts()), self.info, self._origin, os.getpid())

    def __repr__(self) -> str:
        names = ", ".join([*self.parameters, *self.signals])
        return f"<romkit.Model of {names} with {self._reduced.residual.modes} modes>"

    @property
    def parameters(self) -> dict[str, tuple[Any, Any]]:
        """The trained range of each parameter."""
        return _ranges(self._box.of_parameters)

    @property
    def signals(self) -> dict[str, tuple[Any, Any]]:
        """That of each signal."""
        return _ranges(self._box.of_signals)

    def solve(
        self, values: Mapping[str, Any] | None = None, /, *, extrapolate: bool = False, **named: Any
    ) -> "Solution":
        """Solve for one value of each parameter, given by keyword, in a dictionary or in a row of a table.

        A signal takes a number, one for each step, or a function of the time at which a step ends. `times`
        are the initial time and the end of each step, if those are not the trained ones. A value outside the
        trained range is refused, unless `extrapolate`.
        """
        if not self._is_steady:
            arguments, times = inputs.gathered(self._box, values, named)
            mu, course = inputs.point_and_course(self._box, arguments, self._checked(times), extrapolate)
            return self._solve(mu[None], [course])[0]
        given = named if values is None else None if named else values
        found = self._readout.single(given) if type(given) is dict else None
        if found is None:
            point = self._box.vector(self._box.merged(values, named), extrapolate)
            has_failed = type(given) is dict and self._box.plain(given) is not None
            if has_failed or (found := self._readout.single(self._box.named(point))) is None:
                return self._solve(point[None], [])[0]
        # A frozen dataclass sets its fields one by one, which takes as long as a small model's solve.
        solution, found["_link"] = object.__new__(Solution), Link(self._origin, load, self)
        object.__setattr__(solution, "__dict__", found)
        return solution

    def start(
        self, values: Mapping[str, Any] | None = None, /, *, extrapolate: bool = False, **named: Any
    ) -> Run:
        """Begin a run of an unsteady model, which takes one step at a time.

        `extrapolate` holds for its signals too.
        """
        if self._is_steady:
            raise InputError("a steady model has no steps to take; call solve")
        row, times = inputs.gathered(self._box, values, named)
        parameters, signals = self._box.separated(row)
        if signals or times is not None:
            raise InputError("start takes only the parameters; give each step its length and its signals")
        mu = self._box.of_parameters.vector(parameters, extrapolate)
        return Run(Link(self._origin, load, self), mu, extrapolate)

    @overload
    def solve_many(self, table: Any = None, /, *, arrays: Literal[True], **columns: Any) -> "Solutions": ...

    @overload
    def solve_many(
        self, table: Any = None, /, *, extrapolate: bool = False, **columns: Any
    ) -> list["Solution"]: ...

    def solve_many(self, table: Any = None, /, *, extrapolate: bool = False, **columns: Any) -> Any:
        """Solve for many parameters, on all cores, and return a list of `Solution`.

        Pass a list of dictionaries, or a list of values for each parameter: `solve_many(k=[1, 2], f=3)`.
        A DataFrame, its `to_dict()` and a structured array are tables too. All rows share their `times`.
        A signal has an entry for each row, or one for all: `power=[cycle]`.

        With `arrays=True` it returns one `Solutions`, and makes no object for each row. A parameter that is
        called `arrays` keeps the keyword, unless there is a table.
        """
        box = self._box
        as_arrays = (table is not None or "arrays" not in box.names) and columns.pop("arrays", False)
        times = None if self._is_steady else self._checked(inputs.taken_times(box, columns))
        if table is not None and columns:
            raise InputError("pass solve_many either a table or a column for each parameter, not both")
        table, courses = columns if table is None else table, list[Course]()
        if times is None:
            points = box.matrix(table, MAX_ROWS, extrapolate)
        else:
            points, courses = inputs.points_and_courses(box, table, times, MAX_ROWS, extrapolate)
        if as_arrays:
            return self._as_arrays(points, courses, times)
        blocks = self._in_blocks(len(points), lambda part: self._solve(points[part], courses[part]))
        return [solution for block in blocks for solution in block]

    def save(self, path: str | os.PathLike[str], *, fields: bool = True) -> None:
        """Write the model file, atomically. Under MPI, one rank is enough.

        Without `fields`, it leaves out the whole basis, and so all that grows with the mesh.
        """
        archive.write(path, self.info, self._parts(fields))

    def _parts(self, fields: bool = True) -> dict[str, object]:
        readout = self._readout
        parts: dict[str, object] = {"reduced": readout.reduced, "outputs": readout.outputs}
        parts |= {"fields": self._fields()} if fields and self._has_fields else {}
        parts |= {"correction": readout.correction, "estimator": readout.estimator}
        return {name: part for name, part in parts.items() if part is not None}

    def _checked(self, times: np.ndarray | None) -> np.ndarray:
        steps = self._reduced.steps
        assert isinstance(steps, TimeSteps)
        if times is None:
            return steps.schedule
        steps.check(self._reduced.residual, times)
        return times

    def _in_blocks(self, count: int, work: Callable[[slice], T]) -> list[T]:
        seconds = self.info.get("summary", {}).get("online_seconds") or _BLOCK_SECONDS
        size = max(min(int(_BLOCK_SECONDS / seconds), count // (4 * cores())), 1)
        pool = ThreadPoolExecutor(cores())
        try:
            return list(pool.map(work, chunks(count, size)))
        finally:
            pool.shutdown(cancel_futures=True)

    def _read(self, points: np.ndarray, courses: list[Course]) -> Readings:
        steps, residual = self._reduced.steps, self._reduced.residual
        if not isinstance(steps, TimeSteps):
            return self._readout.solve(points)
        return self._readout.read(
            [steps.follow(residual, *each) for each in zip(points, courses, strict=True)]
        )

    def _solve(self, points: np.ndarray, courses: list[Course]) -> list[Solution]:
        start = time.perf_counter()
        found = self._read(points, courses)
        seconds, link = (time.perf_counter() - start) / len(points), Link(self._origin, load, self)
        return [
            solution_in(link, found.answer(index), row, seconds, found.doubts.get(index, ""))
            for index, row in enumerate(found.table)
        ]

    def _as_arrays(self, points: np.ndarray, courses: list[Course], times: np.ndarray | None) -> Solutions:
        start, box, columns = time.perf_counter(), self._box, self._readout.columns
        columns = columns if times is None else replace(columns, steps=len(times) - 1)
        table, converged = np.empty((len(points), 1 + 2 * columns.width)), np.ones(len(points), dtype=bool)

        def fill(part: slice) -> None:
            found = self._read(points[part], courses[part])
            table[part], converged[part][found.failed] = found.table, False

        self._in_blocks(len(points), fill)
        outputs, errors = columns.split(table[:, 1 + columns.width :]), columns.split(table[:, 1:])
        given = list(box.of_parameters_in(points).T)
        if times is not None:
            outputs = {"time": np.where(converged[:, None], times[1:], np.nan), **outputs}
            errors = {"time": 0 * table[:, :1] * outputs["time"], **errors}
            signals = np.reshape(
                [each.signals for each in courses], (len(points), len(times) - 1, box.signals)
            )
            given += list(np.moveaxis(signals, 2, 0))
        return Solutions(
            box.grouped(given), outputs, converged, time.perf_counter() - start, errors, table[:, 0]
        )


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model file. It holds C source that will be compiled and run: load only files that you trust."""
    file = archive.Archive(path)
    return _read(file, file.info, Origin(file.identity, file.path.resolve(), file.stamp))


def _unpickled(content: bytes, info: dict[str, Any], origin: Origin, sender: int) -> Model:
    return _read(archive.Archive("the pickled model", content), info, origin.received(sender))


def _read(file: archive.Archive, info: dict[str, Any], origin: Origin) -> Model:
    with file.checking():
        outputs = file.part("outputs", ReducedOutputs)
        readout = Readout(
            migrations.current(file.part("reduced", Reduced), outputs, file.format),
            outputs,
            file.optional("correction", Correction),
            file.optional("estimator", Estimator),
        )
        sizes = Sizes(readout)
        sizes.check()

    def fields() -> Fields:
        with file.checking():
            sizes.check_fields(part := file.part("fields", Fields))
        return part

    return Model(readout, fields if file.has("fields") else None, info, origin)


def _no_fields() -> Fields:
    raise InputError("this model was saved with fields=False, so it has outputs and no fields")


def _ranges(box: Box) -> dict[str, tuple[Any, Any]]:
    lows, highs = box.grouped([e.low for e in box.ranges]), box.grouped([e.high for e in box.ranges])
    return {name: (lows[name], highs[name]) for name in lows}
