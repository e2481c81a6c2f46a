"""Finds a table's header among its records, below any titles and comments, and the parameters' columns."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from romkit.cli.numbers import is_number
from romkit.cli.printing import print_warning
from romkit.cli.records import Record, records, split
from romkit.errors import InputError
from romkit.online.rows import as_keyword

_TITLE_LINES = 200
_SAMPLE_ROWS = 200
_SEPARATORS = (",", ";", "\t", "|", " ")
# Stands in for the separator of a table with one column, in which a comma can only be a decimal mark.
_NONE = "\x1f"
_RULE = re.compile(r"[\s|:+=-]*(--|==)[\s|:+=-]*")
# R writes the name of a row in quotation marks.
_ROW_NAME = re.compile(r'"[^"]*"([,;\t| ]) *\S')


@dataclass(frozen=True)
class Header:
    """The `names` of the columns. The rows follow line `last`, and their cells have this `separator`."""

    names: list[str]
    last: int
    separator: str
    is_comment: bool

    def rows(self, lines: list[str]) -> Iterator[Record]:
        """The records below it, comments too."""
        return records(lines, self.last, self.separator)

    def sample(self, lines: list[str]) -> list[Record]:
        """The first few that are no comments."""
        return list(
            itertools.islice((each for each in self.rows(lines) if not each.is_comment), _SAMPLE_ROWS)
        )


def find_header(lines: list[str], names: list[str], path: Path) -> Header:
    """A record that names every parameter. Of several, it is the one that the first numbers follow."""
    wanted, found, best = set(map(_key, names)), list[Header](), set[str]()
    for header in _possible_headers(lines):
        named = wanted & set(map(_key, header.names))
        best = max(best, named, key=len)
        if named == wanted:
            found.append(_fitted(header, lines, wanted))
    if found:
        return _likeliest(found, lines, wanted, path)
    top = "".join(lines[:_TITLE_LINES])
    for name in names:
        if match := re.search(rf"(?i)\b{re.escape(name)}\s?[\[(][^\])\n]{{1,30}}[\])]", top):
            raise InputError(
                f"{path} has {match[0]!r}, but romkit converts no units; name that column {name}"
            )
    missing = ", ".join(each for each in names if _key(each) not in best)
    raise InputError(f"{path} has no column named {missing}; its header must name each of {', '.join(names)}")


def column_of(name: str, header: list[str], names: list[str], path: Path) -> int:
    """That of one of the parameters `names`. The closest spelling decides between columns."""
    for spelling in (str.strip, lambda text: as_keyword(text.strip()), _key):
        found = [index for index, each in enumerate(header) if spelling(each) == spelling(name)]
        if found:
            break
    if len(found) == 1 and sum(spelling(each) == spelling(name) for each in names) == 1:
        return found[0]
    alike = [f"{index + 1} ({each.strip()})" for index, each in enumerate(header) if _key(each) == _key(name)]
    raise InputError(f"{path} is ambiguous: {name} could be column {' and '.join(alike)}")


def _possible_headers(lines: list[str]) -> Iterator[Header]:
    """Each record near the top, for each separator. NumPy writes its header as a comment."""
    for separator in _SEPARATORS:
        for record in itertools.takewhile(
            lambda each: each.line <= _TITLE_LINES, records(lines, 0, separator)
        ):
            cells = record.cells or []
            if record.is_comment:
                cells = split(lines[record.line - 1].lstrip(" #%"), separator)
            yield Header(cells, record.last, separator, record.is_comment)


def _fitted(header: Header, lines: list[str], wanted: set[str]) -> Header:
    """With the separator that its rows have, past a line that underlines it, and with their row names."""
    if header.last < len(lines) and _RULE.fullmatch(lines[header.last]):
        header = replace(header, last=header.last + 1)
    texts = [lines[each.line - 1] for each in header.sample(lines)]
    if len(header.names) == 1:
        named = _ROW_NAME.match(texts[0]) if texts else None
        header = replace(header, separator=named[1] if named else _NONE)
    elif header.is_comment:
        # NumPy takes the header as text, whatever separator it is given for the rows.
        separators = (header.separator, *_SEPARATORS)
        header = replace(
            header, separator=max(separators, key=lambda e: _numbers(texts, e, len(header.names)))
        )
    return replace(header, names=["", *header.names]) if _has_row_names(header, lines, wanted) else header


def _numbers(texts: list[str], separator: str, width: int) -> int:
    """How many some lines have, if this separator gives each of them so many cells."""
    rows = [split(each, separator) for each in texts]
    return sum(is_number(cell) for row in rows for cell in row) * all(len(row) == width for row in rows)


def _has_row_names(header: Header, lines: list[str], wanted: set[str]) -> bool:
    """Whether each row starts with a name that the header has no cell for, as in R.

    The cell without a name could be the last as well, so there must be a sign that it is the first.
    """
    sample = header.sample(lines)
    rows, texts = [each.cells or [] for each in sample], [lines[each.line - 1] for each in sample]
    if not rows or any(len(each) != len(header.names) + 1 for each in rows):
        return False
    own, places = lines[header.last - 1], [i for i, name in enumerate(header.names) if _key(name) in wanted]
    # R quotes the names, and no number. pandas leaves room above its index.
    is_from_r = all(text.startswith('"') and text.count('"') < 2 * len(rows[0]) for text in (own, *texts))
    if is_from_r or (header.separator == " " and own.startswith("  ") and not texts[0].startswith("  ")):
        return True
    if not any(each[-1].strip() for each in rows):
        return False
    counts = [[str(start + index) for index in range(len(rows))] for start in (0, 1)]
    if header.separator in " \t" and len(rows) > 1 and [each[0] for each in rows] in counts:
        print_warning("each row has a cell more than the header; its first is read as the number of the row")
        return True
    return not any(all(is_number(each[i]) for i in places) for each in rows) and not any(
        is_number(each[0]) for each in rows
    )


def _likeliest(headers: list[Header], lines: list[str], wanted: set[str], path: Path) -> Header:
    """Of several comments above the same rows, nothing tells which is the header."""
    ranks = [_rank(each, lines, wanted) for each in headers]
    *others, last = sorted(
        (e for e, rank in zip(headers, ranks, strict=True) if rank == min(ranks)), key=lambda e: e.last
    )
    for other in others if last.is_comment else ():
        if any(
            a != b and {a, b} & wanted
            for a, b in itertools.zip_longest(*[map(_key, e.names) for e in (other, last)])
        ):
            raise InputError(
                f"{path} is ambiguous: line {other.last} or line {last.last} could be its header; remove one"
            )
    return next(each for each in (*others, last) if each.last == last.last)


def _rank(header: Header, lines: list[str], wanted: set[str]) -> tuple[int, ...]:
    """Spaces come last: a title is words between spaces too, and may hold the parameters' names."""
    first = next(iter(header.sample(lines)), Record(len(lines), len(lines), None))
    cells = dict(zip(map(_key, header.names), first.cells or [], strict=False))
    has_numbers = any(is_number(cells.get(each, "")) for each in wanted)
    is_spaced = header.separator == " "
    if is_spaced and len(first.cells or []) != len(header.names):
        has_numbers = False
    return not has_numbers, is_spaced, first.line, header.is_comment


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().strip("'\"\ufeff").casefold())
