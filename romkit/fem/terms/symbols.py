"""The terminals of a problem's forms, and where kernels find each."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.mesh.layout import Layout
from romkit.fem.problem import Expr, Problem, Signal, Tabulated, UnsteadyProblem
from romkit.fem.terms.codegen import Source, placeholder
from romkit.fem.terms.derivatives import along
from romkit.kernels.inputs import PARAMETERS, STEP, TIME, ZERO, Timeline


class Symbols:
    """The unknown, its past, the parameters and the other constants.

    Attributes:
        pasts: `previous`, which may be None, and the functions of `updates`.
        motion: That of the mesh, if it moves.
        sources: The place of every constant met so far.
        ranges: The least and the largest value of each constant that varies.
        used: The constants and fixed coefficients that some form or expression holds.
    """

    motion: Any

    def __init__(self, problem: Problem) -> None:
        self.u, self.previous = problem.u, getattr(problem, "previous", None)
        self.pasts = [self.previous, *getattr(problem, "updates", ())]
        self.space, self.motion = self.u.function_space, None
        self.mesh, self.domain = self.space.mesh, self.space.mesh.ufl_domain()
        self.layout = Layout(self.space)
        self.parameters = [each.constant for each in problem.parameters.values()]
        self.signals = [each.constant for each in problem.parameters.values() if isinstance(each, Signal)]
        self.zero, self.shifts = placeholder(self.domain), [placeholder(self.domain) for _ in self.parameters]
        slots = {self.zero: ZERO, getattr(problem, "time", None): TIME, getattr(problem, "step", None): STEP}
        slots |= {each: index for index, each in enumerate([*self.parameters, *self.shifts], PARAMETERS)}
        self.sources: dict[Any, Source] = {k: ("constants", v) for k, v in slots.items() if k is not None}
        self.ranges = {
            each.constant: (float(each.low), float(each.high)) for each in problem.parameters.values()
        }
        if isinstance(problem, UnsteadyProblem):
            lengths = np.append(np.diff(problem.times), problem.step_range or ())
            clock = ((problem.time, problem.times), (problem.step, lengths))
            self.ranges |= {k: (float(each.min()), float(each.max())) for k, each in clock if k is not None}
        self.used: set[Any] = set()
        self.unsteady = hasattr(problem, "times")
        self._values = [0.0] * (PARAMETERS + 2 * len(self.parameters))

    @property
    def template(self) -> np.ndarray:
        """The vector of constants, without the parameters and the time."""
        return np.array(self._values)

    def register(self, constants: Iterable[Any]) -> None:
        """Give each constant a place, and keep its present value."""
        for constant in constants:
            self.used.add(constant)
            if constant not in self.sources:
                if not isinstance(constant, fem.Constant):
                    raise InputError(f"the constant {constant} has no value; use a fem.Constant")
                self.sources[constant] = ("constants", len(self._values))
                self._values += np.ravel(constant.value).tolist()

    def varies(self, constant: Any) -> bool:
        """Whether a constant is a parameter, the time or the step."""
        array, slot = self.sources.get(constant, ("", 0))
        return array == "constants" and slot != ZERO and slot < PARAMETERS + len(self.parameters)

    def values(self, coefficient: Any) -> np.ndarray:
        """The `x.array` of a fixed coefficient; or one for each time, if it is part of a `History`."""
        if not isinstance(coefficient, fem.Function):
            raise InputError(f"the coefficient {coefficient} has no values; use a fem.Function")
        if coefficient.function_space.mesh.ufl_domain() != self.domain:
            raise InputError(f"the coefficient {coefficient.name} is on another mesh; interpolate it first")
        if any(
            f is not None and np.may_share_memory(coefficient.x.array, f.x.array)
            for f in (self.u, *self.pasts)
        ):
            raise InputError("a form holds u.sub(i) or u.split(), which UFL takes as fixed; use ufl.split(u)")
        self.used.add(coefficient)
        if isinstance(coefficient, Tabulated):
            if not self.unsteady:
                raise InputError("a steady problem has no time at which to read a History; use History.at")
            return coefficient.values
        if not self.mesh.comm.allreduce(int(not np.isnan(coefficient.x.array).all())):
            raise InputError(
                f"the coefficient {coefficient.name} is NaN everywhere. If it is a part or a copy of a "
                "History, write it in UFL: history.now[0], not history.now.sub(0)"
            )
        coefficient.x.scatter_forward()
        return coefficient.x.array

    def derivative(self, item: Expr, moves: dict[Any, Expr] | None = None) -> Expr:
        """The derivative of a form or expression along `shifts` of the parameters and `moves` of others."""
        return along(item, dict(zip(self.parameters, self.shifts, strict=True)) | (moves or {}))

    def past_index(self, terminal: Any) -> int | None:
        """The place of a function among the `pasts`, if it has one."""
        return next((index for index, each in enumerate(self.pasts) if each is terminal), None)


def pack(parts: list[tuple[Any, np.ndarray]], shape: tuple[int, ...]) -> tuple[np.ndarray, Timeline | None]:
    """Join the data of terminals: arrays (*shape, columns), with a first axis of times if tabulated."""
    blocks, varying, width = [np.empty((*shape, 0))], [], 0
    for terminal, values in parts:
        if isinstance(terminal, Tabulated):
            varying.append((terminal, np.arange(width, width + values.shape[-1]), values))
            values = values[0]
        blocks.append(values)
        width += values.shape[-1]
    data = np.concatenate(blocks, axis=-1)
    if not varying:
        return data, None
    times = np.unique(np.concatenate([terminal.times for terminal, _, _ in varying]))
    tables = []
    for terminal, _, values in varying:
        if len(terminal.times) < len(times):
            shares = [np.interp(times, terminal.times, row) for row in np.eye(len(terminal.times))]
            values = np.tensordot(np.transpose(shares), values, 1)
        tables.append(values)
    columns = np.concatenate([each for _, each, _ in varying])
    lagged = np.concatenate([np.full(len(each), terminal.lagged) for terminal, each, _ in varying])
    return data, Timeline(times, columns, lagged, np.concatenate(tables, axis=-1))
