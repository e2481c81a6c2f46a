"""The lines of progress that a run prints."""

import sys

from romkit.training.clock import Clock

# A phase shows its progress once nothing has been printed for so many seconds.
SILENCE = 10.0


class Narrator:
    """Prints to standard error if it `speaks`, as only the first rank of a verbose run does."""

    def __init__(self, clock: Clock, mesh: int, speaks: bool) -> None:
        self.clock, self.mesh, self.speaks, self._last = clock, mesh, speaks, 0.0

    def say(self, text: str) -> None:
        """One line."""
        if self.speaks:
            self._last = self.clock.read()["total"]
            print(f"[{self._last:7.1f} s] mesh {self.mesh}: {text}", file=sys.stderr, flush=True)

    def hear(self, text: str) -> None:
        """A report from within a phase."""
        if self.speaks and self.clock.read()["total"] - self._last >= SILENCE:
            self.say(text)
