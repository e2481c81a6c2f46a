"""Reads a table of parameters from CSV, as people save it."""

import csv
import itertools
import re
import sys
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from romkit.cli.numbers import Marks, number, settled
from romkit.cli.printing import print_warning
from romkit.errors import InputError
from romkit.files import decode
from romkit.online.parameters import Box
from romkit.online.rows import as_keyword

MAX_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
_TITLE_LINES = 200
_SEPARATORS = (",", ";", "\t", "|", " ")
# Stands in for the separator of a table with one column, in which a comma can only be a decimal mark.
_NONE = "\x1f"


@dataclass(frozen=True)
class Row:
    """The parameters' `values` (text where they are no numbers), the other cells, and what is wrong."""

    line: int
    values: list[float | str]
    extras: list[str]
    problem: str


def read_table(path: Path, box: Box, extrapolate: bool) -> tuple[list[str], Iterator[Row]]:
    """The names of the extra columns, and the rows."""
    lines = _lines(path)
    start, separator, header = _find_header(lines, box.names, path)
    columns = [_column(name, header, box.names, path) for name in box.names]
    used = {
        i
        for _, cells in _records(lines, start, separator)
        for i, cell in enumerate(cells or ())
        if cell.strip()
    }
    others = [i for i, name in enumerate(header) if i not in columns and (name.strip() or i in used)]
    shown = {column: Marks() for column in columns}
    for _, cells in _records(lines, start, separator):
        for column, cell in enumerate(cells or ()):
            if column in shown:
                shown[column].note(cell)
    # Where every number is whole or has three decimals, only the separator tells the locale.
    marks = settled([shown[column] for column in columns], "," if separator == ";" else ".")

    def row(line: int, cells: list[str] | None) -> Row:
        problems = [] if cells else [f"line {line}: a quotation mark is not closed"]
        cells = (cells or []) + [""] * (len(header) - len(cells or []))
        if any(each.strip() for each in cells[len(header) :]):
            problems.append(
                f"line {line}, column {len(header) + 1}: the row has more cells than the header; "
                "with decimal commas, separate the columns by semicolons"
            )
        values: list[float | str] = [cells[i] for i in columns]
        for index, (column, limits) in enumerate(zip(columns, box.ranges, strict=True)):
            try:
                values[index] = number(cells[column], marks[index].decimals, marks[index].thousands)
                limits.check(values[index], extrapolate)
            except ValueError as error:
                problems.append(f"line {line}, column {column + 1} ({limits.name}): {error}")
        return Row(line, values, [cells[i] for i in others], problems[0] if problems else "")

    return [header[i].strip() for i in others], itertools.starmap(row, _records(lines, start, separator))


def _lines(path: Path) -> list[str]:
    too_large = InputError(
        f"{path} is past the limits of {MAX_BYTES >> 20} MiB and {MAX_LINES:,} lines; split it"
    )
    if str(path) == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        try:
            if path.stat().st_size > MAX_BYTES:
                raise too_large
            with path.open("rb") as stream:
                content = stream.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read the table {path}: {error.strerror}") from error
    if len(content) > MAX_BYTES or max(content.count(b"\n"), content.count(b"\r")) > MAX_LINES:
        raise too_large
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook, not text; save it as CSV")

    def warn(line: int) -> None:
        advice = "is not UTF-8, and is read as Windows-1252; if its text comes out wrong, save it as UTF-8"
        print_warning(f"{path}, from line {line}, {advice}")

    text = re.sub(r"\r+\n|\r", "\n", decode(content, warn)).rstrip("\x1a\0")
    return [line + "\n" for line in text.split("\n")]


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each record that is neither empty nor a comment, with its line number. A broken one is None."""
    while start < len(lines):
        source = (lines[index] for index in range(start, len(lines)))
        if separator == " ":
            source = (line.strip() + "\n" for line in source)
        reader, done = (
            csv.reader(source, delimiter=separator, skipinitialspace=separator == " ", strict=True),
            0,
        )
        try:
            for cells in reader:
                filled = [each for each in cells if each.strip()]
                if filled and not (len(filled) == 1 and filled[0].startswith("#") and cells[0] == filled[0]):
                    yield start + done + 1, cells
                done = reader.line_num
            return
        except csv.Error:
            line = lines[start + done]
            start += done + 1
            yield (
                start,
                None if line.count('"') % 2 else next(csv.reader([line[:100_000]], delimiter=separator)),
            )


def _find_header(lines: list[str], names: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The line after the header, the separator, and the header: the first row that names every parameter."""
    wanted, best = {_key(each) for each in names}, set[str]()
    # Spaces come last: a title is words between spaces too, and may hold the parameters' names.
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):
        for index, line in enumerate(lines[:_TITLE_LINES]):
            for separator in separators:
                text = line[:100_000].strip(" \n" if separator == " " else "\n").lstrip("#")
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
                found = wanted & {_key(each) for each in cells}
                best = max(best, found, key=len)
                if found == wanted:
                    return index + 1, separator if len(cells) > 1 else _NONE, cells
    for name in names:
        if match := re.search(
            rf"(?i)\b{re.escape(name)} ?[\[(][^\])\n]{{1,30}}[\])]", "".join(lines[:_TITLE_LINES])
        ):
            raise InputError(
                f"{path} has {match[0]!r}, but romkit converts no units; name that column {name}"
            )
    missing = ", ".join(each for each in names if _key(each) not in best)
    raise InputError(f"{path} has no column named {missing}; its header must name each of {', '.join(names)}")


def _column(name: str, header: list[str], names: list[str], path: Path) -> int:
    loose = [index for index, each in enumerate(header) if _key(each) == _key(name)]
    twins = sum(_key(each) == _key(name) for each in names)
    exact = [index for index in loose if header[index].strip() == name]
    respelled = [index for index in loose if as_keyword(header[index].strip()) == as_keyword(name)]
    if twins == 1:
        found = loose
    elif sum(as_keyword(each) == as_keyword(name) for each in names) == 1:
        found = respelled
    else:
        found = exact
    if len(found) != 1:
        places = " and ".join(f"{index + 1} ({header[index].strip()})" for index in loose)
        raise InputError(f"{path} is ambiguous: {name} could be column {places}")
    return found[0]


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().strip("'\"\ufeff").casefold())
