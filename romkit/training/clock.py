"""Wall-clock time by phase: the columns of the paper's cost table, and `errors` for the validation."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

PAPER_PHASES = ("rob", "test_space", "quadrature", "search", "hf", "overhead")
PHASES = (*PAPER_PHASES, "errors")


class Clock:
    """Charges each moment to the innermost open phase, or else to `overhead`."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._open, self._since = ["overhead"], time.perf_counter()

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        """Open a phase. Time in one that is not among `PHASES` does not count."""
        self._charge()
        self._open.append(phase)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def add(self, seconds: dict[str, float]) -> None:
        """Count time that an earlier run spent."""
        for phase in PHASES:
            self._seconds[phase] += seconds.get(phase, 0.0)

    def read(self) -> dict[str, float]:
        """The seconds of each phase so far, and their `total`."""
        self._charge()
        return self._seconds | {"total": sum(self._seconds.values())}

    def _charge(self) -> None:
        now = time.perf_counter()
        if all(phase in PHASES for phase in self._open):
            self._seconds[self._open[-1]] += now - self._since
        self._since = now
