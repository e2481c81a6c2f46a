"""The initial sample of a run, and the guesses for its solves."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from romkit.training import checkpoint
from romkit.training.clock import Clock
from romkit.training.coarse import sample_by_coordinates, sample_by_derivatives, sample_by_trajectories
from romkit.training.guesses import Starts, coarse_prediction
from romkit.training.sampling import spread_out
from romkit.training.steady import SteadyReducer
from romkit.training.workshop import Full

if TYPE_CHECKING:
    from romkit.training.trainer import Trainer

# The share of a limited number of solves that Algorithm 6 chooses. Weak greedy adds the rest.
COARSE_SHARE = 0.7


class Start:
    """A coarse mesh chooses where a strategy has one. Otherwise a run starts from corners of the box."""

    def __init__(self, trainer: "Trainer") -> None:
        self.trainer, self.coarse = trainer, trainer.shop.coarse

    @property
    def two_fidelities(self) -> bool:
        """Whether a steady run trains a model on the coarse mesh first."""
        run = self.trainer
        return run.steady and run.strategy.coarse and run.options.coarse_mesh is not None

    def sample(self) -> np.ndarray:
        """The parameters to solve first."""
        run, tol = self.trainer, self.trainer.options.target
        if self.two_fidelities and run.strategy.thrifty:
            count = min(run.room(), len(self._reducer.snapshots))
            return sample_by_derivatives(self._reducer, run.points, count, tol or 1e-6)
        if self.two_fidelities:
            return sample_by_coordinates(
                self._reducer, run.points, math.ceil(COARSE_SHARE * run.room()), tol or 0.0
            )
        if self.coarse and not run.steady:
            run.say(f"solving all {len(run.points)} training parameters on mesh {self.coarse.level}")
            if self._root:
                checkpoint.claim(self._root, self.coarse.model, run.points, False)
            folder = self._root and self._root / run.options.strategy
            return sample_by_trajectories(self.coarse, run.reducer, run.points, folder, run.room())
        corners = min(2 ** len(run.model.box.ranges), 4)
        # Derivatives tell a steady `fast` run as much as further corners would. The paper's unsteady
        # training starts from one trajectory.
        count = run.batch if run.steady == run.strategy.thrifty else max(corners, run.batch)
        return run.points[spread_out(run.model.box, run.points, count)]

    def guesses(self, target: Full, points: np.ndarray) -> Starts:
        """Where those solves start."""
        shop = self.trainer.shop
        return (
            coarse_prediction(shop, self._reducer, target, points, self.trainer.strategy.thrifty)
            if self.two_fidelities
            else shop.cold(target, points)
        )

    @functools.cached_property
    def _reducer(self) -> SteadyReducer:
        """The finished run on the coarse mesh. It has more modes than it chooses for: a model cannot tell
        where another of its own size falls short."""
        run, modes, solves = self.trainer, self.trainer.options.modes, self.trainer.options.solves
        assert self.coarse is not None
        options = dataclasses.replace(
            run.options, restart=False, eq_points=0, coarse_mesh=None, strategy="fast"
        )
        options = dataclasses.replace(
            options,
            modes=modes and (modes * 10 // 9 if run.strategy.thrifty else modes),
            solves=solves and solves + 4,
        )
        with run.clock("overhead"):
            reducer = type(run)(self.coarse, options, Clock(), self._root).run().reducer
            _ = reducer.rom
            self.coarse.release()
        return reducer

    @property
    def _root(self) -> Path | None:
        return self.trainer.root and self.trainer.root / f"coarse-{self.trainer.options.coarse_mesh}"
