"""Takes terms apart by entity, and joins them again."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import repeats
from romkit.kernels.points import PointTerm
from romkit.messages import allgather

Term = FormTerm | PointTerm
T = TypeVar("T", bound=Term)
_BY_ENTITY = ("entities", "weights", "dofs", "orientation", "operator", "geometry", "data", "idle")
# Unknowns, counted entity by entity.
_PIECE = 12_288


def take(term: T, rows: np.ndarray | slice) -> T:
    """The term on some of its entities."""
    count = len(term.entities[rows])
    changes: dict[str, Any] = {
        name: _repeated(array, count) if repeats(array) else array[rows]
        for name, array in _arrays(term).items()
    }
    if term.timeline is not None:
        changes["timeline"] = dataclasses.replace(term.timeline, values=term.timeline.values[:, rows])
    return dataclasses.replace(term, **changes)


def join(term: T, comm: Any) -> T:
    """The term on the entities of all ranks, on every rank."""
    changes: dict[str, Any] = {}
    counts = comm.allgather(len(term.entities))
    for name, array in _arrays(term).items():
        # Ranks that only repeat one row, as the tables of a reference cell do, need not send it often.
        parts = allgather(comm, array[:1] if repeats(array) else array)
        rows = [part for part in parts if len(part)]
        if (
            rows
            and all(len(part) == 1 and np.array_equal(part, rows[0]) for part in rows)
            and name == "operator"
        ):
            changes[name] = _repeated(rows[0], sum(counts))
        else:
            changes[name] = np.concatenate(
                [p if len(p) == n else _repeated(p, n) for p, n in zip(parts, counts, strict=True)]
            )
    if term.timeline is not None:
        values = np.concatenate(allgather(comm, term.timeline.values), axis=1)
        changes["timeline"] = dataclasses.replace(term.timeline, values=values)
    return dataclasses.replace(term, **changes)


def chunks(count: int, size: int) -> Sequence[slice]:
    """Slices of at most `size` that cover `count` rows."""
    return [slice(first, min(first + size, count)) for first in range(0, count, max(size, 1))]


def pieces(term: T) -> Iterator[T]:
    """The term in parts whose element vectors stay in the cache."""
    size = _PIECE // max(np.asarray(term.dofs).shape[1], 1)
    return (take(term, part) for part in chunks(len(term.entities), size))


def _arrays(term: Term) -> dict[str, np.ndarray]:
    return {name: getattr(term, name) for name in _BY_ENTITY if getattr(term, name, None) is not None}


def _repeated(array: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(array[:1], (count, *array.shape[1:]))
