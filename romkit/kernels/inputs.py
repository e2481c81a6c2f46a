"""What a kernel is evaluated at: states, constants and data that vary in time."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The vector of constants starts with these. The parameters follow, then the parameter direction in which
# sensitivity kernels differentiate, then the form's other constants.
TIME, STEP, ZERO, PARAMETERS = 0, 1, 2, 3


@dataclass(frozen=True)
class State:
    """The inputs of a kernel. Each is one vector, or has one row for each of several cases.

    Attributes:
        constants: See `PARAMETERS`.
        u: The unknown.
        direction: w in Jw, or λ in Jᵀλ.
        past: The unknown at the start of the time step; or so many `pasts`, `interleaved`.
    """

    constants: np.ndarray
    u: np.ndarray
    direction: np.ndarray | None = None
    past: np.ndarray | None = None
    pasts: int = 1

    @property
    def cases(self) -> tuple[int, ...]:
        """() for one case, or (count,)."""
        for array in (self.u, self.constants, self.direction, self.past):
            if array is not None and array.ndim == 2:
                return array.shape[:1]
        return ()

    @property
    def has_one_jacobian(self) -> bool:
        """Whether there are several directions, and only one of all else."""
        others = (self.constants, self.u, self.past)
        return np.ndim(self.direction) == 2 and all(each is None or each.ndim == 1 for each in others)  # type: ignore[arg-type]

    def case(self, index: int) -> "State":
        """One of its cases."""
        constants, u, direction, past = (
            each if each is None or each.ndim == 1 else each[index]
            for each in (self.constants, self.u, self.direction, self.past)
        )
        return State(np.asarray(constants), np.asarray(u), direction, past, self.pasts)

    def along(self, direction: np.ndarray) -> "State":
        """The same state with a direction."""
        return State(self.constants, self.u, direction, self.past, self.pasts)

    def operand(self, name: str) -> np.ndarray:
        """u, or the past with a `past_name`."""
        if name == "u":
            return self.u
        assert self.past is not None
        return self.past[..., past_number(name) :: self.pasts]

    def expand(self, local: Callable[[np.ndarray], np.ndarray]) -> "State":
        """The same state, with each vector mapped to the one in which terms find their unknowns."""
        direction = None if self.direction is None else local(self.direction)
        past = None if self.past is None else by_past(local, self.past, self.pasts)
        return State(self.constants, local(self.u), direction, past, self.pasts)


def past_name(index: int) -> str:
    """What an exact term calls one of the pasts."""
    return f"past{index or ''}"


def past_number(name: str) -> int:
    """The inverse of `past_name`."""
    return int(name.removeprefix("past") or 0)


def interleaved(vectors: list[np.ndarray]) -> np.ndarray:
    """One vector in which their entries take turns, so that a kernel finds all by one unknown's place."""
    return np.stack(vectors, -1).reshape(*vectors[0].shape[:-1], len(vectors) * vectors[0].shape[-1])


def by_past(change: Callable[[np.ndarray], np.ndarray], past: np.ndarray, count: int) -> np.ndarray:
    """`change` of each of `count` interleaved vectors."""
    if count == 1:
        return change(past)
    return interleaved([change(np.ascontiguousarray(past[..., index::count])) for index in range(count)])


@dataclass(frozen=True)
class Timeline:
    """Columns of a term's data that vary in time, linearly between `times`.

    Attributes:
        times: (T,), increasing.
        columns: (H,) the columns.
        lagged: (H,) whether a column is read at the start of the step, and not at its end.
        values: (T, entities, ..., H).
    """

    times: np.ndarray
    columns: np.ndarray
    lagged: np.ndarray
    values: np.ndarray

    def fill(self, data: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """A copy of `data` for the step that `constants` describe."""
        if constants.ndim == 2:
            return np.stack([self.fill(data, each) for each in constants])
        data = data.copy()
        for lagged, chosen, columns in self._parts:
            time = constants[TIME] - lagged * constants[STEP]
            before = min(max(int(self.times.searchsorted(time, "right")) - 1, 0), len(self.times) - 2)
            share = min(
                max((time - self.times[before]) / (self.times[before + 1] - self.times[before]), 0), 1
            )
            values = self.values[before]
            if share:
                values = values + share * (self.values[before + 1] - values)
            data[..., columns] = values[..., chosen]
        return data

    @functools.cached_property
    def _parts(self) -> list[tuple[bool, np.ndarray, np.ndarray]]:
        parts = [(lagged, np.flatnonzero(self.lagged == lagged)) for lagged in (False, True)]
        return [(lagged, chosen, self.columns[chosen]) for lagged, chosen in parts if len(chosen)]


def repeats(array: np.ndarray) -> bool:
    """Whether an array is a view that repeats one row."""
    return len(array) > 1 and array.strides[0] == 0


def strided(arrays: list[np.ndarray | None], dimensions: list[int]) -> tuple[list[int | None], list]:
    """The address and the stride between cases of each array, for C, and the arrays to keep alive.

    `dimensions` gives the number of axes that each array has for a single case.
    """
    arguments: list[int | None] = []
    alive = []
    for array, dimension in zip(arrays, dimensions, strict=True):
        if array is None:
            arguments += [None, 0]
        else:
            array = np.ascontiguousarray(array, dtype=float)
            alive.append(array)
            arguments += [array.ctypes.data, array.size // max(len(array), 1) * (array.ndim > dimension)]
    return arguments, alive
