"""What one time step hands to the next: its past, and its error."""

from dataclasses import dataclass

import numpy as np

from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm

# The steps' errors may add up, so they share so many tolerances: each ends well below its own.
_SHARES = 25
# Round-off would often keep a step from a smaller share than this.
_TIGHTEST = 1e-10


def step_tolerance(tol: float, steps: int) -> float:
    """That of each of so many steps, for a trajectory's."""
    return float(max(tol * min(_SHARES / steps, 1.0), min(tol, _TIGHTEST)))


@dataclass(frozen=True)
class Memory:
    """A past is `count` vectors, `interleaved`. The first is the last solution.

    Attributes:
        weights: If there are several: the matrix (count, 1 + count) that makes them from u and from
            themselves. It is the same for owned vectors and for reduced coordinates.
    """

    count: int = 1
    weights: PointTerm | None = None

    def after(self, constants: np.ndarray, u: np.ndarray, past: np.ndarray) -> np.ndarray:
        """The past that a step with these constants leaves, if it ends at u."""
        if self.weights is None:
            return u
        weights = self.weights.values(State(constants, np.empty(0))).reshape(self.count, 1 + self.count)
        return (np.column_stack([u, past.reshape(len(u), self.count)]) @ weights.T).ravel()

    def state(self, constants: np.ndarray, rows: np.ndarray, first: np.ndarray) -> State:
        """Steps that end at `rows` as the cases of a state. The `first` past is given."""
        pasts = [first]
        for own, u in zip(constants[:-1], rows[:-1], strict=True):
            pasts.append(self.after(own, u, pasts[-1]))
        return State(constants, rows, past=np.array(pasts), pasts=self.count)
