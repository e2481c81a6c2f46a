"""`romkit eval`."""

import csv
import io
import itertools
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from romkit.cli.numbers import is_number, with_lists
from romkit.cli.printing import print_solution, print_warning
from romkit.cli.process import is_first
from romkit.cli.table import Row, read_table
from romkit.errors import ConvergenceError
from romkit.model import Model, load
from romkit.online.parameters import Box, component_name
from romkit.solution import Solution

_BLOCK = 1024


def evaluate_one(
    path: Path,
    values: dict[str, str],
    extrapolate: bool,
    errors: bool,
    as_json: bool,
    gradients: bool,
    out: Path | None,
) -> int:
    """Solve once, and print the outputs."""
    if not is_first():
        return 0
    model = load(path)
    solution = model.solve(with_lists(values, model._box), extrapolate=extrapolate)
    if not solution.converged:
        raise ConvergenceError(solution.message)
    if solution.message:
        print_warning(solution.message)
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        solution.write(out / ("reduced.vtu" if model.info["kind"] == "steady" else "reduced.pvd"))
    shown = errors or as_json or (sys.stdout.isatty() and not math.isnan(solution.field_error))
    print_solution(
        solution, as_json, by_component(solution) if gradients else None, solution if shown else None
    )
    return 0


def by_component(solution: Solution) -> dict[str, dict[str, Any]]:
    """Its gradients, under the names that commands use."""
    shapes = {name: np.shape(value) for name, value in solution.parameters.items()}
    return {
        output: {
            component_name(name, index): np.asarray(slope)[..., *index]
            for name, slope in slopes.items()
            for index in np.ndindex(shapes[name])
        }
        for output, slopes in solution.gradients.items()
    }


def evaluate_table(path: Path, file: Path, extrapolate: bool, errors: bool) -> int:
    """Print a row of CSV for each row of a table. A bad row keeps its place, with empty outputs."""
    if not is_first():
        return 0
    model = load(path)
    box = Box(model._box.ranges)
    extras, rows = read_table(file, box, extrapolate)
    shapes = model.info["outputs"]
    outputs, estimates = _columns(shapes), _error_columns(model) if errors else []
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer, bad = csv.writer(sys.stdout, lineterminator="\n"), 0
    writer.writerow(_header(box.names, extras, outputs, estimates))
    while block := list(itertools.islice(rows, _BLOCK)):
        for row, (solution, problem) in zip(block, _solved(model, block), strict=True):
            given = [
                each if isinstance(each, float) else _as_text(each) for each in (*row.values, *row.extras)
            ]
            if solution is None:
                cells: Sequence[object] = [""] * len(outputs) + ["false"] + [""] * len(estimates)
            else:
                cells = [*_flat(solution.outputs), "true", *(_errors(model, solution) if errors else ())]
            writer.writerow([*given, *cells])
            if problem:
                bad += 1
                print(f"romkit: error: {file}, {problem}", file=sys.stderr)
            elif errors and solution is not None and solution.message:
                print_warning(f"{file}, line {row.line}: {solution.message}")
    sys.stdout.flush()
    return int(bad > 0)


def _header(parameters: list[str], extras: list[str], outputs: list[str], estimates: list[str]) -> list[str]:
    """A name of its own for each column. The model's names come first, and a repeated one gets a number."""
    ours = [*parameters, "converged", *outputs, *estimates]
    others = ["input_" * (each in ours) + each for each in extras]
    names, taken = [_as_text(each) for each in (*ours, *others)], set[str]()
    wanted = set(names)
    for index, name in enumerate(names):
        if name in taken:
            numbered = (f"{name}_{count}" for count in itertools.count(2))
            names[index] = next(each for each in numbered if each not in taken and each not in wanted)
        taken.add(names[index])
    first, last = len(parameters), len(parameters) + 1 + len(outputs)
    return [
        *names[:first],
        *names[len(ours) :],
        *names[first + 1 : last],
        names[first],
        *names[last : len(ours)],
    ]


def _columns(shapes: Mapping[str, Sequence[int]]) -> list[str]:
    return [component_name(name, index) for name, shape in shapes.items() for index in np.ndindex(*shape)]


def _estimated(model: Model) -> list[str]:
    """The outputs that have an error: all but an unsteady model's times."""
    return list(model.info["outputs"])[model.info["kind"] != "steady" :]


def _error_columns(model: Model) -> list[str]:
    """A name that an output or a parameter has already gets more underscores."""
    shapes = model.info["outputs"]
    taken, named = {*shapes, *model._box.names}, dict[str, Sequence[int]]()
    estimated: list[tuple[str, Sequence[int]]] = [(name, shapes[name]) for name in _estimated(model)]
    for name, shape in [*estimated, ("field", ())]:
        column = f"{name}_error"
        while column in taken or column in named:
            column += "_"
        named[column] = shape
    return _columns(named)


def _flat(values: Mapping[str, Any]) -> list[float]:
    return [x for each in values.values() for x in np.ravel(each).tolist()]


def _errors(model: Model, solution: Solution) -> list[float | str]:
    values = [*_flat({name: solution.errors[name] for name in _estimated(model)}), solution.field_error]
    return ["" if math.isnan(each) else each for each in values]


def _solved(model: Model, rows: list[Row]) -> list[tuple[Solution | None, str]]:
    """Each row's solution, or why it has none."""
    good = [dict(zip(model._box.names, row.values, strict=True)) for row in rows if not row.problem]
    solutions, results = iter(model.solve_many(good, extrapolate=True)), list[tuple[Solution | None, str]]()
    for row in rows:
        if row.problem:
            results.append((None, row.problem))
        elif (solution := next(solutions)).converged:
            results.append((solution, ""))
        else:
            results.append((None, f"line {row.line}: {solution.message}"))
    return results


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; after an apostrophe it stays text."""
    return (
        "'" + cell
        if cell.lstrip().startswith(("=", "+", "-", "@")) and len(cell) > 1 and not is_number(cell)
        else cell
    )
