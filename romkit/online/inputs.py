"""The arguments of a solve, as users give them: parameters, signals and times."""

from collections.abc import Mapping, Sized
from numbers import Number
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.online.course import Course, increasing
from romkit.online.parameters import Box
from romkit.online.rows import as_row, as_rows, is_list
from romkit.online.values import as_array


def gathered(box: Box, values: Any, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], np.ndarray | None]:
    """A row of `values` or None, and `keywords` that override it, as one row; and any `times`."""
    row, keywords = {} if values is None else as_row(values, "the values"), dict(keywords)
    times = taken_times(box, row)
    if (later := taken_times(box, keywords)) is not None:
        times = later
    (parameters, signals), (overriding, further) = box.separated(row), box.separated(keywords)
    return box.of_parameters.merged(parameters, overriding) | signals | further, times


def taken_times(box: Box, values: dict[str, Any]) -> np.ndarray | None:
    """Removes the `times` from some values, unless a parameter or a signal has that name."""
    times = None if box.has("times") else values.pop("times", None)
    return None if times is None else increasing(times, "`times`")


def point_and_course(
    box: Box, row: Mapping[str, Any], times: np.ndarray, extrapolate: bool
) -> tuple[np.ndarray, Course]:
    """The point has the first value of each signal."""
    parameters, signals = box.separated(row)
    if timed := [name for name, each in parameters.items() if callable(each)]:
        raise InputError(f"{timed[0]} is a parameter, and only a romkit.Signal may vary in time")
    mu = box.of_parameters.vector(parameters, extrapolate)
    course = Course.given(box, signals, times, extrapolate)
    return np.concatenate([mu, course.signals[0]]), course


def points_and_courses(
    box: Box, table: Any, times: np.ndarray, limit: int, extrapolate: bool
) -> tuple[np.ndarray, list[Course]]:
    """The same for each row of a table. See `_shared_signals` for what a signal's column may be."""
    if not box.signals:
        points = box.matrix(table, limit, extrapolate)
        return points, [Course(times, np.empty((len(times) - 1, 0)))] * len(points)
    table, shared = _shared_signals(box, box.of_parameters.by_component(table), len(times) - 1)
    rows = as_rows(table, limit, "the table", box.names)
    points, courses = np.empty((len(rows), len(box.ranges))), []
    for index, row in enumerate(rows):
        try:
            if "times" in row and not box.has("times"):
                raise InputError("all rows share their times; pass them as solve_many(table, times=...)")
            points[index], course = point_and_course(box, row | shared, times, extrapolate)
        except InputError as error:
            raise InputError(f"row {index}: {error}") from None
        courses.append(course)
    return points, courses


def _shared_signals(box: Box, table: Any, steps: int) -> tuple[Any, dict[str, Any]]:
    """A dictionary of columns without the signals that hold for all its rows; and those.

    A signal's column has an entry for each row, or one for all. One number for each step is a cycle for all
    rows too, unless it could just as well be one for each row.
    """
    if not isinstance(table, Mapping):
        return table, {}
    lists = {name: each for name, each in table.items() if is_list(each) and not isinstance(each, Mapping)}
    lists = {name: each if isinstance(each, Sized) else list(each) for name, each in lists.items()}
    shapes = {name: shape for name in lists if (shape := box.shape_of_signal(name)) is not None}
    shared, cycles = {}, {}
    for name, shape in shapes.items():
        entries = as_array(lists[name], f"the signal {name}")
        is_numeric = entries.dtype != object or all(isinstance(each, Number) for each in entries.flat)
        # A frame of one column is a cycle to `solve`.
        if hasattr(lists[name], "shape") and entries.shape == (steps, 1) and not shape:
            entries = lists[name] = entries[:, 0]
        if is_numeric and entries.shape == shape:
            shared[name] = lists[name]
        elif len(entries) == 1:
            shared[name] = entries[0]
        elif is_numeric and entries.shape == (steps, *shape):
            cycles[name] = lists[name]
    counts = {len(each) for name, each in lists.items() if name not in shared and name not in cycles}
    if cycles and counts <= {steps}:
        name = next(iter(cycles))
        raise InputError(
            f"{name} has {steps} values, which could be one for each step, or a constant for each row. For "
            f"one cycle in every row, pass {name}=[cycle]; for constants, {name}=[[c] for c in constants]"
        )
    shared |= cycles
    return {name: lists.get(name, each) for name, each in table.items() if name not in shared}, shared


def signals_of_step(box: Box, values: Any, keywords: dict[str, Any], extrapolate: bool) -> np.ndarray:
    """A number for each signal of a box, from a row of `values` or None, and `keywords` that override it."""
    own = box.of_signals
    if values is None and (plain := own.plain(keywords)) is not None:
        return np.array(plain)
    if isinstance(values, int | float | list):
        raise InputError(
            f"a step takes its signals by name, as in run.step(dt, {''.join(own.names[:1]) or 'power'}=1)"
        )
    row = {} if values is None else as_row(values, "the values")
    if parameters := box.separated(row | keywords)[0]:
        raise InputError(
            f"a run keeps the {', '.join(parameters)} that it was started with; a step takes only signals"
        )
    merged: dict[str, Any] = own.merged(row, keywords)
    if several := [name for name, each in merged.items() if callable(each) or as_array(each, name).size > 1]:
        raise InputError(f"in one step, {several[0]} is one number; solve takes lists and functions of time")
    return own.vector(merged, extrapolate)


def named(box: Box, mu: np.ndarray, course: Course | None) -> dict[str, Any]:
    """What a solution calls its parameters. Along a course, a signal has a value for each step."""
    if course is None or not box.signals:
        return box.grouped(mu.tolist())
    return box.grouped([*box.of_parameters_in(mu).tolist(), *course.signals.T.copy()])
