"""One training run on one mesh: a strategy's parts, with timing, progress and the journal around them."""

import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.fem.doubts import doubts
from romkit.fem.model import TOLERANCE, Snapshot
from romkit.fem.steady import SteadyModel
from romkit.training import checkpoint
from romkit.training.clock import Clock
from romkit.training.greedy import weak_greedy
from romkit.training.journal import FAILED, Journal, checked_error
from romkit.training.options import Options
from romkit.training.sampling import between_points, parameter_set
from romkit.training.start import Start
from romkit.training.steady import SteadyReducer
from romkit.training.strategies import PARTS, Strategy
from romkit.training.unsteady import UnsteadyReducer
from romkit.training.workshop import Workshop

MAX_SOLVES, MAX_MODES, MAX_FAILURES, STALLS = 200, 500, 10, 3
# Raised when errors come to be measured in another way, so that a journal's are measured again.
ERROR_MEASURE = 2


class Trainer:
    """The `Parts` of the weak greedy loop.

    Attributes:
        points: The training set.
        stopped: Why training ended.
        doubts: Likely slips in the problem.
    """

    def __init__(self, shop: Workshop, options: Options, clock: Clock, root: Path | None) -> None:
        self.shop, self.model, self.options, self.clock, self.root = shop, shop.model, options, clock, root
        self.steady = isinstance(shop.model, SteadyModel)
        if not self.model.box.ranges:
            raise InputError("the problem has no parameters to train over")
        shop.check_copies()
        self.points = parameter_set(self.model.box, self.model.problem.training_set)
        self.folder, self.test_folder = root and root / options.strategy, root and root / "test"
        if root:
            checkpoint.claim(root, self.model, self.points, options.restart)
        settings = [options.accuracy, options.eq_tol, options.eq_points, options.compression, ERROR_MEASURE]
        self.journal = Journal(self.folder, shop.comm, clock, settings)
        self.tried: set[tuple[float, ...]] = set()
        self.stalls, self.stopped, self.doubts = 0, "", doubts(self.model) + shop.warnings
        self.beginning = Start(self)
        self.use(PARTS[options.strategy])

    def use(self, strategy: Strategy) -> None:
        """Set up the parts of a strategy, before the first iteration."""
        model = self.model
        model.compile("value", "tangent", "adjoint", "start", "residual", *["sensitivity"] * strategy.thrifty)
        self.reducer: Any = (
            SteadyReducer(model, self.options, self.clock, strategy)
            if isinstance(model, SteadyModel)
            else UnsteadyReducer(model, self.options, self.clock, strategy.warm)
        )
        search = strategy.search if self.steady else strategy.trajectory_search
        points = np.vstack([self.points, between_points(model.box, model.problem.training_set)])
        self.strategy, self.searcher = strategy, search(self.reducer, points)

    def iterations(self) -> Iterator[None]:
        """Train, and pause after each update of the basis."""
        for reason in weak_greedy(self, self.options.target):
            self.stopped = reason or ""
            yield

    def run(self) -> "Trainer":
        """Train to the end."""
        for _ in self.iterations():
            pass
        return self

    def say(self, text: str) -> None:
        """One line of progress."""
        if self.options.verbose and self.shop.comm.rank == 0:
            print(
                f"[{self.clock.read()['total']:7.1f} s] mesh {self.shop.level}: {text}",
                file=sys.stderr,
                flush=True,
            )

    def start(self) -> np.ndarray:
        points = self.journal.recall("points", lambda: self.beginning.sample().tolist())
        return np.array(points[: self.room()])

    def search(self) -> np.ndarray:
        def worst() -> list[list[float]]:
            candidates = self._untried(self.points)
            self.note_rule()
            with self.clock("search"):
                rows = self.searcher.worst(min(self.batch, self.room()), candidates, self.journal.done == 1)
            self.journal.current["indicator"] = min(float(self.searcher.values[rows[0]]), FAILED)
            return self.points[rows].tolist()

        return np.array(self.journal.recall("points", worst))[: self.room()]

    def solve(self, points: np.ndarray) -> list[Snapshot]:
        return self._solve(points, "failed")

    def check(self, snapshots: list[Snapshot]) -> float:
        return self._check(snapshots, "error")

    def confirm(self, snapshots: list[Snapshot], tol: float) -> tuple[list[Snapshot], bool]:
        def suspects() -> list[list[float]]:
            with self.clock("search"):
                rows = self.searcher.suspects(self.batch, self._untried(self.searcher.points), snapshots, tol)
            return self.searcher.points[rows].tolist()

        points = np.array(self.journal.recall("suspects", suspects))
        if not len(points):
            return [], True
        if self.room() - len(snapshots) < len(points) and self.options.solves:
            return [], False
        further = self._solve(points, "failed_suspects")
        return further, self._check(further, "suspect_error") < tol

    def update(self, snapshots: list[Snapshot]) -> None:
        record, reducer = self.journal.current, self.reducer
        if not snapshots and not reducer.snapshots:
            raise ConvergenceError(
                f"no first solve converged, so there is nothing to train on: {record['failed'][0]['reason']}"
            )
        if snapshots:
            self.stalls = 0 if reducer.add(snapshots) else self.stalls + 1
            if self.stalls and (checked_error(record) or 0.0) >= (self.options.target or np.inf):
                reducer.tighten()
        record |= {"modes": len(reducer.basis), "solves": len(reducer.snapshots)}
        self.journal.save()
        self.journal.done += 1
        text = f"{record['solves']} solves, {record['modes']} modes"
        if (error := checked_error(record)) is not None:
            outcome = f"'s error there: {error:.1e}" if np.isfinite(error) else " did not converge there"
            text += f"; the last model{outcome}"
        self.say(text)

    def limit(self) -> str | None:
        options, reducer = self.options, self.reducer
        if len(reducer.basis) >= (options.modes or MAX_MODES):
            return "modes"
        if len(reducer.snapshots) >= (options.solves or max(MAX_SOLVES, options.modes or 0)):
            return "solves"
        if all(tuple(each) in self.tried for each in self.points):
            return "training set"
        if len(self.tried) - len(reducer.snapshots) >= MAX_FAILURES:
            return "failures"
        return "stalled" if self.stalls >= (STALLS if options.target else 2) else None

    def note_rule(self) -> None:
        """Build the reduced model, and record its quadrature with the iteration that made its basis."""
        _ = self.reducer.rom
        rule = self.reducer.rule
        self.journal.rounds[self.journal.done - 1] |= {"quadrature_nnz": rule.nnz, "nnls_solves": rule.solves}

    @property
    def batch(self) -> int:
        """The solves of one iteration. One rank takes two as well, so that small runs choose alike."""
        return max(self.shop.team.count, 2) if self.strategy.thrifty else 1

    def room(self) -> int:
        """How many more solves the limits allow."""
        room = (self.options.solves or len(self.points) + len(self.tried)) - len(self.reducer.snapshots)
        if self.options.modes and self.steady:
            each = 1 + len(self.model.box.ranges) * self.strategy.thrifty
            room = min(room, math.ceil((self.options.modes - len(self.reducer.basis)) / each))
        return room

    def _untried(self, points: np.ndarray) -> np.ndarray:
        return np.flatnonzero([tuple(each) not in self.tried for each in points])

    def _solve(self, points: np.ndarray, key: str) -> list[Snapshot]:
        """The solves that converge. The journal keeps the others under `key`."""
        record, reducer = self.journal.current, self.reducer
        self.shop.failures |= {tuple(each["point"]): each["reason"] for each in record.get(key, [])}
        later = functools.partial(self.strategy.guess, self.shop, reducer)
        if key not in record:
            more = f" and {len(points) - 2} more" * (len(points) > 2)
            self.say(f"solving {'; '.join(map(self.model.box.describe, points[:2]))}{more}")
        with self.clock("hf"):
            guesses = later if reducer.snapshots else self.beginning.guesses
            results = self.shop.solve(points, guesses, self.folder, **self._settings())
        snapshots = [each for each in results if each is not None]
        if key not in record:
            stored = [each.cost for each in snapshots if "new" not in each.cost]
            self.clock.add(
                {"hf": sum(each["seconds"] * each["ranks"] for each in stored) / self.shop.comm.size}
            )
        lost = [mu.tolist() for mu, each in zip(points, results, strict=True) if each is None]
        record[key] = [{"point": mu, "reason": self.shop.failures[tuple(mu)]} for mu in lost]
        for each in record[key]:
            self.say(f"going on without one parameter: {each['reason']}")
        self.tried |= set(map(tuple, points))
        return snapshots

    def _check(self, snapshots: list[Snapshot], key: str) -> float:
        def largest() -> float:
            with self.clock("search"):
                answers = self.reducer.answers(np.array([each.mu for each in snapshots]))
                return min(max(map(self.reducer.error, snapshots, answers)), FAILED)

        return self.journal.recall(key, largest) if snapshots else np.inf

    def _settings(self) -> dict[str, Any]:
        """How to solve. After a coarse prediction, the coarse mesh has no second guess to offer."""
        snapshots, accuracy = self.reducer.snapshots, self.options.accuracy
        settings = {"solved": snapshots, "below": bool(snapshots) or not self.beginning.two_fidelities}
        if self.strategy.thrifty:
            settings["tol"] = max(accuracy / 100, TOLERANCE)
            settings |= {"derivatives": accuracy / 2} if self.steady else {}
        return settings
