"""The record of each greedy iteration. A run that goes on replays it instead of searching again."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from romkit.training.checkpoint import read_json, write_json
from romkit.training.clock import Clock
from romkit.training.team import on_root

# JSON has no infinity, so this is the error of a reduced solve that failed.
FAILED = sys.float_info.max


def checked_error(record: dict[str, Any]) -> float | None:
    """The largest error that an iteration measured, if any. It is infinite if a reduced solve failed."""
    errors = [record[key] for key in ("error", "suspect_error") if key in record]
    if not errors:
        return None
    return max(errors) if max(errors) < FAILED else math.inf


class Journal:
    """`rounds` holds a dictionary for each iteration, stored ones included. `done` of them are behind us."""

    def __init__(self, folder: Path | None, comm: MPI.Comm, clock: Clock, settings: list[Any]) -> None:
        """`settings` shape the reduced model. Errors that were measured with others are measured again."""
        self.path, self.comm, self.clock = folder and folder / "journal.json", comm, clock
        stored = (self.path and on_root(comm, lambda: read_json(self.path))) or {}  # type: ignore[arg-type]
        self.rounds: list[dict[str, Any]] = stored.get("rounds", [])
        self.done, self.settings = 0, settings
        for each in self.rounds if stored.get("settings") != settings else ():
            for key in ("error", "suspect_error"):
                each.pop(key, None)
            # Suspects that were solved are part of the basis in later rounds; the lack of any is a verdict.
            if not each.get("suspects"):
                each.pop("suspects", None)
        # The other phases are replayed, and would count twice.
        clock.add({k: v for k, v in stored.get("seconds", {}).items() if k in ("hf", "search", "overhead")})

    @property
    def current(self) -> dict[str, Any]:
        """The iteration under way."""
        if self.done == len(self.rounds):
            self.rounds.append({})
        return self.rounds[self.done]

    def recall(self, key: str, compute: Callable[[], Any]) -> Any:
        """An entry of this iteration, which is computed and saved only if no earlier run did."""
        if key not in self.current:
            self.current[key] = self.comm.bcast(compute())
            self.save()
        return self.current[key]

    def save(self) -> None:
        """Write the journal, with the time spent so far."""
        if path := self.path:
            content = {"settings": self.settings, "rounds": self.rounds, "seconds": self.clock.read()}
            on_root(self.comm, lambda: write_json(path, content))
