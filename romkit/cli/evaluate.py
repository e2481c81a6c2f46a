"""`romkit eval`."""

import csv
import io
import itertools
import sys
from pathlib import Path

import numpy as np

from romkit.cli.numbers import is_number
from romkit.cli.printing import print_solution
from romkit.cli.process import is_first
from romkit.cli.table import Row, read_table
from romkit.errors import ConvergenceError
from romkit.model import Model, load
from romkit.online.parameters import Box, Range

_BLOCK = 1024


def evaluate_one(
    path: Path, values: dict[str, str], extrapolate: bool, as_json: bool, gradients: bool, out: Path | None
) -> int:
    """Solve once, and print the outputs."""
    if not is_first():
        return 0
    model = load(path)
    solution = model.solve(values, extrapolate=extrapolate)  # type: ignore[arg-type]
    if not solution.converged:
        raise ConvergenceError(solution.message)
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        solution.write(out / ("reduced.vtu" if model.info["kind"] == "steady" else "reduced.pvd"))
    print_solution(solution, as_json, solution.gradients if gradients else None)
    return 0


def evaluate_table(path: Path, file: Path, extrapolate: bool) -> int:
    """Print a row of CSV for each row of a table. A bad row keeps its place, with empty outputs."""
    if not is_first():
        return 0
    model = load(path)
    box = Box([Range(name, **each) for name, each in model.info["parameters"].items()])
    extras, rows = read_table(file, box, extrapolate)
    outputs = [
        name + "".join(f"[{i}]" for i in index)
        for name, shape in model.info["outputs"].items()
        for index in np.ndindex(*shape)
    ]
    ours = {*model.parameters, *outputs, "converged"}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer, bad = csv.writer(sys.stdout, lineterminator="\n"), 0
    names = [*model.parameters, *["input_" * (each in ours) + each for each in extras], *outputs, "converged"]
    writer.writerow(map(_as_text, names))
    while block := list(itertools.islice(rows, _BLOCK)):
        for row, (values, problem) in zip(block, _solved(model, block), strict=True):
            given = [
                each if isinstance(each, float) else _as_text(each) for each in (*row.values, *row.extras)
            ]
            blanks = [""] * (len(outputs) - len(values))
            writer.writerow([*given, *values, *blanks, "false" if problem else "true"])
            if problem:
                bad += 1
                print(f"romkit: error: {file}, {problem}", file=sys.stderr)
    sys.stdout.flush()
    return int(bad > 0)


def _solved(model: Model, rows: list[Row]) -> list[tuple[list[float], str]]:
    """Each row's outputs, or why it has none."""
    good = [dict(zip(model.parameters, row.values, strict=True)) for row in rows if not row.problem]
    solutions, results = iter(model.solve_many(good, extrapolate=True)), []
    for row in rows:
        if row.problem:
            results.append((list[float](), row.problem))
        elif (solution := next(solutions)).converged:
            results.append(([x for each in solution.outputs.values() for x in np.ravel(each).tolist()], ""))
        else:
            results.append(([], f"line {row.line}: {solution.message}"))
    return results


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; after an apostrophe it stays text."""
    return (
        "'" + cell
        if cell.lstrip().startswith(("=", "+", "-", "@")) and len(cell) > 1 and not is_number(cell)
        else cell
    )
