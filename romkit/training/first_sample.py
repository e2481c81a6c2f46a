"""The initial sample of a run, and the guesses for its solves: from corners, or from a coarse mesh."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from romkit.linalg.greedy import block_greedy, pod_strong_greedy, strong_greedy
from romkit.online.solvers.sensitivity import derivatives
from romkit.reduction.balance import REACH
from romkit.reduction.predictions import coarse_prediction
from romkit.reduction.reducer import Reducer
from romkit.reduction.unsteady import POD_SHARE
from romkit.snapshots import checkpoint
from romkit.snapshots.sampling import spread_out
from romkit.snapshots.solver import Full, Request, SnapshotSolver, Starts
from romkit.training.options import Options

# The share of a limited number of solves that Algorithm 6 chooses. Weak greedy adds the rest.
COARSE_SHARE = 0.7
# How many far-apart parameters compete with their derivatives, and the error at which that stops without
# a tolerance.
_CANDIDATES, _UNTARGETED = 256, 1e-6
# A coarse model has this many more solves than it chooses.
_SPARE_SOLVES = 4
# A coarse run saves about a quarter of the fine one, so it pays if that has so many times the cells.
_FINER = 4


@dataclass(frozen=True)
class Outset:
    """What a run has before its first solve.

    Attributes:
        points: The training set.
        count: How many of them to start from, without a coarse mesh.
        folder: The coarse mesh's checkpoint, if there is one.
        train_coarse: Trains a model on the coarse mesh.
        say: Prints a line of progress.
    """

    solver: SnapshotSolver
    options: Options
    points: np.ndarray
    count: int
    folder: Path | None
    train_coarse: Callable[[Options], Reducer]
    say: Callable[[str], None]


class Corners:
    """Far-apart parameters, solved without a guess.

    Attributes:
        predicts: Whether the guesses come from the coarse mesh, which then has no second one to offer.
    """

    predicts = False

    def __init__(self, outset: Outset) -> None:
        self.outset, self.solver, self.options, self.points = (
            outset,
            outset.solver,
            outset.options,
            outset.points,
        )

    @staticmethod
    def pays(outset: Outset) -> bool:
        """Whether to start so."""
        return True

    def sample(self, room: int) -> np.ndarray:
        """The parameters to solve first, where `room` solves are allowed in all."""
        return self.points[spread_out(self.solver.model.box, self.points, self.outset.count)]

    def guesses(self, target: Full, points: np.ndarray) -> Starts:
        """Where those solves start."""
        return self.solver.cold(target, points)


class CoarseTrajectories(Corners):
    """Algorithm 7: POD-strong-greedy on the coarse mesh's trajectory at every training parameter."""

    def sample(self, room: int) -> np.ndarray:
        coarse, folder, tol = self.solver.coarse, self.outset.folder, self.options.accuracy
        assert coarse is not None
        self.outset.say(f"solving all {len(self.points)} training parameters on mesh {coarse.level}")
        if folder is not None:
            checkpoint.claim(folder, coarse.model, self.points, False)
            folder = folder / self.options.strategy
        snapshots = list(filter(None, coarse.solve(self.points, coarse.cold, folder, Request(tol / 100))))
        if not snapshots:
            return self.points[:1]
        steps = [coarse.model.shares(each.times) for each in snapshots]
        tol = tol if self.options.target else POD_SHARE * tol
        rows = [each.rows for each in snapshots]
        chosen = pod_strong_greedy(rows, steps, room, tol, coarse.model.norm.inner)
        return np.array([snapshots[index].mu for index in chosen])


class _CoarseModel(Corners, ABC):
    """A steady model on the coarse mesh chooses the parameters, and predicts their solutions.

    Attributes:
        polish: See `coarse_prediction`.
    """

    predicts, polish = True, False

    def guesses(self, target: Full, points: np.ndarray) -> Starts:
        return coarse_prediction(self.solver, self.coarse, target, points, self.polish)

    @functools.cached_property
    def coarse(self) -> Reducer:
        """The finished run on the coarse mesh. It goes further than it chooses for: a model cannot tell
        where another of its own size falls short."""
        modes, solves = self.options.modes, self.options.solves
        options = dataclasses.replace(
            self.options,
            restart=False,
            eq_points=0,
            output_tol=None,
            coarse_mesh=None,
            strategy="fast",
            modes=None if modes is None else self.coarse_modes(modes),
            solves=None if solves is None else solves + _SPARE_SOLVES,
        )
        return self.outset.train_coarse(options)

    @abstractmethod
    def coarse_modes(self, modes: int) -> int:
        """The size of the coarse model, for a fine one of `modes`."""


class CoarseCoordinates(_CoarseModel):
    """Algorithm 6: strong greedy on the coarse reduced model's coordinates, which are as good as its
    fields since its basis is orthonormal."""

    def coarse_modes(self, modes: int) -> int:
        return modes

    def sample(self, room: int) -> np.ndarray:
        answers = [each for each in self.coarse.answers(self.points) if not each.failure]
        if not answers:
            return self.coarse.snapshots[0].mu[None]
        coordinates = np.array([each.coordinates[0, : len(self.coarse.basis)] for each in answers])
        chosen = strong_greedy(coordinates, math.ceil(COARSE_SHARE * room), self.options.target or 0.0)
        return np.array([answers[index].mu for index in chosen] or [self.coarse.snapshots[0].mu])


class CoarseDerivatives(_CoarseModel):
    """The parameters whose coarse solutions, with their derivatives, best span all the others.

    Derivatives reach in every direction, so these lie inside the box, where weak greedy goes to its edges.
    """

    polish = True

    @staticmethod
    def pays(outset: Outset) -> bool:
        """It costs a whole run on the coarse mesh, and saves a part of that on the fine one."""
        coarse, cells = outset.solver.coarse, outset.solver.model.cells
        assert coarse is not None
        if cells < _FINER * coarse.model.cells:
            outset.say(
                f"mesh {coarse.level} is too near this one for a run of its own, and only gives guesses"
            )
            return False
        return True

    def coarse_modes(self, modes: int) -> int:
        return modes * 10 // 9

    def sample(self, room: int) -> np.ndarray:
        coarse = self.coarse
        box, rom, modes = coarse.model.box, coarse.rom.residual, len(coarse.basis)
        candidates = self.points[spread_out(box, self.points, _CANDIDATES)]
        answers = [each for each in coarse.answers(candidates) if not each.failure]
        if not answers:
            return coarse.snapshots[0].mu[None]

        def block(index: int) -> np.ndarray:
            answer = answers[index]
            slopes = REACH * box.stretch(answer.mu)[:, None] * derivatives(rom, answer).direction
            size = rom.norms(answer.coordinates)[0] or 1.0
            return np.vstack([answer.coordinates, slopes])[:, :modes] / size

        blocks, count = coarse.ranks.map(len(answers), block), min(room, len(coarse.snapshots))
        chosen = block_greedy(
            np.array([each[0] for each in blocks]), blocks, count, self.options.target or _UNTARGETED
        )
        # The later choices are where the solution is least linear, and take longest to solve. They go first,
        # so that no group ends up waiting for one.
        return np.array([answers[index].mu for index in chosen[::-1]])
