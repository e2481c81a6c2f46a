"""Where Dirichlet data are sampled: all over the box and the time span, and wherever they switch."""

import contextlib
import itertools

import numpy as np
from scipy.stats import qmc

from romkit.errors import InputError
from romkit.full.model import FullModel
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import chunks, take
from romkit.online.parameters import constants_at
from romkit.snapshots.sampling import parameter_set

# Samples that are evaluated at a time.
CHUNK = 256
# The size of the first fit's sample, and of the evenly spread part of its check.
_FIRST, _SPREAD = 128, 1024
# Limits on the corners, and on the pairs of a given parameter and a time. Beyond them, some are drawn.
_MOST_CORNERS, _MOST_PAIRS = 1024, 8192
# A search for the other side of switches: how many at once, its rounds, and its tries in each.
_TARGETS, _ROUNDS, _TRIES = 32, 40, 24
# Neighbours are up to this many powers of ten nearer than the size of the box.
_DECADES = 7
# A time within this share of a step from the step's end is that end; none is nearer to the initial time.
_SNAP, _EARLIEST = 1e-9, 2.0**-10


class Samples:
    """Rows in the unit cube: the parameters, and for an unsteady problem the share of the steps done."""

    def __init__(self, model: FullModel) -> None:
        self.model, self.count = model, len(model.box.ranges)
        self.schedule = getattr(model, "schedule", None)
        self.width = self.count + (self.schedule is not None)
        self.random = np.random.default_rng(0)

    def constants(self, rows: np.ndarray) -> np.ndarray:
        """The problem's constants at each row. A time inside a step is the end of a step that was cut."""
        mu = self.model.box.from_unit(rows[:, : self.count])
        if self.schedule is None:
            return constants_at(self.model.template, mu)
        done = np.maximum(rows[:, -1] * (len(self.schedule) - 1), _EARLIEST)
        end = np.ceil(done - _SNAP).astype(int)
        early = np.where(end - done > _SNAP, end - done, 0.0) * np.diff(self.schedule)[end - 1]
        times = self.schedule[end] - early
        return constants_at(self.model.template, mu, times, times - self.schedule[end - 1])

    def values(self, term: PointTerm, rows: np.ndarray) -> np.ndarray:
        """All values of a term, (rows, E × Q × size)."""
        values = term.values(State(self.constants(rows), np.empty(0)))
        return values.reshape(len(rows), term.weights.size * term.size)

    def first(self) -> np.ndarray:
        """A few spread rows, and the lowest and highest corner. Half are at the ends of steps."""
        rows = np.vstack([self._spread(_FIRST), np.zeros(self.width), np.ones(self.width)])
        if self.schedule is not None:
            steps = len(self.schedule) - 1
            rows[::2, -1] = np.maximum(np.ceil(rows[::2, -1] * steps), 1) / steps
        return rows

    def everywhere(self) -> np.ndarray:
        """Many spread rows; and the corners, the training set and the test set at the ends of steps."""
        box, problem = self.model.box, self.model.problem
        given = [self._corners(), box.to_unit(parameter_set(box, problem.training_set))]
        # A test set that is not valid is either refused elsewhere, or not used.
        with contextlib.suppress(InputError):
            given += [] if problem.test_set is None else [box.to_unit(parameter_set(box, problem.test_set))]
        rows = np.vstack(given)
        if self.schedule is not None:
            steps = len(self.schedule) - 1
            each = min(max(_MOST_PAIRS // steps, 1), len(rows))
            chosen = np.concatenate([self.random.permutation(len(rows))[:each] for _ in range(steps)])
            rows = np.column_stack([rows[chosen], np.repeat(np.arange(1, steps + 1), each) / steps])
        return np.vstack([self._spread(_SPREAD), rows])

    def around(self, rows: np.ndarray) -> np.ndarray:
        """Neighbours of each row at all distances, and rows that mix the coordinates of two."""
        near = _neighbours(rows, self.random).reshape(-1, self.width)
        mixed = np.where(self.random.random(near.shape) < 0.5, near, self.random.permutation(near))
        return np.vstack([near, mixed])

    def switching(self, switches: PointTerm, rows: np.ndarray, most: int) -> np.ndarray:
        """Rows at which a switch has, at some point, a sign that it has at none of `rows`.

        The switches that come nearest to changing are tried first. Each rank searches among its own points,
        until it finds no more or has `most`.
        """
        seen, random = _Extremes(self, switches), np.random.default_rng(0)
        seen.add(rows)
        found, tried = np.empty((0, self.width)), np.zeros(len(seen.best), dtype=bool)
        while len(found) < most and len(targets := seen.unseen(~tried)[:_TARGETS]):
            tried[targets] = True
            if not len(new := self._climb(switches, targets, seen.where[targets], random)):
                break
            seen.add(new)
            found = np.vstack([found, new])
        return np.vstack(self.model.comm.allgather(found))

    def _climb(
        self, switches: PointTerm, targets: np.ndarray, rows: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Raise each target from its row by a random search. Return the rows at which one is positive."""
        each, own = switches.weights.shape[1] * switches.size, np.arange(len(targets))
        negated, columns = np.divmod(targets, each * len(switches.entities))
        term, columns = take(switches, columns // each), own * each + columns % each
        best = np.full(len(targets), -np.inf)
        for _ in range(_ROUNDS):
            tries = _neighbours(rows, random)
            values = self.values(term, tries.reshape(-1, self.width)).reshape(len(targets), _TRIES, -1)
            values = _known(values[own, :, columns] * (1 - 2 * negated[:, None]))
            better = values.max(1) > best
            rows = np.where(better[:, None], tries[own, values.argmax(1)], rows)
            best = np.maximum(best, values.max(1))
        return rows[best >= 0]

    def _spread(self, count: int) -> np.ndarray:
        return qmc.Sobol(self.width, seed=count).random(count)

    def _corners(self) -> np.ndarray:
        if 2**self.count > _MOST_CORNERS:
            return self.random.integers(0, 2, (_MOST_CORNERS, self.count)).astype(float)
        return np.array(list(itertools.product([0.0, 1.0], repeat=self.count)))


class _Extremes:
    """For each value of a term and then for its negative, the `best` so far, and `where` that was."""

    def __init__(self, samples: Samples, term: PointTerm) -> None:
        self.samples, self.term = samples, term
        self.best = np.full(2 * term.weights.size * term.size, -np.inf)
        self.where = np.zeros((len(self.best), samples.width))

    def add(self, rows: np.ndarray) -> None:
        for part in chunks(len(rows), CHUNK):
            values = self.samples.values(self.term, rows[part])
            values = _known(np.hstack([values, -values]))
            better = values.max(0) > self.best
            self.where[better] = rows[part][values.argmax(0)[better]]
            self.best = np.maximum(self.best, values.max(0))

    def unseen(self, allowed: np.ndarray) -> np.ndarray:
        """Those that vary and were never positive, by how far they fell short for their range."""
        worst = -np.roll(self.best, len(self.best) // 2)
        left = np.flatnonzero(allowed & (self.best <= 0) & (self.best > worst))
        return left[np.argsort(self.best[left] / (worst[left] - self.best[left]), kind="stable")]


def _neighbours(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(rows, tries, width): each coordinate moves on a scale of its own, or all on one."""
    shape = (len(rows), _TRIES, rows.shape[1])
    scales = 10.0 ** (-_DECADES * random.random(shape))
    scales[:, ::2] = scales[:, ::2, :1]
    return np.clip(rows[:, None] + scales * random.standard_normal(shape), 0.0, 1.0)


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, -np.inf)
