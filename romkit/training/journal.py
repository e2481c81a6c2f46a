"""The record of each greedy iteration. A run that goes on replays it instead of searching again."""

import math
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

from romkit.snapshots.checkpoint import read_json, write_json
from romkit.snapshots.team import on_root
from romkit.training.clock import Clock
from romkit.writing import prepare_folder, refuse_foreign

# JSON has no infinity, so this is the error of a reduced solve that failed.
FAILED = sys.float_info.max
# The keys of each batch's points, failures and error in the file.
_CHOSEN, _SUSPECTS = ("points", "failed", "error"), ("suspects", "failed_suspects", "suspect_error")
_FIGURES = ("indicator", "modes", "solves", "quadrature_nnz", "nnls_solves")


@dataclass
class Batch:
    """Parameters that are solved together. What is not known yet is None.

    Attributes:
        points: The parameters.
        failures: Why the full-order solve failed, for each at which it did.
        error: The largest error there of the model that had not seen them.
    """

    points: list[list[float]] | None = None
    failures: dict[tuple[float, ...], str] | None = None
    error: float | None = None


@dataclass(frozen=True)
class Plan:
    """How the greedy loop goes on.

    Attributes:
        tol: The error of the field that it aims at, if any.
        points: Parameters to solve next.
        budget: The solves at which it gives up on a default `output_tol`.
        field_holds: Whether the field has met its own tolerance, so that only outputs are left.
    """

    tol: float | None
    points: list[list[float]] = field(default_factory=list)
    budget: int | None = None
    field_holds: bool = False


@dataclass
class Round:
    """One iteration.

    Attributes:
        chosen: The first sample, or what the search found.
        suspects: Where the error might still have been too large, after a check that passed.
        doubtful: Where it looked largest after those.
        remedies: Those that the model got after the new solves had joined it, each with the parameters at
            which it had shown trouble. None until that has been looked into.
        unmended: Whether trouble remained.
        plan: How the loop went on, if the model was then validated and fell short.
        indicator: The largest that the search saw.
        modes: The size of the basis afterwards; `solves`, `quadrature_nnz` and `nnls_solves` likewise.
    """

    chosen: Batch = field(default_factory=Batch)
    suspects: Batch = field(default_factory=Batch)
    doubtful: list[list[float]] | None = None
    remedies: list[tuple[str, list[float]]] | None = None
    unmended: bool = False
    plan: Plan | None = None
    indicator: float | None = None
    modes: int | None = None
    solves: int | None = None
    quadrature_nnz: int | None = None
    nnls_solves: int | None = None

    @property
    def error(self) -> float | None:
        """The largest error that was measured, if any. It is infinite if a reduced solve failed."""
        errors = [each.error for each in (self.chosen, self.suspects) if each.error is not None]
        if not errors:
            return None
        return max(errors) if max(errors) < FAILED else math.inf

    def figures(self) -> dict[str, float]:
        """The numbers that are known, by their keys in the file."""
        numbers = {"error": self.chosen.error, "suspect_error": self.suspects.error}
        numbers |= {name: getattr(self, name) for name in _FIGURES}
        return {name: value for name, value in numbers.items() if value is not None}

    def forget_errors(self) -> None:
        """Drop what held only for the model of other settings."""
        self.chosen.error = self.suspects.error = self.remedies = self.plan = None
        self.unmended = False
        # Suspects that were solved are part of the basis in later rounds; the lack of any is a verdict.
        if not self.suspects.points:
            self.suspects.points = None


def last_error(rounds: list[Round]) -> float | None:
    """The last that was measured, if any."""
    return next((each.error for each in reversed(rounds) if each.error is not None), None)


class Journal:
    """`rounds` holds each iteration, stored ones included. `done` of them are behind us."""

    def __init__(self, folder: Path | None, comm: MPI.Comm, clock: Clock, settings: list[object]) -> None:
        """`settings` shape the reduced model. Errors that were measured with others are measured again."""
        self.comm, self.clock, self.settings, self.done = comm, clock, settings, 0
        self.path = path = None if folder is None else folder / "journal.json"
        stored = {} if path is None else on_root(comm, lambda: _opened(path))
        self.rounds = [_decode(each) for each in stored.get("rounds", [])]
        if stored.get("settings") != settings:
            for each in self.rounds:
                each.forget_errors()
        # The other phases are replayed, and would count twice.
        clock.add({k: v for k, v in stored.get("seconds", {}).items() if k in ("hf", "search", "overhead")})

    @property
    def current(self) -> Round:
        """The iteration under way."""
        if self.done == len(self.rounds):
            self.rounds.append(Round())
        return self.rounds[self.done]

    @property
    def last(self) -> Round:
        """The one before it."""
        return self.rounds[self.done - 1]

    def save(self) -> None:
        """Write the journal, with the time spent so far."""
        if path := self.path:
            rounds = [_encode(each) for each in self.rounds]
            content = {"settings": self.settings, "rounds": rounds, "seconds": self.clock.read()}
            on_root(self.comm, lambda: write_json(path, content))


def _opened(path: Path) -> dict[str, Any]:
    """What a journal holds. One that could not be written is refused now, and not after a solve."""
    refuse_foreign([path])
    prepare_folder(path.parent / "solves")
    return read_json(path) or {}


def _encode(record: Round) -> dict[str, object]:
    content: dict[str, object] = {**record.figures()}
    for batch, (points, failures, _) in ((record.chosen, _CHOSEN), (record.suspects, _SUSPECTS)):
        if batch.points is not None:
            content[points] = batch.points
        if batch.failures is not None:
            content[failures] = [{"point": mu, "reason": text} for mu, text in batch.failures.items()]
    if record.remedies is not None:
        content |= {"remedies": record.remedies, "unmended": record.unmended}
    if record.doubtful is not None:
        content["doubtful"] = record.doubtful
    if record.plan is not None:
        content["plan"] = asdict(record.plan)
    return content


def _decode(content: dict[str, Any]) -> Round:
    def batch(points: str, failures: str, error: str) -> Batch:
        found = Batch(content.get(points), None, content.get(error))
        if failures in content:
            found.failures = {tuple(each["point"]): each["reason"] for each in content[failures]}
        return found

    return Round(
        batch(*_CHOSEN),
        batch(*_SUSPECTS),
        content.get("doubtful"),
        content.get("remedies"),
        content.get("unmended", False),
        Plan(**content["plan"]) if "plan" in content else None,
        **{name: content.get(name) for name in _FIGURES},
    )
