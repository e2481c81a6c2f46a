"""One training run on one mesh: a strategy's parts, with timing, progress and the journal around them."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from romkit.errors import ConvergenceError, InputError
from romkit.fem.slips import likely_slips
from romkit.full.model import TOLERANCE, Snapshot
from romkit.full.norms import fingerprint
from romkit.full.steady import SteadyModel
from romkit.progress import listening
from romkit.reduction.diagnosis import BLAMELESS, Diagnosis
from romkit.reduction.reducer import Reducer
from romkit.snapshots import checkpoint
from romkit.snapshots.sampling import between_points, parameter_set
from romkit.snapshots.solver import Full, Request, SnapshotSolver, Starts
from romkit.training.clock import Clock
from romkit.training.first_sample import Corners, Outset
from romkit.training.greedy import weak_greedy
from romkit.training.journal import FAILED, Batch, Journal, Plan
from romkit.training.narrator import Narrator
from romkit.training.options import Options
from romkit.training.pace import steady_batch
from romkit.training.strategies import Strategy, strategy_for
from romkit.training.validation.targets import Targets
from romkit.training.validation.validator import Validation, Validator
from romkit.training.verdict import MAX_MODES, MAX_SOLVES, is_hopeless

# Training ends after so many solves that fail; or iterations in a row that add no mode, or leave a fault.
MAX_FAILURES, STALLS, UNMENDED = 10, 3, 2
# Without a tolerance, there is nothing to confirm, so fewer iterations without a new mode end it.
UNTARGETED_STALLS = 2
# Raised when errors come to be measured in another way, so that a journal's are measured again.
ERROR_MEASURE = 3
# The tolerances of a loose solve and of its derivatives, as shares of the model's.
_SOLVE_SHARE, _DERIVATIVE_SHARE = 0.01, 0.5


class Trainer:
    """The `Parts` of the weak greedy loop.

    Attributes:
        points: The training set.
        stopped: Why training ended.
        slips: Likely slips in the problem.
        plan: What the loop aims at now.
    """

    def __init__(self, solver: SnapshotSolver, options: Options, clock: Clock, root: Path | None) -> None:
        self.solver, self.model, self.options, self.clock, self.root = (
            solver,
            solver.model,
            options,
            clock,
            root,
        )
        self.narrator = Narrator(clock, solver.level, options.verbose and solver.comm.rank == 0)
        self.say = self.narrator.say
        if not self.model.box.ranges:
            raise InputError("the problem has no parameters to train over")
        solver.check_copies()
        problem = self.model.problem
        self.points = parameter_set(self.model.box, problem.training_set)
        self.targets = Targets(options, self.model.outputs)
        self.plan = self.targets.first
        self.validator = Validator(solver, self.points, self.targets.demand, clock, self.say)
        self.folder, self.test_folder = self._within(options.strategy), self._within("test")
        if root is not None:
            checkpoint.claim(root, self.model, self.points, options.restart)
        # Errors that were measured with other settings are measured again.
        settings: list[object] = [ERROR_MEASURE, options.accuracy, bool(options.target), options.compression]
        settings += [options.eq_tol, options.eq_points, *map(fingerprint, (problem.norm, problem.test_norm))]
        settings += [self.targets.asked] if self.targets.asked else []
        self.journal = Journal(self.folder, solver.comm, clock, settings)
        self.tried: set[tuple[float, ...]] = set()
        self.stalls, self.stopped, self.slips = 0, "", likely_slips(self.model) + solver.warnings
        self.use(strategy_for(self.model, options.strategy))

    def use(self, strategy: Strategy) -> None:
        """Set up the parts of a strategy, before the first iteration."""
        model, options, self.strategy = self.model, self.options, strategy
        roles = ["value", "tangent", "start", "residual"]
        if isinstance(model, SteadyModel):
            roles.append("adjoint")
        if strategy.derivatives:
            roles.append("sensitivity")
        model.compile(*roles)
        goal = dataclasses.replace(
            options.goal, accuracy=self.tol or options.accuracy, targeted=bool(self.tol)
        )
        self.reducer = strategy.reducer(model, goal, strategy.method)
        self.repairs = strategy.repairs(
            self.reducer, self.tol or BLAMELESS * goal.accuracy, self.build, self.say
        )
        points = np.vstack([self.points, between_points(model.box, model.problem.training_set)])
        self.searcher = strategy.search(self.reducer, points)
        count = max(min(2 ** len(model.box.ranges), strategy.corners), self.batch)
        folder = self._within(f"coarse-{options.coarse_mesh}")
        outset = Outset(self.solver, options, self.points, count, folder, self._train_coarse, self.say)
        is_coarse = options.coarse_mesh is not None and strategy.coarse_start.pays(outset)
        self.first = strategy.coarse_start(outset) if is_coarse else Corners(outset)

    def iterations(self) -> Iterator[None]:
        """Train, and pause after each update of the basis."""
        for reason in weak_greedy(self):
            self.stopped = reason or ""
            if reason:
                self._review()
            yield

    def run(self) -> "Trainer":
        """Train to the end."""
        with listening(self.narrator.hear):
            for _ in self.iterations():
                pass
        return self

    @property
    def tol(self) -> float | None:
        return self.plan.tol

    def start(self) -> np.ndarray:
        batch = self.journal.current.chosen
        if batch.points is None:
            self._choose(batch, self.first.sample(self.room()))
        return np.array(batch.points)[: self.room()]

    def search(self) -> np.ndarray:
        record, self.repairs.unseen = self.journal.current, None
        if record.chosen.points is None:
            self.build()
            count, candidates = min(self._paced_batch(), self.room()), self._untried(self.points)
            self.note_rule()
            with self.clock("search"):
                rows = self.searcher.worst(count, candidates, self.journal.done == 1)
            self._say_failures()
            record.indicator = min(float(self.searcher.values[rows[0]]), FAILED)
            self._choose(record.chosen, self.points[rows])
        return np.array(record.chosen.points)[: self.room()]

    def solve(self, points: np.ndarray) -> list[Snapshot]:
        return self._solve(points, self.journal.current.chosen)

    def check(self, snapshots: list[Snapshot]) -> float:
        return self._check(snapshots, self.journal.current.chosen)

    def confirm(self, snapshots: list[Snapshot], tol: float) -> tuple[list[Snapshot], bool]:
        batch = self.journal.current.suspects
        if batch.points is None:
            self.build()
            with self.clock("search"):
                rows = self.searcher.suspects(self.batch, self._untried(self.searcher.points), snapshots, tol)
                self.journal.current.doubtful = self.searcher.runners_up(
                    self._untried(self.searcher.points), rows
                )
            self._say_failures()
            self._choose(batch, self.searcher.points[rows])
        points = np.array(batch.points)
        if not len(points):
            return [], True
        if self.room() - len(snapshots) < len(points) and self._most_solves:
            return [], False
        further = self._solve(points, batch)
        return further, self._check(further, batch) < tol

    def update(self, snapshots: list[Snapshot]) -> None:
        record, reducer = self.journal.current, self.reducer
        if not snapshots and not reducer.snapshots:
            reason = next(iter(self.solver.failures.values()))
            raise ConvergenceError(f"no first solve converged, so there is nothing to train on: {reason}")
        if snapshots:
            with self.clock("rob"):
                self.stalls = 0 if reducer.add(snapshots) else self.stalls + 1
        text = f"{len(reducer.snapshots)} solves, {len(reducer.basis)} modes"
        if record.error == math.inf:
            text += "; the last model did not converge there"
        elif record.error is not None:
            text += f"; the last model's error there: {record.error:.1e}"
        self.say(text)
        with self.clock("search"):
            self.repairs.follow_up(snapshots, record, self.stalls > 0)
        if record.remedies:
            self.stalls = 0
        record.modes, record.solves = len(reducer.basis), len(reducer.snapshots)
        self.journal.save()
        self.journal.done += 1

    def validate(self) -> bool:
        record, snapshots = self.journal.last, self.reducer.snapshots
        if record.plan is None:
            self._review()
            found, variation = self.validation, self.reducer.measures.variation(snapshots)
            counted = self.validator.counted
            plan = self.targets.judge(found, counted(found.points), self.plan, len(snapshots), variation)
            if failed := found.failed[counted(found.failed)].tolist():
                plan = dataclasses.replace(self.plan, points=failed, field_holds=False)
            if (plan := self.solver.comm.bcast(plan)) is None:
                return True
            record.plan = plan
            self.journal.save()
        self._follow(record.plan)
        return False

    def limit(self) -> str | None:
        options, reducer = self.options, self.reducer
        if len(reducer.basis) >= (options.modes or MAX_MODES):
            return "modes"
        if len(reducer.snapshots) >= (options.solves or max(MAX_SOLVES, options.modes or 0)):
            return "solves"
        if len(reducer.snapshots) >= (self.plan.budget or math.inf):
            return "budget"
        if all(tuple(each) in self.tried for each in self.points):
            return "training set"
        if len(self.tried) - len(reducer.snapshots) >= MAX_FAILURES:
            return "failures"
        rounds = self.journal.rounds[: self.journal.done]
        if self.tol and sum(each.unmended for each in rounds[-UNMENDED:]) == UNMENDED:
            return "unmended"
        if self.tol and not (options.modes or options.solves) and is_hopeless(rounds, self.tol):
            return "slow"
        return "stalled" if self.stalls >= (STALLS if self.tol else UNTARGETED_STALLS) else None

    def build(self) -> None:
        """Bring the reduced model up to date. A run that replays its journal has no need to."""
        with self.clock("test_space"):
            _ = self.reducer.test
        with self.clock("quadrature"):
            _ = self.reducer.rom

    def note_rule(self) -> None:
        """Record the model's quadrature with the iteration that made its basis."""
        record, rule = self.journal.last, self.reducer.rule
        record.quadrature_nnz, record.nnls_solves = rule.nnz, rule.solves

    @property
    def validation(self) -> Validation:
        """The finished model as it is now, with its true errors."""
        self.build()
        return self.validator(self.reducer, self.journal.last.doubtful or [], self.tried)

    @property
    def trouble(self) -> Diagnosis | None:
        """What the last iteration left unmended. At new parameters, that counts only if `tol` was missed."""
        missed = self.tol and self.stopped != "tolerance"
        return self.repairs.solved or (self.repairs.unseen if missed else None)

    @property
    def batch(self) -> int:
        """The solves of one iteration. One rank takes two as well, so that small runs choose alike."""
        return max(self.solver.team.count, 2) if self.strategy.batches else 1

    def room(self) -> int:
        """How many more solves the limits allow."""
        room = (self._most_solves or len(self.points) + len(self.tried)) - len(self.reducer.snapshots)
        if self.options.modes and isinstance(self.model, SteadyModel):
            each = 1 + len(self.model.box.ranges) if self.strategy.derivatives else 1
            room = min(room, math.ceil((self.options.modes - len(self.reducer.basis)) / each))
        return room

    @property
    def _has_hurried(self) -> bool:
        return any(
            len(each.chosen.points or ()) > self.batch
            for each in self.journal.rounds[1 : self.journal.done + 1]
        )

    def _paced_batch(self) -> int:
        """More, where solves are cheap beside the rest of an iteration."""
        if not self.strategy.paced:
            return self.batch
        count = steady_batch(
            self.reducer, self.searcher.breadth, self.journal.rounds[: self.journal.done], self.tol
        )
        return self.solver.comm.bcast(max(count // self.batch, 1) * self.batch)

    @property
    def _most_solves(self) -> int | None:
        return min(filter(None, (self.options.solves, self.plan.budget)), default=None)

    def _review(self) -> None:
        with self.clock("search"):
            self.repairs.review(self.reducer.snapshots, self.journal.last)

    def _follow(self, plan: Plan) -> None:
        before, self.plan = self.tol, plan
        if self.limit() in ("modes", "solves"):
            return
        if plan.tol is not None and plan.tol != before:
            self.say(f"going on to a field error of {plan.tol:.1e}, for the outputs")
            with self.clock("hf"):
                snapshots = self.solver.tightened(self.reducer.snapshots, self.folder, self._request())
            with self.clock("rob"):
                self.reducer.sharpen(plan.tol, snapshots)
            self.repairs.tol, self.stalls = plan.tol, 0
        points = [each for each in plan.points if tuple(each) not in self.tried][: self.batch]
        if points and self.journal.current.chosen.points is None:
            self._choose(self.journal.current.chosen, np.array(points))

    def _within(self, name: str) -> Path | None:
        return None if self.root is None else self.root / name

    def _untried(self, points: np.ndarray) -> np.ndarray:
        return np.flatnonzero([tuple(each) not in self.tried for each in points])

    def _choose(self, batch: Batch, points: np.ndarray) -> None:
        batch.points = self.solver.comm.bcast(points.tolist())
        self.journal.save()

    def _train_coarse(self, options: Options) -> Reducer:
        coarse = self.solver.coarse
        assert coarse is not None
        with self.clock("overhead"):
            trainer = _CoarseTrainer(coarse, options, Clock(), self.first.outset.folder).run()
            trainer.build()
            trainer.reducer.anchors.release()
            coarse.release()
        return trainer.reducer

    def _guesses(self, target: Full, points: np.ndarray) -> Starts:
        if not self.reducer.snapshots:
            return self.first.guesses(target, points)
        self.build()
        return self.strategy.guess(self.solver, self.reducer, target, points)

    def _solve(self, points: np.ndarray, batch: Batch) -> list[Snapshot]:
        """The solves that converge. Those that failed in an earlier run are tried again: what kept them from
        converging may have been mended."""
        solver, is_new = self.solver, batch.failures is None
        if is_new:
            more = f" and {len(points) - 2} more" if len(points) > 2 else ""
            self.say(f"solving {'; '.join(map(self.model.box.describe, points[:2]))}{more}")
        with self.clock("hf"):
            results = solver.solve(
                points, self._guesses, self.folder, self._request(), self.reducer.snapshots
            )
        snapshots = [each for each in results if each is not None]
        if is_new:
            stored = [each.cost for each in snapshots if each.cost.stored]
            self.clock.add({"hf": sum(each.seconds * each.ranks for each in stored) / solver.comm.size})
        lost = [tuple(mu.tolist()) for mu, each in zip(points, results, strict=True) if each is None]
        if not is_new and set(lost) != set(batch.failures or ()):
            for record in self.journal.rounds[self.journal.done :]:
                record.forget_errors()
        batch.failures = {mu: solver.failures[mu] for mu in lost}
        for reason in batch.failures.values():
            self.say(f"going on without one parameter: {reason}")
        self.tried |= set(map(tuple, points))
        return snapshots

    def _check(self, snapshots: list[Snapshot], batch: Batch) -> float:
        if not snapshots:
            return np.inf
        if batch.error is None:
            self.build()
            with self.clock("search"):
                answers = self.reducer.answers(np.array([each.mu for each in snapshots]))
                error = min(max(map(self.reducer.error, snapshots, answers)), FAILED)
                self.repairs.examine(snapshots, self._has_hurried)
            batch.error = self.solver.comm.bcast(error)
            self.journal.save()
        return batch.error

    def _say_failures(self) -> None:
        failed, count = self.searcher.failures()
        if failed:
            self.say(f"{failed} of {count} reduced solves of the search did not converge")

    def _request(self) -> Request:
        accuracy, strategy = self.tol or self.options.accuracy, self.strategy
        return Request(
            tol=max(_SOLVE_SHARE * accuracy, TOLERANCE) if strategy.loose else TOLERANCE,
            derivatives=_DERIVATIVE_SHARE * accuracy if strategy.derivatives else None,
            below=bool(self.reducer.snapshots) or not self.first.predicts,
        )


class _CoarseTrainer(Trainer):
    """Its model only guides another run, and is never finished."""

    def validate(self) -> bool:
        return True
