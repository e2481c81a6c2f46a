"""Full-order solves: alone on all ranks, or several at once on groups, and stored as each ends."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.errors import ConvergenceError, InputError
from romkit.fem.agreement import disagreement, other_mesh, other_problem
from romkit.fem.collectives import broadcast
from romkit.fem.model import TOLERANCE, Snapshot
from romkit.fem.problem import SteadyProblem, UnsteadyProblem
from romkit.fem.steady import SteadyModel
from romkit.fem.transfer import Transfer
from romkit.fem.unsteady import UnsteadyModel
from romkit.training import checkpoint
from romkit.training.options import Options
from romkit.training.sampling import nearest
from romkit.training.team import Team, on_root

Full = SteadyModel | UnsteadyModel
# Called on all ranks with the model that will solve; returns each point's guess, to be made on demand.
Guesses = Callable[[Full, np.ndarray], Sequence[Callable[[], Any]]]


def full_model(problem: Any, petsc_options: Mapping[str, Any] | None = None) -> Full:
    """The full-order model of a problem."""
    if isinstance(problem, SteadyProblem):
        return SteadyModel(problem, petsc_options)
    if isinstance(problem, UnsteadyProblem):
        return UnsteadyModel(problem, petsc_options)
    raise InputError(f"expected a romkit.SteadyProblem or UnsteadyProblem, not {type(problem).__name__}")


class Workshop:
    """One mesh of a problem.

    Attributes:
        model: On all ranks. Snapshots and bases are spread as its unknowns are.
        coarse: The workshop of a coarser mesh, if there is one.
        failures: The message of each solve that failed, by its parameters.
        warnings: What `check_copies` has found.
    """

    def __init__(self, problem: Any, comm: MPI.Comm, options: Options) -> None:
        """`problem` is a problem, or a function `problem(comm, mesh)`."""
        size, mesh = options.ranks_per_solve, options.mesh
        levels = [
            each for each in (options.coarse_mesh, options.start_mesh) if each is not None and each < mesh
        ]
        self.level, self.failures = mesh, dict[tuple[float, ...], str]()
        self._transfers: dict[Full, Transfer] = {}
        self._agreed: set[Full] = set()
        self.warnings: list[str] = []
        if callable(problem):
            self._build = lambda comm: full_model(problem(comm, mesh), options.petsc_options)
            team = size and Team(comm, size)
            self.model = self._checked(comm)
            self.team = team or Team.suited(comm, self.model.unknowns)
        else:
            self.model = full_model(problem, options.petsc_options)
            self.team = Team(self.model.comm, self.model.comm.size)
            if levels or size not in (None, self.team.size):
                raise InputError(
                    "a coarse mesh, or groups of ranks, need a function problem(comm, mesh) to build from"
                )
        self.comm, self.coarse = self.model.comm, None
        if self.team.size == 1 < self.team.count:
            self.model.test_norm.whole = lambda: self.group_model.test_norm
        if levels and (isinstance(self.model, SteadyModel) or options.strategy == "multifidelity"):
            lower = dataclasses.replace(options, mesh=levels[0], coarse_mesh=None, strategy="fast")
            self.coarse = Workshop(problem, comm, lower)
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

    def move(self, rows: np.ndarray, target: Full) -> np.ndarray:
        """Vectors of `model`, as vectors of another partition of the same mesh."""
        if target is self.model:
            return rows
        self._agree(target)
        return np.array(
            [target.layout.portable.scatter(self.model.layout.portable.gather(row)) for row in rows]
        )

    def refine(self, u: np.ndarray, target: Full) -> np.ndarray:
        """A vector of the coarse mesh's `own_model`, on this mesh."""
        assert self.coarse is not None
        if target not in self._transfers:
            self._transfers[target] = Transfer(self.coarse.own_model, target)
        return self._transfers[target](u)

    def cold(self, target: Full, points: np.ndarray) -> list[Callable[[], Any]]:
        """No guesses."""
        return [lambda: None] * len(points)

    def from_below(self, mu: np.ndarray, target: Full, guess: np.ndarray | None = None) -> np.ndarray | None:
        """The steady solution of the coarser mesh, on this one; None if there is none."""
        if self.coarse is None or not isinstance(coarse := self.coarse.own_model, SteadyModel):
            return None
        try:
            return self.refine(self.coarse.attempt(coarse, mu, guess, 1e-5).rows[0], target)
        except ConvergenceError:
            return None
        finally:
            # Ranks share a solve to save memory, and each holds the coarse factors whole.
            if target.comm.size > 1:
                coarse.release()

    def attempt(
        self, model: Full, mu: np.ndarray, guess: Any, tol: float, below: bool = True, **extra: Any
    ) -> Snapshot:
        """One solve. A steady one starts from the coarser mesh's where its guess is missing; and with
        `below`, also where that guess turns out poor."""
        if self.coarse is not None and isinstance(model, SteadyModel) and (below or guess is None):
            extra["second"] = functools.partial(self.from_below, mu, model)
        return model.solve(mu, guess, tol, **extra)

    def solve(
        self,
        points: np.ndarray,
        guesses: Guesses,
        folder: Path | None,
        *,
        tol: float = TOLERANCE,
        solved: Sequence[Snapshot] = (),
        **extra: Any,
    ) -> list[Snapshot | None]:
        """Solve at each of `points`, except where `folder` holds the solve already.

        A steady solve that fails is tried again by continuation from the nearest of `solved` and of the
        others. One that still fails gives None.
        """
        self.check_copies()
        results: list[Snapshot | None] = [None] * len(points)
        for index, mu in enumerate(points if folder else ()):
            path = checkpoint.snapshot_path(folder, mu)  # type: ignore[arg-type]
            about = on_root(self.comm, functools.partial(checkpoint.read_about, path))
            if about and about["cost"]["tol"] <= 30 * tol:
                results[index] = checkpoint.read_snapshot(path, self.model)
        missing = [i for i, mu in enumerate(points) if results[i] is None and tuple(mu) not in self.failures]
        found = self._solve_all(points[missing], guesses, folder, tol, extra) if missing else []
        for index, result in zip(missing, found, strict=True):
            results[index] = result
        known = [*solved, *filter(None, results)]
        for index in missing:
            if results[index] is None and known and isinstance(self.model, SteadyModel):
                origin = known[nearest(self.model.box, points[index], [each.mu for each in known])]
                settings = {**extra, "solved": origin}
                results[index] = self._one(self.model, points[index], origin.rows[0], folder, tol, settings)
        return results

    def release(self) -> None:
        """Free the factorisations."""
        for model in (self.model, vars(self).get("group_model"), vars(self).get("own_model")):
            if model is not None:
                model.release()
        if self.coarse is not None:
            self.coarse.release()

    def _solve_all(
        self, points: np.ndarray, guesses: Guesses, folder: Path | None, tol: float, extra: dict[str, Any]
    ) -> list[Snapshot | None]:
        if len(points) == 1 or self.team.count == 1:
            starts = guesses(self.model, points)
            return [
                self._one(self.model, mu, start(), folder, tol, extra)
                for mu, start in zip(points, starts, strict=True)
            ]
        model, starts = self.group_model, guesses(self.group_model, points)
        mine = self.team.share(
            len(points), lambda i: self._one(model, points[i], starts[i](), folder, tol, extra)
        )
        for failures in self.comm.allgather(self.failures):
            self.failures |= failures
        return [self._collect(mine.pop(index, None)) for index in range(len(points))]

    def _one(
        self, model: Full, mu: np.ndarray, guess: Any, folder: Path | None, tol: float, extra: dict[str, Any]
    ) -> Snapshot | None:
        try:
            snapshot = self.attempt(model, mu, guess, tol, **extra)
        except ConvergenceError as error:
            self.failures[tuple(mu)] = str(error)
            return None
        self.failures.pop(tuple(mu), None)
        snapshot.cost.update(tol=tol, ranks=model.comm.size)
        if folder is not None:
            checkpoint.write_snapshot(checkpoint.snapshot_path(folder, mu), model, snapshot)
        snapshot.cost["new"] = True
        return snapshot

    def _collect(self, snapshot: Snapshot | None) -> Snapshot | None:
        """Spread over all ranks a snapshot that one group has."""
        about = snapshot and (self.comm.rank, snapshot.mu, snapshot.times, snapshot.cost, len(snapshot.rows))
        if not (holders := list(filter(None, self.comm.allgather(about)))):
            return None
        root, mu, times, cost, count = holders[0]
        rows = np.empty((count, self.model.layout.owned))
        for index in range(count):
            whole = self.group_model.layout.portable.gather(snapshot.rows[index]) if snapshot else None
            rows[index] = self.model.layout.portable.scatter(broadcast(self.comm, whole, root))
        return Snapshot(mu, rows, times, cost)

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
