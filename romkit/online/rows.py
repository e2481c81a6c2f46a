"""Parameter values as users hold them: in dictionaries, NumPy's records, and pandas' rows and frames."""

import itertools
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.online.values import as_array

Row = dict[Any, Any]
# The keys of DataFrame.to_dict("split") and of "tight".
_SPLIT_KEYS = {"index", "columns", "data", "index_names", "column_names"}


def as_keyword(name: object) -> object:
    """A name as Python spells it in a keyword: the micro sign becomes μ, and ϕ becomes φ."""
    return unicodedata.normalize("NFKC", name) if isinstance(name, str) else name


def as_row(row: Any, what: str) -> Row:
    """The values of a dictionary, a pandas Series, a NumPy record or a named tuple, by name."""
    if hasattr(row, "keys"):
        names = list(row.keys())
        if len(set(names)) < len(names):
            raise InputError(f"{max(names, key=names.count)} is given twice in {what}")
        return {name: row[name] for name in names}
    if fields := _fields(row):
        return {name: row[name] for name in fields}
    if hasattr(row, "_asdict"):
        values = dict(row._asdict())
        if type(row).__name__ == "Pandas":
            # DataFrame.itertuples() adds the row's label.
            values.pop("Index", None)
        return values
    raise InputError(f"{what} must be a dictionary from parameter names to values, not {type(row).__name__}")


def as_rows(table: Any, limit: int, what: str, names: Collection[str] = ()) -> list[Row]:
    """Parameter values as rows. `table` holds rows, or columns; a lone number fills its column.

    The parameters' `names` tell a dictionary of rows, whose labels are text, from one of columns.
    """
    if not (hasattr(table, "keys") or _fields(table)):
        if not is_list(table):
            raise InputError(f"{what} must be a list of dictionaries, or a list of values for each parameter")
        return [as_row(row, f"each row of {what}") for row in _limited(table, limit, what)]
    entries = as_row(np.ravel(table) if _fields(table) else table, what)
    if _is_split(entries):
        header, lines = entries["columns"], _limited(entries["data"], limit, what)
        if len(set(header)) < len(header) or any(
            not is_list(line) or len(line) != len(header) for line in lines
        ):
            raise InputError(f"each row of {what} must have one value for each of the columns {header}")
        return [dict(zip(header, line, strict=True)) for line in lines]
    if _holds_rows(entries, names):
        return as_rows(entries.values(), limit, what)
    return _from_columns(_aligned(entries, what), limit, what)


def check_labels(table: Any) -> None:
    """Refuse columns whose entries could be paired in two ways: sets, and pandas' objects whose rows have the
    same labels in different orders."""
    lists = (
        {name: each for name, each in table.items() if is_list(each)} if isinstance(table, Mapping) else {}
    )
    if len(lists) > 1 and (
        sets := [name for name, each in lists.items() if isinstance(each, set | frozenset)]
    ):
        raise InputError(f"the column {sets[0]} is a set, which has no order; give a list")
    labels = {name: each.index for name, each in lists.items() if hasattr(each, "iloc")}
    for (name, own), (other, its) in itertools.combinations(labels.items(), 2):
        if not own.equals(its) and set(own) == set(its):
            raise InputError(
                f"{name} and {other} have the same labels in another order. To pair them by label, put them "
                "in one DataFrame; by position, pass their .to_numpy()"
            )


def as_columns(table: Any, limit: int, names: Sequence[str]) -> np.ndarray | None:
    """(rows, names) without a dictionary for each row, if a table is plain columns of real numbers with these
    very names. Any other needs `as_rows`."""
    keys = list(table.keys()) if hasattr(table, "keys") else _fields(table)
    if len(keys) != len(names) or set(keys) != set(names):
        return None
    columns = [table[name] for name in names]
    if not all(isinstance(each, list | tuple | float | int) or hasattr(each, "dtype") for each in columns):
        return None
    arrays = list(map(as_array, columns, names))
    shapes = {each.shape for each in arrays} - {()}
    if len(shapes) != 1 or any(a.ndim > 1 or a.size > limit or a.dtype.kind not in "fiu" for a in arrays):
        return None
    return np.stack(np.broadcast_arrays(*arrays), axis=1, dtype=float)


def _from_columns(columns: Row, limit: int, what: str) -> list[Row]:
    lists = {name: _limited(column, limit, what) for name, column in columns.items() if is_list(column)}
    # SciPy passes one unknown as an array of one.
    if len({len(column) for column in lists.values()}) > 1:
        lists = {
            k: each
            for k, each in lists.items()
            if not (isinstance(columns[k], np.ndarray) and each.shape == (1,))
        }
    lengths = {name: len(column) for name, column in lists.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the columns of {what} differ in length: {lengths}")
    rows = zip(*lists.values(), strict=True) if lists else [()]
    return [columns | dict(zip(lists, row, strict=True)) for row in rows]


def _aligned(columns: Row, what: str) -> Row:
    """Columns that map row labels to values, as DataFrame.to_dict() makes, become lists in one order."""
    labelled = {name: column for name, column in columns.items() if isinstance(column, Mapping)}
    first = next(iter(labelled), None)
    for name, column in labelled.items():
        if column.keys() != labelled[first].keys():
            raise InputError(f"the columns {first} and {name} of {what} label their rows differently")
    return columns | {name: [column[label] for label in labelled[first]] for name, column in labelled.items()}


def _holds_rows(entries: Row, names: Collection[str]) -> bool:
    """Whether a dictionary's keys label rows, as in DataFrame.to_dict("index")."""
    if not entries or not all(hasattr(each, "keys") for each in entries.values()):
        return False
    if not any(isinstance(key, str) for key in entries):
        return True
    wanted, first = set(map(as_keyword, names)), next(iter(entries.values()))
    if wanted <= set(map(as_keyword, entries)):
        return False
    return not wanted.isdisjoint(map(as_keyword, first.keys()))


def _is_split(entries: Row) -> bool:
    if not {"columns", "data"} <= entries.keys() <= _SPLIT_KEYS:
        return False
    return isinstance(entries["columns"], list) and all(isinstance(each, str) for each in entries["columns"])


def is_list(item: object) -> bool:
    """Whether it has entries, as a column does. Text has none, and nor has a polynomial in time."""
    return (
        not callable(item)
        and isinstance(item, Iterable)
        and not isinstance(item, str | bytes)
        and getattr(item, "ndim", 1) > 0
    )


def _fields(item: object) -> tuple[str, ...]:
    return getattr(getattr(item, "dtype", None), "names", None) or ()


def _limited(items: Any, limit: int, what: str) -> Any:
    """`items` with a length, if that is within the limit."""
    if isinstance(items, Iterator) or not isinstance(items, Sized):
        items = list(itertools.islice(items, limit + 1))
    if len(items) > limit:
        raise InputError(f"{what} has more rows than the limit of {limit:,}")
    # A Series would hand out Python's floats, which no longer tell that they were rounded to single.
    return items.to_numpy() if hasattr(items, "to_numpy") else items
