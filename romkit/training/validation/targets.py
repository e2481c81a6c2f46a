"""The errors that a run is to reach, and how it goes on from a validation that misses one."""

from collections.abc import Iterable

import numpy as np

from romkit.errors import InputError
from romkit.reduction.quadrature.outputs import Demand
from romkit.training.journal import Plan
from romkit.training.options import SMALLEST_TOL, Options
from romkit.training.validation.validator import Validation

# The default `output_tol` in units of `tol`, and by what factor it may multiply the solves.
DEFAULT_FACTOR, BUDGET = 10.0, 2
# A few dozen errors must be this far below a tolerance for 95 % of all errors to be below it.
_MARGIN = 1.5
# The field's errors at random parameters end about this far below the tolerance of the greedy loop.
_OVERSHOOT = 3.0
# That tolerance is divided by at least the first of these at a time, and at most by the second.
_LEAST, _MOST = 2.0, 10.0
# For a default `output_tol`, it goes no further than this factor below the field's.
_FURTHEST = 100.0
# A field has an offset if less than this share of it varies.
_OFFSET = 1 / 3
# What an output's own quadrature may take of its tolerance, and from where training could not make up for it.
_RULE_SHARE, _HOPELESS_SHARE = 0.1, 0.5


class Targets:
    """`tol` is the field's, and `outputs` has that of each output with one. The user has `asked` for some."""

    def __init__(self, options: Options, names: Iterable[str]) -> None:
        self.tol, self.accuracy, names = options.target, options.accuracy, list(names)
        given = options.output_tols
        if unknown := [name for name in given if name is not None and name not in names]:
            listed = ", ".join(names) or "none"
            raise InputError(
                f"output_tol names {unknown[0]!r}, which is no output; the outputs are: {listed}"
            )
        self.asked = {name: tol for name in names if (tol := given.get(name, given.get(None)))}
        default = DEFAULT_FACTOR * self.tol if self.tol and options.strategy == "fast" else None
        self.outputs = {name: tol for name in names if (tol := self.asked.get(name, default))}

    @property
    def first(self) -> Plan:
        """How a run starts. Without a tolerance for the field, that of the outputs stands in."""
        return Plan(self.tol or min(self.outputs.values(), default=None))

    @property
    def demand(self) -> Demand:
        """What the outputs' own rules must meet."""
        return Demand(
            {name: _RULE_SHARE * tol for name, tol in self.outputs.items()}, self.accuracy, set(self.asked)
        )

    def judge(
        self, found: Validation, counted: np.ndarray, last: Plan, solves: int, variation: float
    ) -> Plan | None:
        """None if there is nothing more to do.

        Args:
            found: The validation.
            counted: The mask of its points at which the tolerances must hold.
            last: The plan so far.
            solves: How many there have been.
            variation: The share of the field that is not a constant.
        """
        assert last.tol is not None
        points, errors = found.points[counted], found.errors[counted, 0]
        if self.tol and (errors > self.tol).any():
            return Plan(last.tol, _worst(points, errors / self.tol), last.budget)
        excesses = self._excesses(found, counted)
        pursued = [name for name in excesses if name in self.asked] or list(excesses)
        if not pursued:
            return None
        excess = np.max([excesses[name] for name in pursued], axis=0)
        needed = min(last.tol / _LEAST, min(last.tol, _OVERSHOOT * errors.max()) / excess.max())
        # A constant that is added to a field loosens its tolerance. Making up for that is free of the budget.
        fair = (self.tol or last.tol) * min(variation / _OFFSET, 1.0)
        lowest, budget = max(min(last.tol / _MOST, fair), SMALLEST_TOL), None
        if pursued[0] not in self.asked:
            if last.tol > _LEAST * fair and errors.max() > fair / _OVERSHOOT:
                lowest = max(fair, SMALLEST_TOL)
            else:
                lowest, budget = max(lowest, fair / _FURTHEST), last.budget or BUDGET * solves
        tol = max(needed, lowest)
        if tol * _LEAST > last.tol or (budget and solves >= budget):
            return None
        return Plan(float(tol), _worst(points, excess), budget, True)

    def _excesses(self, found: Validation, counted: np.ndarray) -> dict[str, np.ndarray]:
        """The errors over its tolerance of each output that misses it, and that a better field would help."""
        errors = found.output_errors
        excesses = {
            name: _MARGIN * np.nan_to_num(errors[name][counted], posinf=0.0) / tol
            for name, tol in self.outputs.items()
            if found.rough.get(name, 0.0) <= _HOPELESS_SHARE * tol
        }
        return {name: each for name, each in excesses.items() if (each > 1).any()}


def _worst(points: np.ndarray, excess: np.ndarray) -> list[list[float]]:
    return points[[row for row in np.argsort(-excess) if excess[row] > 1]].tolist()
