"""Full-order solves: alone on all ranks, or several at once on groups, and stored as each ends."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from romkit.errors import ConvergenceError, InputError
from romkit.fem.mesh.collectives import broadcast
from romkit.fem.problem import Problem, SteadyProblem, UnsteadyProblem
from romkit.full.admission import admitted
from romkit.full.model import TOLERANCE, Snapshot
from romkit.full.steady import SteadyModel
from romkit.full.transfer import Transfer
from romkit.full.unsteady import UnsteadyModel
from romkit.snapshots import checkpoint
from romkit.snapshots.agreement import disagreement, other_mesh, other_problem
from romkit.snapshots.audit import TOLERANCE_MARGIN
from romkit.snapshots.sampling import nearest
from romkit.snapshots.team import Team, on_root
from romkit.snapshots.transposed import on_groups

Full = SteadyModel | UnsteadyModel
# A problem, or a function `problem(comm, mesh)` that builds one.
Posed = Problem | Callable[[MPI.Comm, int], Problem]
# Where a steady solve starts; or an approximation of a trajectory at any time.
Guess = np.ndarray | Callable[[float], np.ndarray] | None
# Each point's guess, to be made on demand.
Starts = Sequence[Callable[[], Guess]]
# Called on all ranks with the model that will solve, and the points.
Guesses = Callable[[Full, np.ndarray], Starts]

# A solve on a coarser mesh is only a guess.
_COARSE_TOLERANCE = 1e-5
_SOLVES = "full-order solves"


@dataclass(frozen=True)
class Setup:
    """On which meshes and ranks to solve.

    Attributes:
        mesh: The level passed to `problem(comm, mesh)`.
        lower: Coarser levels, the finest first. A steady solve without a guess begins there.
        ranks_per_solve: The size of a group, if it is not to follow from that of the problem.
        petsc_options: For the linear solver.
        coarse_trajectories: Whether an unsteady problem needs the next level too.
    """

    mesh: int = 1
    lower: Sequence[int] = ()
    ranks_per_solve: int | None = None
    petsc_options: Mapping[str, object] = dataclasses.field(default_factory=dict)
    coarse_trajectories: bool = False


@dataclass(frozen=True)
class Request:
    """How to solve.

    Attributes:
        tol: The relative error to reach.
        derivatives: If given, a steady solve also finds ∂u/∂μ to this tolerance.
        strict: See `System`.
        below: Whether a steady solve turns to the coarser mesh when its guess turns out poor.
    """

    tol: float = TOLERANCE
    derivatives: float | None = None
    strict: bool = False
    below: bool = True


def full_model(problem: Problem, petsc_options: Mapping[str, object] | None = None) -> Full:
    """The full-order model of a problem."""
    if isinstance(problem, SteadyProblem):
        return SteadyModel(problem, petsc_options)
    if isinstance(problem, UnsteadyProblem):
        return UnsteadyModel(problem, petsc_options)
    raise InputError(f"expected a romkit.SteadyProblem or UnsteadyProblem, not {type(problem).__name__}")


def _as_guess(model: Full, times: np.ndarray, rows: np.ndarray) -> Guess:
    if isinstance(model, SteadyModel):
        return rows[0]
    return lambda time: rows[np.searchsorted(times[:-1], time)]


class SnapshotSolver:
    """Solves a problem on one mesh.

    Attributes:
        model: On all ranks. Snapshots and bases are spread as its unknowns are.
        coarse: The solver of a coarser mesh, if there is one.
        failures: The message of each solve that failed, by its parameters.
        warnings: What `check_copies` has found.
    """

    def __init__(self, problem: Posed, comm: MPI.Comm, setup: Setup) -> None:
        size, mesh, levels = setup.ranks_per_solve, setup.mesh, setup.lower
        self.level, self.failures = mesh, dict[tuple[float, ...], str]()
        self._transfers: dict[Full, Transfer] = {}
        self._agreed: set[Full] = set()
        self.warnings: list[str] = []
        if callable(problem):
            self._build = lambda comm: full_model(problem(comm, mesh), setup.petsc_options)
            # A size that does not divide the ranks is refused before the mesh is built.
            team = None if size is None else Team(comm, size)
            self.model = self._checked(comm)
            self.team = Team.suited(comm, self.model.unknowns) if team is None else team
        else:
            self.model = full_model(problem, setup.petsc_options)
            self.team = Team(self.model.comm, self.model.comm.size)
            if levels or size not in (None, self.team.size):
                raise InputError(
                    "a coarse mesh, or groups of ranks, need a function problem(comm, mesh) to build from"
                )
        self.comm, self.coarse = self.model.comm, None
        if self.team.size == 1 < self.team.count:
            self.model.test_norm.whole = lambda: self.group_model.test_norm
        if isinstance(self.model, SteadyModel):
            self.model.on_groups = functools.partial(on_groups, self)
        if levels and (isinstance(self.model, SteadyModel) or setup.coarse_trajectories):
            lower = [each for each in levels[1:] if each < levels[0]]
            self.coarse = SnapshotSolver(problem, comm, Setup(levels[0], lower, size, setup.petsc_options))
            if self.coarse.model.unknowns >= self.model.unknowns:
                raise InputError(
                    f"the coarse mesh {levels[0]} is not coarser than mesh {mesh}: it has no fewer unknowns"
                )

    @functools.cached_property
    def group_model(self) -> Full:
        """The model on this rank's group."""
        return self.model if self.team.count == 1 else self._checked(self.team.group)

    @functools.cached_property
    def own_model(self) -> Full:
        """The whole model on this rank alone. Only coarse meshes need it."""
        return self.group_model if self.team.size == 1 else self._checked(MPI.COMM_SELF)

    def check_copies(self) -> None:
        """Compare with `model` each model that will exchange vectors with it. Groups that have built another
        problem are given up."""
        copy = self.group_model
        if copy is not self.model and copy not in self._agreed:
            self._agreed.add(copy)
            if changed := other_problem(self.model, copy):
                text = disagreement(changed, self.model, copy)
                self.warnings.append(f"all ranks solve together, and not in groups: {text}")
                self.team, self.model.test_norm.whole = Team(self.comm, self.comm.size), None
                self.group_model = self.model
                self._agreed.clear()
        if self.coarse is not None:
            self.coarse.check_copies()
            if self.comm.size > 1 and isinstance(self.model, SteadyModel):
                self.coarse._agree(self.coarse.own_model)

    def move(self, rows: np.ndarray, target: Full, dual: bool = False) -> np.ndarray:
        """Vectors of `model`, as vectors of another partition of the same mesh. Forces are `dual`."""
        if target is self.model:
            return rows
        self._agree(target)
        here, there = self.model.layout.portable, target.layout.portable
        return np.array([there.scatter(here.gather(row, dual), dual) for row in rows])

    def refine(self, u: np.ndarray, target: Full) -> np.ndarray:
        """A vector of the coarse mesh's `own_model`, on this mesh."""
        assert self.coarse is not None
        if target not in self._transfers:
            self._transfers[target] = Transfer(self.coarse.own_model, target)
        return self._transfers[target](u)

    def cold(self, target: Full, points: np.ndarray) -> Starts:
        """No guesses."""
        return [lambda: None] * len(points)

    def from_below(self, mu: np.ndarray, target: Full, guess: np.ndarray | None = None) -> np.ndarray | None:
        """The steady solution of the coarser mesh, on this one; None if there is none."""
        if self.coarse is None or not isinstance(coarse := self.coarse.own_model, SteadyModel):
            return None
        try:
            return self.refine(
                self.coarse.attempt(coarse, mu, guess, Request(_COARSE_TOLERANCE)).rows[0], target
            )
        except ConvergenceError:
            return None
        finally:
            # Ranks share a solve to save memory, and each holds the coarse factors whole.
            if target.comm.size > 1:
                coarse.release()

    def attempt(
        self, model: Full, mu: np.ndarray, guess: Guess, request: Request, origin: Snapshot | None = None
    ) -> Snapshot:
        """One solve. A steady one starts from the coarser mesh's where its guess is missing, and falls
        back on continuation from `origin`."""
        if isinstance(model, UnsteadyModel):
            assert not isinstance(guess, np.ndarray)
            return model.solve(mu, guess, request.tol, strict=request.strict)
        assert not callable(guess)
        second = None
        if self.coarse is not None and (request.below or guess is None):
            second = functools.partial(self.from_below, mu, model)
        return model.solve(
            mu,
            guess,
            request.tol,
            second=second,
            solved=origin,
            derivatives=request.derivatives,
            strict=request.strict,
        )

    def solve(
        self,
        points: np.ndarray,
        guesses: Guesses,
        folder: Path | None,
        request: Request,
        solved: Sequence[Snapshot] = (),
    ) -> list[Snapshot | None]:
        """Solve at each of `points`, except where `folder` holds the solve already.

        A steady solve that fails is tried again by continuation from the nearest of `solved` and of the
        others. One that still fails gives None.
        """
        self.check_copies()
        results = [None if folder is None else self._stored(folder, mu, request.tol) for mu in points]
        missing = [i for i, mu in enumerate(points) if results[i] is None and tuple(mu) not in self.failures]
        found = self._solve_all(points[missing], guesses, folder, request) if missing else []
        for index, result in zip(missing, found, strict=True):
            results[index] = result
        known = [*solved, *filter(None, results)]
        for index in missing:
            if results[index] is None and known and isinstance(self.model, SteadyModel):
                origin = known[nearest(self.model.box, points[index], [each.mu for each in known])]
                results[index] = self._one(self.model, points[index], origin.rows[0], folder, request, origin)
        return results

    def tightened(
        self, snapshots: Sequence[Snapshot], folder: Path | None, request: Request
    ) -> list[Snapshot]:
        """The snapshots, with those that are too loose for a request solved again from where they are."""
        loose = {tuple(each.mu): each for each in snapshots if each.cost.tol > TOLERANCE_MARGIN * request.tol}

        def guesses(target: Full, points: np.ndarray) -> Starts:
            chosen = [loose[tuple(mu)] for mu in points]
            return [
                functools.partial(_as_guess, target, e.times, self.move(e.solution, target)) for e in chosen
            ]

        found = self.solve(np.array(list(loose)), guesses, folder, request) if loose else []
        better = {mu: each for mu, each in zip(loose, found, strict=True) if each is not None}
        self.failures = {mu: text for mu, text in self.failures.items() if mu not in loose}
        return [better.get(tuple(each.mu), each) for each in snapshots]

    def collect(self, snapshot: Snapshot | None) -> Snapshot | None:
        """Spread over all ranks a snapshot that one group has, if any has."""
        if (rows := self.collect_rows(snapshot.rows if snapshot else None)) is None:
            return None
        about = self.comm.allgather(snapshot and (snapshot.mu, snapshot.times, snapshot.cost))
        mu, times, cost = next(filter(None, about))
        return Snapshot(mu, rows, times, cost)

    def collect_rows(self, own: np.ndarray | None) -> np.ndarray | None:
        """The same for vectors."""
        if self.team.count == 1:
            return own
        holders = list(filter(None, self.comm.allgather(None if own is None else (self.comm.rank, len(own)))))
        if not holders:
            return None
        root, count = holders[0]
        rows = np.empty((count, self.model.layout.owned))
        for index in range(count):
            whole = None if own is None else self.group_model.layout.portable.gather(own[index])
            rows[index] = self.model.layout.portable.scatter(broadcast(self.comm, whole, root))
        return rows

    def release(self) -> None:
        """Free the factorisations."""
        for model in (self.model, vars(self).get("group_model"), vars(self).get("own_model")):
            if model is not None:
                model.release()
        if self.coarse is not None:
            self.coarse.release()

    def _stored(self, folder: Path, mu: np.ndarray, tol: float) -> Snapshot | None:
        path = checkpoint.snapshot_path(folder, mu)
        about = on_root(self.comm, functools.partial(checkpoint.read_about, path))
        if about is None or about["cost"]["tol"] > TOLERANCE_MARGIN * tol:
            return None
        return checkpoint.read_snapshot(path, self.model)

    def _solve_all(
        self, points: np.ndarray, guesses: Guesses, folder: Path | None, request: Request
    ) -> list[Snapshot | None]:
        if len(points) == 1 or self.team.count == 1:
            starts = guesses(self.model, points)
            everyone = Team(self.comm, self.comm.size)
            return everyone.map(
                len(points), lambda i: self._one(self.model, points[i], starts[i](), folder, request), _SOLVES
            )
        model, starts = self.group_model, guesses(self.group_model, points)
        mine = self.team.share(
            len(points), lambda i: self._one(model, points[i], starts[i](), folder, request), _SOLVES
        )
        for failures in self.comm.allgather(self.failures):
            self.failures |= failures
        return [self.collect(mine.pop(index, None)) for index in range(len(points))]

    def _one(
        self,
        model: Full,
        mu: np.ndarray,
        guess: Guess,
        folder: Path | None,
        request: Request,
        origin: Snapshot | None = None,
    ) -> Snapshot | None:
        try:
            snapshot = admitted(model, self.attempt(model, mu, guess, request, origin))
        except ConvergenceError as error:
            self.failures[tuple(mu)] = str(error)
            return None
        self.failures.pop(tuple(mu), None)
        if folder is not None:
            checkpoint.write_snapshot(checkpoint.snapshot_path(folder, mu), model, snapshot)
        return snapshot

    def _agree(self, copy: Full) -> None:
        """A copy that only makes first guesses needs no more than the same mesh."""
        if copy is not self.model and copy not in self._agreed:
            if changed := other_mesh(self.model, copy):
                raise InputError(disagreement(changed, self.model, copy))
            self._agreed.add(copy)

    def _checked(self, comm: MPI.Comm) -> Full:
        model = self._build(comm)
        if model.comm.size != comm.size:
            raise InputError(
                "problem(comm, mesh) must build its mesh on the communicator `comm` that it is given"
            )
        return model
