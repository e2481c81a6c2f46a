"""Solves and training runs for studies, each done once and kept in the output folder."""

import functools
import gc
import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit import api
from romkit.errors import ConvergenceError
from romkit.fem.problem import Problem
from romkit.full.model import Snapshot
from romkit.full.transfer import Transfer
from romkit.full.unsteady import UnsteadyModel
from romkit.full_solution import last_frame, solution_of
from romkit.kernels.subsets import chunks
from romkit.linalg.pod import nested_pod
from romkit.model import Model, load
from romkit.online.fields import Frame
from romkit.reduction.quadrature.rules import Rule, fit
from romkit.reduction.settings import Goal
from romkit.reduction.unsteady import UnsteadyReducer
from romkit.snapshots.sampling import parameter_set, random_points
from romkit.snapshots.solver import Full, Request, SnapshotSolver, Starts
from romkit.snapshots.team import on_root
from romkit.training.options import Options
from romkit.training.strategies import UNSTEADY
from romkit.training.trainer import Trainer
from romkit.writing import write_text

# Of the full-order solves that studies compare with.
TOLERANCE = 1e-7


class Experiments:
    """A case, and its cache. Every method is collective.

    Attributes:
        quick: Whether studies should use small meshes.
    """

    def __init__(
        self,
        problem: Callable[[MPI.Comm, int], Problem],
        options: Callable[..., Options],
        out: Path,
        quick: bool,
    ) -> None:
        """`options(**given)` merges options with the case's defaults."""
        self.problem, self.options, self.cache, self.quick = problem, options, out / "cache", quick
        self.comm = MPI.COMM_WORLD
        self.solver = functools.lru_cache(2)(
            lambda mesh: SnapshotSolver(problem, self.comm, options(mesh=mesh).setup)
        )

    def say(self, text: str) -> None:
        """One line of progress."""
        if self.comm.rank == 0:
            print(f"{time.strftime('%H:%M:%S')} {text}", file=sys.stderr, flush=True)

    def remember(self, name: str, compute: Callable[[], Any]) -> Any:
        """A result in plain Python values, computed only if the cache does not have it."""
        path = self.cache / f"{name}.json"
        if not on_root(self.comm, path.exists):
            text = json.dumps(compute())
            on_root(self.comm, lambda: self.cache.mkdir(parents=True, exist_ok=True))
            on_root(self.comm, lambda: write_text(path, text))
        return on_root(self.comm, lambda: json.loads(path.read_text(encoding="utf-8")))

    def points(self, mesh: int, which: str | int) -> np.ndarray:
        """The problem's "training_set" or "test_set", or so many random parameters."""
        model = self.solver(mesh).model
        if isinstance(which, int):
            return random_points(model.box, which, 0)
        return parameter_set(model.box, getattr(model.problem, which))

    def solutions(self, mesh: int, points: Any, guide: Model | None = None) -> list[Snapshot]:
        """Full-order solutions. New steady ones start from the prediction of `guide`."""
        solver, points = self.solver(mesh), np.array(points, dtype=float)

        def predict(target: Full, mu: np.ndarray) -> np.ndarray | None:
            answer = guide and guide.solve(target.box.named(mu))
            return target.layout.scatter(answer.field()) if answer and answer.converged else None

        def guesses(target: Full, points: np.ndarray) -> Starts:
            _ = target.layout.length
            return [functools.partial(predict, target, mu) for mu in points]

        found: list[Snapshot | None] = []
        for part in chunks(len(points), 25):
            self.say(f"mesh {mesh}: full-order solutions {part.start + 1} to {part.stop} of {len(points)}")
            found += solver.solve(points[part], guesses, self._folder(mesh), Request(TOLERANCE))
        solver.release()
        if not all(found):
            raise ConvergenceError(next(iter(solver.failures.values())))
        return list(filter(None, found))

    def outputs(self, mesh: int, snapshot: Snapshot) -> dict[str, Any]:
        """The outputs of a full-order solution."""
        return solution_of(self.solver(mesh).model, snapshot, 0.0).outputs

    def frame(self, mesh: int, snapshot: Snapshot) -> Frame:
        """The picture of a full-order solution."""
        return last_frame(solution_of(self.solver(mesh).model, snapshot, 0.0))

    def grid_errors(self, mesh: int, fine: int, points: np.ndarray) -> list[float]:
        """The relative distance of each steady solution from that on the `fine` mesh."""
        exact, model = self.solutions(fine, points), self.solver(fine).model
        coarse, solver = self.solutions(mesh, points), self.solver(mesh)
        transfer, norms = Transfer(solver.own_model, model), model.norm.inner.norms
        moved = [transfer(solver.move(each.rows, solver.own_model)[0]) for each in coarse]
        return [
            float(norms(each.rows - u)[0] / norms(each.rows)[0]) for each, u in zip(exact, moved, strict=True)
        ]

    def coordinates(self, mesh: int, snapshots: Sequence[Snapshot]) -> list[np.ndarray]:
        """Each solution in one orthonormal basis of them all, so that norms become Euclidean."""
        inner, basis = self.solver(mesh).model.norm.inner, snapshots[0].rows[:0]
        for part in chunks(len(snapshots), max(50 // len(snapshots[0].rows), 1)):
            rows = np.vstack([each.rows for each in snapshots[part]])
            basis = nested_pod(basis, rows, np.ones(len(rows)), 3 * TOLERANCE, inner)
        images = inner.apply(basis)
        return [inner.pair(each.rows, images) for each in snapshots]

    def train(self, *, curve: bool = False, **given: Any) -> dict[str, Any]:
        """The summary of a training run, which shares no training solve with any other.

        Its total time leaves out the phase `errors`, which is no part of the paper's method. With `curve`,
        its key of that name has the test error and the costs after each iteration.
        """
        name = self._name(given)

        def compute() -> dict[str, Any]:
            self.say(f"training with {given}")
            options = self.options(**given, checkpoint=self.cache / name, verbose=True)
            tests = (
                self.solutions(options.mesh, self.points(options.mesh, options.test or 0)) if curve else []
            )
            self.solver.cache_clear()
            gc.collect()
            trainer = api.begin(self.problem, self.comm, options)
            trainer.test_folder = self._folder(options.mesh)
            rows = list(_curve(trainer, tests)) if curve else []
            if not curve:
                trainer.run()
            model = api.finish(trainer, everywhere=False).model
            on_root(self.comm, lambda: model.save(self.cache / name / "model.rom"))
            seconds = model.info["summary"]["seconds"]
            seconds = seconds | {"total": seconds["total"] - seconds["errors"]}
            return model.info["summary"] | {"curve": rows, "seconds": seconds}

        return self.remember(name, compute)

    def model(self, **given: Any) -> Model:
        """The model of the run that `train` did with these options."""
        return load(self.cache / self._name(given) / "model.rom")

    def quadrature(self, mesh: int, points: np.ndarray, delta: float, tol: float) -> list[dict[str, float]]:
        """NNLS from a cold and a warm start, on the matrix after each trajectory joins a nested POD."""
        snapshots, model = self.solutions(mesh, points), self.solver(mesh).model
        assert isinstance(model, UnsteadyModel)
        reducer = UnsteadyReducer(model, Goal(10 * tol, delta=delta), UNSTEADY["incremental"].method)
        rules: dict[str, Rule] = {}
        rows, entities = [], self.comm.allreduce(len(model.entities.codes))
        for snapshot in snapshots:
            reducer.add([snapshot])
            matrix = reducer.matrix()
            # A fit takes milliseconds, which one interruption would swamp.
            rules = {
                start: min((fit(matrix, delta, self.comm, last) for _ in range(5)), key=lambda r: r.seconds)
                for start, last in (("cold", None), ("warm", rules.get("warm")))
            }
            row = {"modes": float(len(reducer.basis))}
            for start, rule in rules.items():
                row |= {
                    f"{start} solves": rule.solves,
                    f"{start} seconds": rule.seconds,
                    f"{start} share": rule.nnz / entities,
                }
            rows.append(row)
        return rows

    def _folder(self, mesh: int) -> Path:
        return self.cache / f"mesh-{mesh}"

    def _name(self, given: dict[str, Any]) -> str:
        return "-".join(f"{key}={value}" for key, value in sorted(given.items()))


def _curve(trainer: Trainer, tests: list[Snapshot]) -> Iterator[dict[str, float]]:
    """Train, and measure after each iteration."""
    spent = 0.0
    for _ in trainer.iterations():
        yield _measure(trainer, tests, spent)
        spent = trainer.clock.read()["test_space"]


def _measure(trainer: Trainer, tests: list[Snapshot], before: float) -> dict[str, float]:
    """The state of a run after one iteration. The clock stops for all but the building of the model."""
    reducer = trainer.reducer
    trainer.build()
    rom = reducer.rom
    with trainer.clock("measuring"):
        answers = reducer.answers(np.array([each.mu for each in tests]))
        seconds = []
        for each in tests:
            start = time.perf_counter()
            rom.solve(each.mu[None])
            seconds.append(time.perf_counter() - start)
        return {
            "modes": len(reducer.basis),
            "NNLS iterations": reducer.rule.solves,
            "NNLS time (s)": reducer.rule.seconds,
            "sampled weights (%)": 100
            * reducer.rule.nnz
            / trainer.model.comm.allreduce(len(trainer.model.entities.codes)),
            "test-space time (s)": trainer.clock.read()["test_space"] - before,
            "mean test error": float(np.mean(list(map(reducer.error, tests, answers)))),
            "online time (ms)": 1000 * float(np.median(seconds)),
        }
