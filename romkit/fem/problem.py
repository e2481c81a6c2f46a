"""What users write down: problems, parameters, conditions, laws and outputs."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

import numpy as np
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.online.course import increasing
from romkit.online.values import as_array, as_number, as_numbers

Expr = Any
Rows = Sequence[Mapping[str, float]] | Mapping[str, Sequence[float]]
# How a material that a script writes into a DG0 function is tied to a parameter.
MATERIAL = (
    "`inside.x.array[cells] = 1` for a DG0 function, and then `kappa = k * inside + other * (1 - inside)`"
)


@dataclass(frozen=True)
class Parameter:
    """A `fem.Constant` that varies from `low` to `high`, on a logarithmic scale if `log`.

    For a vector or a tensor, each of the three is one value for all components, or an array of its shape.
    """

    constant: fem.Constant
    low: Any
    high: Any
    log: Any = False

    def __post_init__(self) -> None:
        what = type(self).__name__.lower()
        if not isinstance(self.constant, fem.Constant):
            advice = "Write fem.Constant(mesh, value) into the form"
            if isinstance(self.constant, fem.Function) and what == "parameter":
                advice = f"For a material in a DG0 function, write {MATERIAL}"
            kind = type(self.constant).__name__
            raise InputError(f"a {what} must be a fem.Constant, not a {kind}. {advice}")
        for low, high, log in self.components().values():
            if not (math.isfinite(low) and math.isfinite(high) and low < high):
                text = f"a {what} needs finite bounds low < high, not [{low}, {high}]"
                if self.constant.ufl_shape:
                    text += "; for fixed components, use scalar constants in ufl.as_vector"
                raise InputError(text)
            if log and low <= 0:
                raise InputError(f"a logarithmic {what} needs positive bounds, not [{low}, {high}]")

    def components(self) -> dict[tuple[int, ...], tuple[Any, Any, Any]]:
        """`low`, `high` and `log` for each index of the constant."""
        shape = self.constant.ufl_shape
        given = [as_array(each, "a bound") for each in (self.low, self.high, self.log)]
        try:
            low, high, log = (np.broadcast_to(each, shape) for each in given)
        except ValueError:
            raise InputError(
                f"a parameter's bounds must be numbers, or arrays of its shape {shape}"
            ) from None
        return {index: (low[index], high[index], log[index]) for index in np.ndindex(shape)}


@dataclass(frozen=True)
class Signal(Parameter):
    """A `fem.Constant` of an unsteady problem that may take any value from `low` to `high` in each step."""


@dataclass(frozen=True)
class Grid:
    """A tensor grid with `points` values of each parameter, as a training or test set."""

    points: int


@dataclass(frozen=True)
class Dirichlet:
    """A Dirichlet condition whose `value` is a UFL expression of position, parameters and time.

    `dofs` come from `fem.locate_dofs_*` on `space`: a subspace, or by default the unknown's whole space.
    """

    value: Expr
    dofs: Any
    space: fem.FunctionSpace | None = None

    def positions(self, space: fem.FunctionSpace) -> np.ndarray:
        """Those of its unknowns in an `x.array`, if it is on `space`."""
        dofs, size = np.asarray(self.dofs, dtype=int), space.dofmap.bs
        return dofs[0] if dofs.ndim == 2 else (dofs[:, None] * size + np.arange(size)).ravel()


@dataclass(frozen=True)
class PointValues:
    """An output: a UFL expression at one point, or at each row of `points`.

    On an interval, a flat list is several points; but [x, 0, 0] is one, as in DOLFINx.
    """

    expression: Expr
    points: Any


class Formula:
    """An output: `function(*values)` in UFL, of the values of scalar outputs."""

    def __init__(self, function: Callable[..., Expr], *inputs: "Quantity") -> None:
        self.function, self.inputs = function, inputs


@dataclass(frozen=True)
class Response:
    """What a law answers at one point, in UFL.

    Attributes:
        stress: Of the strain's shape.
        state: The internal variables at the end of the step.
        residual: The equations that the local unknowns satisfy.
        bracket: For one unknown, two values between which its root lies.
        guess: Otherwise, where the local Newton iteration starts. The default is zero.
    """

    stress: Expr
    state: Mapping[str, Expr] = field(default_factory=dict)
    residual: Expr = None
    bracket: tuple[Expr, Expr] | None = None
    guess: Expr = None


@dataclass(frozen=True, eq=False)
class Law:
    """A material with internal variables. It adds ∫ weight · stress : strain(v) to the residual.

    Attributes:
        response: `response(strain, state, unknowns)` returns a `Response`. `state` maps names to the
            internal variables at the start of the step.
        strain: A UFL expression that is linear in u.
        measure: `dx`, `ds` or `dr`, with its subdomain and `quadrature_degree`.
        state: The initial value of each internal variable: a number or an array.
        unknowns: The number of local unknowns. One is passed as a scalar, several as a vector.
        weight: A fixed factor, such as the radius in cylindrical coordinates.
    """

    response: Callable[[Expr, dict[str, Expr], Expr], Response]
    strain: Expr
    measure: ufl.Measure
    _: KW_ONLY
    state: Mapping[str, Any] = field(default_factory=dict)
    unknowns: int = 0
    weight: Expr = 1.0

    def integral(self, quantity: Callable[[Response], Expr], measure: Any = None) -> "LawIntegral":
        """An output: the weighted integral of a scalar of the response, over `measure` or the law's own."""
        return LawIntegral(self, quantity, self.measure if measure is None else measure)


@dataclass(frozen=True)
class LawIntegral:
    """See `Law.integral`."""

    law: Law
    quantity: Callable[[Response], Expr]
    measure: ufl.Measure


# What may be an output.
Quantity: TypeAlias = ufl.Form | PointValues | Formula | LawIntegral


class Tabulated(fem.Function):
    """A coefficient whose values come from a `History`."""

    times: np.ndarray
    values: np.ndarray
    lagged: bool


class Instant(fem.Function):
    """A function that is meant to be fixed, as a `History` at one time is."""


# A DOLFINx condition keeps only the C++ half of its function. This finds the other half, while it lives.
_TABULATED: weakref.WeakValueDictionary[int, Tabulated] = weakref.WeakValueDictionary()


def history_of(condition: object) -> Tabulated | None:
    """The part of a `History` that a DOLFINx condition reads, whole or through `sub`."""
    if not isinstance(condition, fem.DirichletBC) or not hasattr(condition.g, "x"):
        return None
    for each in list(_TABULATED.values()):
        if each._cpp_object is condition.g or np.may_share_memory(each.x.array, condition.g.x.array):
            return each
    return None


def as_list(items: object) -> list[Any]:
    """What a problem takes as a list, or as one item, or as None: its `bcs`, for example."""
    if items is None:
        return []
    return list(items) if isinstance(items, list | tuple) else [items]


class History:
    """A field that is known in advance and linear between `times`, such as a temperature.

    Row k of `values` is the `x.array` of a function on `space` at time k.

    Attributes:
        now: For use in UFL and in conditions: the field at the end of the step.
        before: The field at its start.
    """

    def __init__(self, space: fem.FunctionSpace, times: Any, values: Any) -> None:
        self.now, self.before = Tabulated(space), Tabulated(space)
        times, values = increasing(times, "a History's times"), as_numbers(values, "a History's values")
        if values.shape != (expected := (len(times), len(self.now.x.array))):
            raise InputError(f"a History's values have the shape {values.shape}, not {expected}")
        for each in (self.now, self.before):
            each.times, each.values, each.lagged = times, values, each is self.before
            # Whatever copies these values has lost the link to the time, and must not pass for zero.
            each.x.array[:] = np.nan
            _TABULATED[id(each)] = each

    def at(self, time: float) -> fem.Function:
        """The field at a fixed time."""
        function = Instant(self.now.function_space)
        time, _ = as_number(time, "the time of History.at")
        shares = [np.interp(time, self.now.times, row) for row in np.eye(len(self.now.times))]
        function.x.array[:] = shares @ self.now.values
        return function


@dataclass(frozen=True)
class PseudoTime:
    """Pseudo-transient continuation, for steady problems on which Newton's method alone diverges.

    Attributes:
        rate: The inverse of the local time step at a CFL number of one.
        positive: Expressions of u that one step may change by 30 % at most.
    """

    rate: Expr
    positive: Sequence[Expr] = ()


@dataclass(frozen=True)
class View:
    """How to draw a solution.

    Attributes:
        fields: Named UFL expressions. The report draws the first. The default is u.
        position: Where each point is drawn. The default is its coordinates.
        curves: For each list output to plot, the list output that is its abscissa.
        labels: Axis labels, with units, by the name of a parameter, an output, a field, or x, y and z.
    """

    fields: Mapping[str, Expr] = field(default_factory=dict)
    position: Expr = None
    curves: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Problem:
    """What `SteadyProblem` and `UnsteadyProblem` share."""

    F: Any
    u: Any
    bcs: Sequence[fem.DirichletBC | Dirichlet] = ()
    _: KW_ONLY
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    outputs: Mapping[str, Quantity] = field(default_factory=dict)
    norm: ufl.Form | str | None = None
    test_norm: ufl.Form | str | None = None
    training_set: Grid | Rows | None = None
    test_set: Grid | Rows | None = None
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    view: View = field(default_factory=View)
    nullspace: Sequence[fem.Function] = ()
    mesh_motion: Expr = None

    def __post_init__(self) -> None:
        # A History must outlive the function that builds the problem, and a DOLFINx condition lets it go.
        object.__setattr__(self, "_histories", [history_of(each) for each in as_list(self.bcs)])


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyProblem(Problem):
    """Find u with F(u; v) = 0 for every test function v. Solves start from the values that u holds.

    Attributes:
        F: The residual, a UFL form that is linear in its test function. For several unknowns, a list of
            forms, or one on a `ufl.MixedFunctionSpace`.
        u: The unknown, or a list of them.
        bcs: DOLFINx conditions, and `Dirichlet` ones.
        parameters: By name.
        outputs: By name: UFL functionals, `PointValues` and `Formula`s.
        norm: A bilinear form, or "euclidean", in which errors are measured. The default is L².
        test_norm: The same for test functions, which `fast` needs none of, and uses if it is given. The
            paper's strategies take H¹, H(curl) or H(div) by default, as fits the space.
        training_set: The parameters among which training chooses: a `Grid`, rows or columns.
        test_set: The parameters on which the error is measured.
        petsc_options: For the linear solver of the full-order model.
        view: What plots and ParaView files show.
        nullspace: Functions to which the solution is orthogonal in L². Each is on the space of an unknown.
        mesh_motion: The displacement of the mesh's nodes: a UFL vector of position, parameters and fixed
            functions.
        pseudo_time: A fallback for Newton's method.
    """

    pseudo_time: PseudoTime | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class UnsteadyProblem(Problem):
    """Find u with F(u; v) + Σ laws = 0 at the end of each time step. See also `SteadyProblem`.

    Attributes:
        times: The initial time, then the end of each step.
        previous: The function in F that stands for u at the start of the step. It holds the initial state.
            For several unknowns, a list, with None for those that have no past.
        time: The `fem.Constant` that stands for the end of the step.
        step: The one that stands for its length.
        laws: Materials with internal variables. F may be None if they are all there is.
        initial: The initial values of `previous` as a UFL expression of position and parameters; or a
            dictionary of those, for `previous` and the functions of `updates`.
        updates: After each step, each function takes its expression's value, all from the values before. An
            expression is a sum of u, `previous` and these functions, times scalars.
        signals: By name: inputs that may change from step to step.
        step_range: The shortest and the longest step that the model will be asked to take. Without it, only
            answers with the steps of `times` have estimates of their errors.
    """

    times: Any
    previous: Any = None
    time: fem.Constant | None = None
    step: fem.Constant | None = None
    laws: Sequence[Law] = ()
    initial: Any = None
    updates: Mapping[fem.Function, Expr] = field(default_factory=dict)
    signals: Mapping[str, Signal] = field(default_factory=dict)
    step_range: tuple[float, float] | None = None
