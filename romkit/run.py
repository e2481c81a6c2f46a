"""An unsteady model, one step at a time. This module needs only the base install."""

import copy
import ctypes
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.online.inputs import signals_of_step
from romkit.online.notes import doubt_message
from romkit.online.origin import Link
from romkit.online.parameters import Range
from romkit.online.runtime.entries import Outcome, entry, status_of
from romkit.online.solvers.unsteady import TimeSteps
from romkit.solution import Solution, solution_in

_LENGTHS = Range("the step", 0.0, math.inf, False)


class Run:
    """What `Model.start` returns. Runs share nothing, so each thread may have its own."""

    def __init__(self, link: Link[Any], parameters: np.ndarray, extrapolate: bool) -> None:
        self._link, self._parameters, self._extrapolate = link, parameters, extrapolate
        rom = link.model()._readout.described.address
        self._state = np.empty(entry("state_size", False)(rom))
        status_of(entry("start", False)(rom, parameters.ctypes.data, self._state.ctypes.data))

    def __repr__(self) -> str:
        return f"<romkit.Run at the time {self.time:.9g}>"

    @property
    def time(self) -> float:
        """The end of the last step; at first, the initial time."""
        return self._state.item(0)

    def copy(self) -> "Run":
        """A branch, which goes on from here by itself."""
        return copy.copy(self)

    def step(
        self,
        dt: float | None = None,
        values: Mapping[str, Any] | None = None,
        /,
        *,
        extrapolate: bool = False,
        **named: Any,
    ) -> Solution:
        """Take a step of the length `dt`, with a number for each signal, by keyword or in a dictionary.

        The solution is that of this step, and its `field_error` that of the run so far. If it has not
        `converged`, or an input is refused, the run stays where it was.
        """
        readout, begun = self._link.model()._readout, time.perf_counter()
        residual, steps = readout.reduced.residual, readout.reduced.steps
        assert isinstance(steps, TimeSteps)
        if dt is None and (dt := named.pop("dt", None)) is None:
            raise InputError("step needs the length of the step, as in run.step(0.1)")
        dt = _LENGTHS.check(dt, extrapolate=True)
        given = signals_of_step(residual.box, values, named, extrapolate or self._extrapolate)

        # The runtime works on a new state, so that a copy can share the old one.
        state, row, outcome = (
            self._state.copy(),
            np.full(1 + 2 * readout.columns.of_step.width, np.nan),
            Outcome(),
        )
        doubt = np.zeros(2)
        arrays = (given.ctypes.data, row.ctypes.data, doubt.ctypes.data, ctypes.byref(outcome))
        result = entry("step", False)(readout.described.address, state.ctypes.data, dt, *arrays)
        answer = steps.answer_of(residual, np.concatenate([self._parameters, given]), result, outcome, None)
        steps.check_status(residual, result, self.time, self.time + dt)
        self._state = state
        return solution_in(self._link, answer, row, time.perf_counter() - begun, doubt_message(*doubt))
