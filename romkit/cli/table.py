"""Reads a table of parameters from CSV, as people and programs save it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from romkit.cli.header import Header, column_of, find_header
from romkit.cli.numbers import Marks, is_number, number, settled
from romkit.cli.printing import print_warning
from romkit.cli.records import Record, read_lines
from romkit.online.parameters import Box


@dataclass(frozen=True)
class Row:
    """The parameters' `values` (text where they are no numbers), the other cells, and what is wrong."""

    line: int
    values: list[float | str]
    extras: list[str]
    problem: str


def read_table(path: Path, box: Box, extrapolate: bool) -> tuple[list[str], Iterator[Row]]:
    """The names of the extra columns, and the rows. A column without a name is called by its place."""
    lines = read_lines(path)
    header = find_header(lines, box.names, path)
    columns = [column_of(name, header.names, box.names, path) for name in box.names]
    labelled = _labelled_rows(header, lines, columns, path)

    def records() -> Iterator[Record]:
        return (each for each in header.rows(lines) if not each.is_comment or each.line in labelled)

    used, shown, width = set[int](), {column: Marks() for column in columns}, len(header.names)
    for record in records():
        for column, cell in enumerate(record.cells or ()):
            if column in shown:
                shown[column].note(cell)
            elif cell.strip():
                used.add(column)
    others = [i for i, name in enumerate(header.names) if i not in columns and (name.strip() or i in used)]
    # Where every number is whole or has three decimals, only the separator tells the locale.
    marks = settled([shown[column] for column in columns], "," if header.separator == ";" else ".")

    def row(record: Record) -> Row:
        line, given = record.line, record.cells or []
        problems = [] if given else [f"line {line}: a quotation mark is not closed"]
        cells = given + [""] * (width - len(given))
        if any(each.strip() for each in cells[width:]):
            problems.append(
                f"line {line}, column {width + 1}: the row has more cells than the header; name every "
                "column, and with decimal commas, separate the columns by semicolons"
            )
        if header.separator == " " and 0 < len(given) < width and max(columns) >= len(columns):
            problems.append(
                f"line {line} has {len(given)} cells and the header {width}; between spaces, nothing tells "
                "which is missing"
            )
        values: list[float | str] = [cells[i] for i in columns]
        for index, (column, limits) in enumerate(zip(columns, box.ranges, strict=True)):
            try:
                values[index] = number(cells[column], marks[index].decimals, marks[index].thousands)
                limits.check(values[index], extrapolate)
            except ValueError as error:
                problems.append(f"line {line}, column {column + 1} ({limits.name}): {error}")
        return Row(line, values, [cells[i] for i in others], problems[0] if problems else "")

    return [header.names[i].strip() or f"column_{i + 1}" for i in others], map(row, records())


def _labelled_rows(header: Header, lines: list[str], columns: list[int], path: Path) -> set[int]:
    """The lines that start with # and are rows even so: all rows then have a label such as #1.

    Among other rows, such a line may as well be a row that was put out of use.
    """
    if 0 in columns:
        return set()
    tight, spaced, has_others = list[int](), list[int](), False
    for record in header.rows(lines):
        cells = record.cells or []
        if not record.is_comment:
            has_others = True
        elif len(cells) > max(columns) and all(is_number(cells[i]) for i in columns):
            (tight if cells[0][1:2].strip() else spaced).append(record.line)
    found = tight if tight or has_others else spaced
    if found and has_others:
        print_warning(
            f"{path}, line {found[0]}{f' and {len(found) - 1} more' * (len(found) > 1)}, starts with # "
            "and is skipped as a comment; if it is a row, put its first cell in quotation marks"
        )
    return set() if has_others else set(found)
