"""Checks each size and index in a model file's parts against the others. The runtime takes them on trust.

The letters are those of each class's docstring. A failed check raises ValueError.
"""

import math
from collections.abc import Iterable

import numpy as np

from romkit.kernels.exact import ExactTerm
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import PARAMETERS, Timeline, past_number
from romkit.kernels.laws import LawTerm
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import Term
from romkit.online.fields import Fields
from romkit.online.guess import Interpolant
from romkit.online.lifting import Lifting
from romkit.online.readout.correction import Correction
from romkit.online.readout.estimate import SIGNS, Estimator
from romkit.online.readout.outputs import Combination, Output, Probes
from romkit.online.readout.readout import Readout
from romkit.online.solvers.steady import OneStep
from romkit.online.solvers.unsteady import TimeSteps


class Sizes:
    """Those that all parts of a model share."""

    def __init__(self, readout: Readout) -> None:
        self.readout, self.residual = readout, readout.reduced.residual
        self.width, _ = _shaped("trial", self.residual.trial, None, None)
        self.modes, self.axes = self.residual.modes, len(self.residual.box.ranges)
        self.pasts = readout.reduced.pasts

    def check(self) -> None:
        """Every part but the fields."""
        readout, steps = self.readout, self.readout.reduced.steps
        self._residual()
        if isinstance(steps, OneStep):
            self._one_step(steps)
        else:
            self._time_steps(steps)
        _, local = _shaped("basis", readout.outputs.basis, self.width, None)
        for output in readout.outputs.items.values():
            self._output(output, local)
        if readout.correction is not None:
            self._correction(readout.correction)
        if readout.estimator is not None:
            self._estimator(readout.estimator)

    def check_fields(self, fields: Fields) -> None:
        """The part that is read only when it is needed."""
        picture, (_, length) = fields.picture, _shaped("basis", fields.basis, self.width, None)
        _, points = self._points(picture.term, length)
        _require(picture.term.size == 3 + sum(picture.sizes.values()), "the size of the picture")
        _indices("pieces", picture.pieces, points, None, None)

    def _residual(self) -> None:
        residual, box, local = self.residual, self.residual.box, self.residual.trial.shape[1]
        (constants,) = _shaped("template", residual.template, None)
        _require(0 <= box.signals <= self.axes and constants >= PARAMETERS + 2 * self.axes, "the box")
        tests, _ = _shaped("test", residual.test, None, local)
        _require(0 <= self.modes <= min(tests, self.width - self._lifting(residual.lifting)), "modes")
        _shaped("gram", residual.gram, self.width, self.width)
        self._terms(residual.sampled, local, is_output=False)
        self._exact(residual.exact, tests)

    def _one_step(self, step: OneStep) -> None:
        _require(not self.residual.box.signals, "the box")
        self._interpolant(step.guess, self.modes)
        anchors, _ = _shaped("anchors", step.anchors, None, self.axes)
        _shaped("inverses", step.inverses, anchors, self.modes, self.modes)

    def _time_steps(self, steps: TimeSteps) -> None:
        (count,), weights = _shaped("schedule", steps.schedule, None), steps.memory.weights
        _require(count > 1 and steps.cuts >= 0 and len(steps.step_range or (0, 0)) == 2, "the schedule")
        first = steps.liftings(self.residual)
        _require(
            len(first) == self.pasts and self.modes + sum(map(self._lifting, first)) <= self.width, "first"
        )
        if weights is not None:
            self._formula(weights, self.pasts * (1 + self.pasts))
        _require(weights is not None or self.pasts == 1, "the count of the pasts")
        if steps.in_basis is not None:
            _shaped("in_basis", steps.in_basis, self.width, self.width)

    def _lifting(self, lifting: Lifting) -> int:
        _require(lifting.parameters == self.axes, "the parameters of a lifting")
        for term in lifting.terms:
            self._points(term, 0)
        return _indices("chosen", lifting.chosen, lifting.feature_count, None)[0]

    def _interpolant(self, function: Interpolant, size: int) -> None:
        count, _ = _shaped("points", function.points, None, self.axes)
        _shaped("coefficients", function.coefficients, count + 1 + self.axes, size)

    def _terms(self, terms: Iterable[Term], local: int, is_output: bool) -> None:
        for term in terms:
            if isinstance(term, FormTerm):
                self._form(term, local, is_output)
                continue
            if not isinstance(term, LawTerm) or term.unknowns < 0:
                raise ValueError("a term is neither a form nor a law")
            self._points(term, local)
            _shaped("initial", term.initial, None)
            _require(term.size == (1 if is_output else term.operator.shape[2]), "the size of a law")

    def _form(self, term: FormTerm, local: int, is_output: bool) -> None:
        (count,) = _shaped("weights", term.weights, None)
        _, columns = _shaped("data", term.data, count, None)
        _, width = _indices("dofs", term.dofs, local, count, None)
        _indices("orientation", term.orientation, 64, count, 4)
        _require(term.size == (1 if is_output else width), "the size of a form")
        _require(term.pasts in (1, max(self.pasts, 1)), "the pasts of a form")
        _timeline(term.timeline, (count,), columns)

    def _points(self, term: PointTerm, local: int) -> tuple[int, int]:
        """Returns E and Q."""
        count, points = _shaped("weights", term.weights, None, None)
        *_, columns = _shaped("data", term.data, count, points, None)
        *_, width = _shaped("operator", term.operator, count, points, None, None)
        _require(term.size >= 0, "the size of an expression")
        if term.dofs is None:
            # A law may take the test vectors for further coordinates.
            _require(width <= (local if isinstance(term, LawTerm) else self.width), "an operator's width")
        else:
            _indices("dofs", term.dofs, local, count, width)
        _timeline(term.timeline, (count, points), columns)
        return count, points

    def _formula(self, term: PointTerm, size: int) -> None:
        _require(self._points(term, 0) == (1, 1) and term.size == size, "the size of a formula")

    def _exact(self, term: ExactTerm | None, size: int) -> None:
        if term is None:
            return
        _require((term.size, term.width) == (size, self.width), "the size of an exact term")
        self._formula(term.factors, term.factors.size)
        for part in term.monomials:
            (count,) = _indices("factors", part.factors, term.factors.size, None)
            _shaped("tensor", part.tensor, count, size, *[self.width] * len(part.operands))
            known = all(each == "u" or 0 <= past_number(each) < self.pasts for each in part.operands)
            _require(known and len(part.operands) <= 2, "the operands of a monomial")

    def _output(self, output: Output, local: int) -> None:
        if isinstance(output, Combination):
            self._formula(output.formula, 1)
            for each in output.inputs:
                self._output(each, local)
        elif isinstance(output, Probes):
            (term,), size = output.terms, math.prod(output.shape)
            count, points = self._points(term, local)
            _require(points == 1 and size == count * term.size, "the shape of values at points")
            _indices("entities", term.entities, count, count)
        else:
            self._terms(output.terms, local, is_output=True)
            self._exact(output.exact, 1)

    def _correction(self, part: Correction) -> None:
        _, local = _shaped("trial", part.trial, self.width, None)
        _, sites, _ = _shaped("adjoints", part.adjoints, len(part.names), None, local)
        _require(set(part.names) <= set(self.readout.outputs.items), "the names of the corrected outputs")
        self._interpolant(part.shares, sites)
        self._terms(part.forms, local, is_output=False)
        if part.exact is not None:
            _require(part.exact.size <= local, "the size of an exact term")
            self._exact(part.exact, part.exact.size)

    def _estimator(self, part: Estimator) -> None:
        signs, columns = part.signs, self.readout.columns.width
        _shaped("weakest", signs.weakest, self.modes, self.modes)
        _shaped("solved", signs.solved, None, self.axes)
        if signs.spans is not None:
            _shaped("spans", signs.spans, 2, self.modes)
        if part.early is not None:
            _shaped("early", part.early, len(self.readout.columns.by_step))
        count, _ = _shaped("points", part.points, None, self.axes)
        _shaped("squares", part.squares, count, 1 + columns)
        _shaped("pushes", part.pushes, None, self.width)
        lengths = {"typical": SIGNS, "powers": SIGNS, "caps": 1 + len(self.readout.outputs.items)}
        for name, length in (
            lengths | {"responses": columns, "reaches": columns, "floors": 1 + columns}
        ).items():
            _shaped(name, getattr(part, name), length)


def _timeline(line: Timeline | None, rows: tuple[int, ...], columns: int) -> None:
    if line is not None:
        (times,), (count,) = (
            _shaped("times", line.times, None),
            _indices("columns", line.columns, columns, None),
        )
        _require(times > 1, "the times of a history")
        _shaped("lagged", line.lagged, count, kinds="bi")
        _shaped("values", line.values, times, *rows, count)


def _shaped(name: str, array: np.ndarray, *sizes: int | None, kinds: str = "f") -> tuple[int, ...]:
    """The array's shape, which must have these sizes. None stands for any."""
    fits = array.ndim == len(sizes) and all(
        e in (None, own) for e, own in zip(sizes, array.shape, strict=True)
    )
    _require(fits, f"the shape {array.shape} of {name}")
    _require(not array.size or array.dtype.kind in kinds, f"the type of {name}")
    return array.shape


def _indices(name: str, array: np.ndarray, end: int, *sizes: int | None) -> tuple[int, ...]:
    """The same for places in something of length `end`."""
    shape = _shaped(name, array, *sizes, kinds="i")
    _require(not array.size or (array.min() >= 0 and array.max() < end), f"an index in {name}")
    return shape


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} does not fit the rest of the model")
