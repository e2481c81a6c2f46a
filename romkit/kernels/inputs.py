"""What a kernel is evaluated at: states, constants and data that vary in time."""

from dataclasses import dataclass, replace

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
        past: The unknown at the start of the time step.
    """

    constants: np.ndarray
    u: np.ndarray
    direction: np.ndarray | None = None
    past: np.ndarray | None = None

    @property
    def cases(self) -> tuple[int, ...]:
        """() for one case, or (count,)."""
        for array in (self.u, self.constants, self.direction, self.past):
            if array is not None and array.ndim == 2:
                return array.shape[:1]
        return ()

    def along(self, direction: np.ndarray) -> "State":
        """The same state with a direction."""
        return replace(self, direction=direction)


@dataclass(frozen=True)
class Timeline:
    """Columns of a term's data that vary in time, linearly between `times`.

    Attributes:
        times: (T,), increasing.
        columns: (H,) the columns.
        lagged: (H,) whether a column is read at the start of the step, and not at its end.
        values: (entities, ..., H, T).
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
        times = constants[TIME] - self.lagged * constants[STEP]
        for index, position in enumerate(np.interp(times, self.times, np.arange(len(self.times)))):
            before = min(int(position), len(self.times) - 2)
            share = position - before
            ends = self.values[..., index, before : before + 2]
            data[..., self.columns[index]] = (1 - share) * ends[..., 0] + share * ends[..., 1]
        return data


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
