"""Splits a table's text into records, as CSV has them: a quoted cell may hold separators and line breaks."""

import contextlib
import csv
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from romkit.cli.printing import print_warning
from romkit.errors import InputError
from romkit.files import decode

MAX_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
# A spreadsheet's cell that has no value starts as a comment does.
_COMMENT = re.compile(r" *(% |#(?!N/?[ADV]\b|(VALUE|REF|NUM|NAME|NULL|DIV/0)[!?]|[^\W\d_]+[!?][,;|\t]))")


class Record(NamedTuple):
    """Its first `line` and its `last`, from 1. `cells` is None if a quotation mark is not closed."""

    line: int
    last: int
    cells: list[str] | None
    is_comment: bool = False


def read_lines(path: Path) -> list[str]:
    """Of a file, or of standard input for `-`. Each ends with a line feed."""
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


def records(lines: list[str], start: int, separator: str) -> Iterator[Record]:
    """Those after line `start` that are not empty. A comment is one line, whatever quotation marks it has."""
    csv.field_size_limit(MAX_BYTES)
    while start < len(lines):
        end, is_comment = start + 1, bool(_COMMENT.match(lines[start]))
        if is_comment or '"' not in lines[start]:
            cells: list[str] | None = split(lines[start], separator)
        else:
            cells, end = _quoted(lines, start, separator)
        if cells is None or any(map(str.strip, cells)):
            yield Record(start + 1, end, cells, is_comment)
        start = end


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. A space stands for any run of spaces and tabs."""
    if '"' not in line:
        return re.split(" +", _spaced(line)) if separator == " " else line.rstrip("\n").split(separator)
    text = _spaced(line) if separator == " " else line
    return next(csv.reader([text.rstrip("\n")], delimiter=separator, skipinitialspace=True))


def _quoted(lines: list[str], start: int, separator: str) -> tuple[list[str] | None, int]:
    """The record that starts at this index, and the index after it."""
    # R escapes a quotation mark with a backslash, where CSV doubles it. Its own separator is the space.
    escapes = ["\\", None] if separator == " " else [None, "\\"]
    for escape in escapes if '\\"' in lines[start] else [None]:
        with contextlib.suppress(csv.Error):
            return _parsed(lines, start, separator, escape)
    return None if lines[start].count('"') % 2 else split(lines[start], separator), start + 1


def _parsed(lines: list[str], start: int, separator: str, escape: str | None) -> tuple[list[str], int]:
    source = (lines[index] for index in range(start, len(lines)))
    if separator == " ":
        source = (_spaced(line) + "\n" for line in source)
    # Spaces before a quotation mark are skipped, and those before other text are kept.
    skips = separator == " " or f'{separator} "' in lines[start]
    reader = csv.reader(source, delimiter=separator, skipinitialspace=skips, escapechar=escape, strict=True)
    return next(reader), start + reader.line_num


def _spaced(line: str) -> str:
    return line.replace("\t", " ").strip(" \n")
