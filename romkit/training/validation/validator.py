"""Finishes a model, and measures it at dozens of parameters that its basis has not seen."""

import dataclasses
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass

import numpy as np

from romkit.fem.problem import Grid
from romkit.full.steady import SteadyModel
from romkit.online.readout.estimate import Signs
from romkit.online.readout.readout import Readout
from romkit.online.readout.table import gaps
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.online.solvers.steady import OneStep
from romkit.reduction.accuracy.calibration import FEWEST, calibrate, signs_of, with_spans
from romkit.reduction.accuracy.correct import corrected
from romkit.reduction.accuracy.truths import Truths, measure, true_values
from romkit.reduction.quadrature.outputs import Demand, OutputRules
from romkit.reduction.reducer import Reducer
from romkit.snapshots.sampling import unseen_points
from romkit.snapshots.solver import SnapshotSolver
from romkit.training.clock import Clock
from romkit.training.options import DEFAULT_TOL

Point = tuple[float, ...]

# How many points spread over the box, and how many more are where the model looks worst. The largest of
# 19 errors is above 95 % of all, on average; a steady problem's are cheap enough for more.
_STEADY, _UNSTEADY = (30, 4), (19, 1)
# The tolerance of an output's rule, as a share of the model's.
_OUTPUT_DELTA = 0.01
# The first snapshots are at the extremes of the box, where an output may show what it does nowhere else.
_EXTREMES = 8
# An answer must show that it is a root if its residual is so many times the largest at a true solution.
_CEILING = 10.0
# A list or a time series is measured against its own largest value, or against this share of any answer's.
_FADED = 0.1
# An output is zero unless it is `_CLEAR` times its change under noise of this relative size in the solution.
# The second size is for a field that is only round-off itself.
_NOISE, _ALL_NOISE, _CLEAR = 1e-11, 10.0, 100.0


@dataclass(frozen=True)
class Validation:
    """A finished model with its true errors. Arrays have a row for each parameter where those were found.

    Attributes:
        points: Those parameters.
        failed: Others, at which the reduced solve failed.
        unsolved: Others again, at which the model answers, and the full-order solve fails.
        errors: (C, 1 + T) of the field, and of the columns of the outputs.
        estimates: The same, each estimated without its own error. NaN if there are too few.
        values: The true outputs.
        largest: Each output's largest value. It is infinite for one that is zero but for round-off.
        rough: The relative error that its own quadrature gives an output, where that is too large.
    """

    readout: Readout
    points: np.ndarray
    failed: np.ndarray
    unsolved: np.ndarray
    errors: np.ndarray
    estimates: np.ndarray
    values: np.ndarray
    largest: dict[str, float]
    rough: dict[str, float]

    @property
    def output_errors(self) -> dict[str, np.ndarray]:
        """The error of each output at each point, as `output_tol` measures it."""
        errors, sizes = map(self.readout.columns.largest, (self.errors[:, 1:], self.values))
        return {name: self.relative(name, errors[name], sizes[name]) for name in errors}

    def relative(self, name: str, errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """An output's errors over its largest value, from those of each answer. For a single number, that is
        the largest in the box."""
        part, largest = self.readout.columns.slices[name], self.largest[name]
        return errors / np.maximum(sizes, largest if part.stop - part.start == 1 else _FADED * largest)


class Validator:
    """Validates each version of a model once. `known` is the training set, and `say` prints progress."""

    def __init__(
        self,
        solver: SnapshotSolver,
        known: np.ndarray,
        demand: Demand,
        clock: Clock,
        say: Callable[[str], None],
    ) -> None:
        self.solver, self.known, self.demand, self.clock, self.say = solver, known, demand, clock, say
        self._is_listed = not isinstance(solver.model.problem.training_set, Grid | None)
        self._last: tuple[int, Validation] | None = None

    def __call__(
        self, reducer: Reducer, doubtful: Sequence[Sequence[float]], tried: Set[Point]
    ) -> Validation:
        """`doubtful` are the parameters that the search found worst, and `tried` those that were solved."""
        if self._last is None or self._last[0] != reducer.version:
            points = self._points(doubtful, tried, len(reducer.snapshots))
            self.say(f"finishing the model, and measuring its errors at {len(points)} unseen parameters")
            found = validate(self.solver, reducer, self.known, points, self.demand, self.clock)
            self.say(_described(found))
            self._last = (reducer.version, found)
        return self._last[1]

    def counted(self, points: np.ndarray) -> np.ndarray:
        """The mask of those at which the tolerances must hold. A list of rows may skip a region."""
        rows = set(map(tuple, self.known))
        return np.array([not self._is_listed or tuple(each) in rows for each in points], dtype=bool)

    def _points(self, doubtful: Sequence[Sequence[float]], tried: Set[Point], solves: int) -> np.ndarray:
        """New ones for each number of solves, so that the survivors of an earlier validation do not flatter
        the model. They fill the box even if the training set does not: the estimates must hold there."""
        model = self.solver.model
        count, worst = _STEADY if isinstance(model, SteadyModel) else _UNSTEADY
        rows = np.random.default_rng(solves).permutation(self.known if self._is_listed else self.known[:0])
        chosen = [*unseen_points(model.box, count, solves)]
        for candidates, most in ((rows, count), (doubtful, worst)):
            chosen += [np.array(each) for each in candidates if tuple(each) not in tried][:most]
        return np.array(list(dict.fromkeys(map(tuple, chosen))))


def _described(found: Validation) -> str:
    """Its largest errors, for a line of progress."""
    errors = {name: np.nanmax(each, initial=0.0) for name, each in found.output_errors.items()}
    text = f"the largest error there: {found.errors[:, 0].max(initial=0.0):.1e}"
    if errors:
        worst = max(errors, key=lambda name: errors[name])
        text += f"; of an output: {errors[worst]:.1e}, in {worst}"
    return text + f"; {len(found.failed)} reduced solves failed" * bool(len(found.failed))


def validate(
    solver: SnapshotSolver,
    reducer: Reducer,
    known: np.ndarray,
    points: np.ndarray,
    demand: Demand,
    clock: Clock,
) -> Validation:
    """Finish the reducer's model on the training set `known`, and measure it at `points`. Collective."""
    model = reducer.model
    rom, states = reducer.finish(known)
    with clock("errors"):
        answers = reducer.answers_of(rom, points)
    good = [each for each in answers if not each.failure]
    with clock("quadrature"):
        delta = _OUTPUT_DELTA * min(reducer.goal.accuracy, DEFAULT_TOL)
        rules = OutputRules(model, model.layout.local(reducer.rows), delta, reducer.method.exact)
        rules.fit(states, lambda: reducer.further_states(rom), [rom.state(each) for each in good], demand)
        readout = Readout(rom, rules.reduced())
    with clock("errors"):
        truths = measure(solver, reducer, readout, good)
        solver.release()
        readout = Readout(_guarded(rom, truths.answers), readout.outputs)
        readout = corrected(readout, reducer, truths)
        errors = np.column_stack([truths.fields, gaps(truths.values, readout.read(truths.answers).values)])
        estimates = np.full(errors.shape, np.nan)
        if len(truths.answers) >= FEWEST:
            signs = _signs(reducer, rom, np.vstack([each.u for each in states] or [good[0].coordinates]))
            if rom.varies_its_course:
                seen = np.vstack([*[each.u for each in states], *[each.coordinates for each in good]])
                signs = with_spans(signs, seen[:, : rom.residual.modes])
            found = calibrate(readout, signs, truths, _own_answers(reducer, rom))
            estimator, estimates = model.comm.bcast((found.estimator, found.held_out))
            readout = dataclasses.replace(readout, estimator=estimator)
        lost = [each.mu for each in good if not any(each is solved for solved in truths.answers)]
        rejected = (
            [a.mu for a in readout.reduced.solve(np.array(lost)) if a.failure] if lost and rom.steady else []
        )
        return Validation(
            readout,
            np.reshape([each.mu for each in truths.answers], (-1, points.shape[1])),
            np.reshape([each.mu for each in answers if each.failure] + rejected, (-1, points.shape[1])),
            np.reshape([mu for mu in lost if tuple(mu) not in map(tuple, rejected)], (-1, points.shape[1])),
            model.comm.bcast(errors),
            estimates,
            truths.values,
            _largest(reducer, readout, truths),
            rules.rough,
        )


def _guarded(rom: Reduced, answers: Sequence[Answer]) -> Reduced:
    """Only a nonlinear least-squares problem can have a minimum where there is no solution."""
    residual = rom.residual
    if not isinstance(rom.steps, OneStep) or residual.is_linear or len(residual.test) == residual.modes:
        return rom
    sizes = [(each.residual, rom.residual.norms(each.coordinates[0])) for each in answers]
    ceiling = _CEILING * max((float(left / size) for left, size in sizes if size), default=0.0)
    return Reduced(rom.residual, dataclasses.replace(rom.steps, ceiling=ceiling))


def _own_answers(reducer: Reducer, rom: Reduced) -> list[Answer]:
    answers = reducer.answers_of(rom, np.array([each.mu for each in reducer.snapshots[:_EXTREMES]]))
    return [each for each in answers if not each.failure]


def _signs(reducer: Reducer, rom: Reduced, coordinates: np.ndarray) -> Signs:
    solved = reducer.model.box.to_unit(np.array([each.mu for each in reducer.snapshots]))
    return signs_of(coordinates[:, : rom.residual.modes], rom.residual.norms(coordinates), solved)


def _largest(reducer: Reducer, readout: Readout, truths: Truths) -> dict[str, float]:
    snapshot = reducer.snapshots[int(np.argmax(reducer.measures.sizes))]
    draws = np.random.default_rng(reducer.model.comm.rank).standard_normal(snapshot.rows.shape[1])
    plain = true_values(reducer, snapshot)
    shares = np.where(
        reducer.balance.spread(reducer.balance.sizes <= reducer.balance.floors), _ALL_NOISE, _NOISE
    )
    noisy = true_values(reducer, dataclasses.replace(snapshot, rows=snapshot.rows * (1 + shares * draws)))
    sizes = readout.columns.largest(np.nan_to_num(np.vstack([truths.values, plain]), posinf=0.0))
    noise = readout.columns.largest((noisy - plain)[None])
    return {
        name: float(each.max()) if each.max() > _CLEAR * noise[name][0] else np.inf
        for name, each in sizes.items()
    }
