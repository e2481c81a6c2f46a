"""A full-order solve, as users get it."""

import functools
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.fem.mesh import identity
from romkit.fem.pictures import picture
from romkit.fem.problem import History
from romkit.full.model import Snapshot
from romkit.full.unsteady import UnsteadyModel
from romkit.online.fields import Frame, Picture, write_series
from romkit.online.inputs import named
from romkit.snapshots.solver import Full
from romkit.snapshots.team import on_root
from romkit.solution import plain


@dataclass(frozen=True, eq=False)
class FullSolution:
    """One full-order solve, with the attributes and methods of `Solution` that apply. All are collective."""

    parameters: dict[str, Any]
    outputs: dict[str, Any]
    converged: bool
    seconds: float
    _model: Full = field(repr=False)
    _snapshot: Snapshot = field(repr=False)

    def field(self, function: Any = None, step: int = -1) -> Any:
        """See `Solution.field`."""
        values = self._model.layout.gather(self._snapshot.rows[self._steps[step]])
        if function is None:
            return values
        symbols = self._model.symbols
        mark = identity.mark(symbols.space, self._model.layout.order, symbols.motion is not None)
        identity.fill(function, values, mark)
        return function

    def history(self) -> History:
        """An unsteady solution, as an input for another problem on the same mesh."""
        model = self._model
        if not isinstance(model, UnsteadyModel):
            raise InputError("only an unsteady solution has a history")
        first = model.first_past(self._snapshot.mu, self._snapshot.times[0])[:: model.states.memory.count]
        rows = model.layout.with_ghosts(np.vstack([first, self._snapshot.rows]))
        return History(model.symbols.space, [model.schedule[0], *self._snapshot.times], rows)

    def write(self, path: str | os.PathLike[str]) -> None:
        """See `Solution.write`."""
        frame = functools.partial(self._frame, picture(self._model))
        write_series(
            path, self._snapshot.times[self._steps], frame, functools.partial(on_root, self._model.comm)
        )

    def _frame(self, drawing: Picture, step: int) -> Frame:
        return drawing.frame(
            self._model.state(self._snapshot).constants[self._steps[step]], self.field(step=step)
        )

    @property
    def _steps(self) -> np.ndarray:
        return np.searchsorted(self._snapshot.times, self._model.reported()[0])


def solution_of(model: Full, snapshot: Snapshot, seconds: float) -> FullSolution:
    """A snapshot with its outputs."""
    values = model.evaluate(snapshot)
    if isinstance(model, UnsteadyModel):
        steps = np.searchsorted(snapshot.times, model.schedule[1:])
        outputs = {name: each[steps] for name, each in {"time": snapshot.times, **values}.items()}
    else:
        outputs = {name: plain(each[0]) for name, each in values.items()}
    return FullSolution(
        named(model.box, snapshot.mu, snapshot.course), outputs, True, seconds, model, snapshot
    )


def last_frame(solution: FullSolution) -> Frame:
    """The picture of a solution's last step."""
    return solution._frame(picture(solution._model), -1)
