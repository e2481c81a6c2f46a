"""Problems that romkit cannot reduce."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.problem import Parameter, Problem, Signal, View


def check_unknown(u: Any) -> None:
    """Refuse a function that cannot be solved for."""
    if isinstance(u, ufl.Argument):
        raise InputError(
            "the unknown must be a fem.Function. For a == L, make one and pass ufl.action(a, u) - L"
        )
    if not isinstance(u, fem.Function) or u.function_space.component():
        raise InputError(
            "the unknown must be one whole fem.Function; for several fields, pass a list of functions, "
            "or use a mixed element"
        )
    if u.x.array.dtype.kind == "c":
        raise InputError(
            f"romkit works in real double precision; the unknown is {u.x.array.dtype}. Solve for its real "
            "and imaginary parts, as examples/helmholtz.py does"
        )
    if u.x.array.dtype != np.float64 or u.function_space.mesh.geometry.x.dtype != np.float64:
        raise InputError(f"romkit works in real double precision; the unknown is {u.x.array.dtype}")
    if u.function_space.mesh.basix_cell().name in ("prism", "pyramid"):
        raise InputError(f"romkit cannot reduce forms on {u.function_space.mesh.basix_cell().name} cells")


def check_problem(problem: Problem) -> None:
    """Refuse, by name, what cannot be reduced in a problem with one unknown."""
    u, form = problem.u, problem.F
    check_unknown(u)
    laws, previous = getattr(problem, "laws", ()), getattr(problem, "previous", None)
    if form is not None or not laws:
        if not isinstance(form, ufl.Form):
            hint = "; a list of forms needs a list of unknowns" * isinstance(form, list | tuple)
            raise InputError(f"the residual must be one UFL form, not a {type(form).__name__}{hint}")
        if len(form.arguments()) != 1:
            raise InputError(
                f"the residual has {len(form.arguments())} arguments; it needs a test function and no "
                "trial function. For a == L, pass ufl.action(a, u) - L"
            )
        if form.arguments()[0].ufl_function_space() != u.function_space:
            raise InputError("the residual's test function is not from the unknown's space")
        if u not in form.coefficients() and not laws:
            raise InputError("the residual does not depend on the unknown; for its fields, use ufl.split(u)")
        if ufl.algorithms.extract_type(form, ufl.classes.ComplexValue):
            raise InputError(
                "the residual holds a complex number, and romkit works in real ones. Solve for the real and "
                "imaginary parts, as examples/helmholtz.py does"
            )
    if previous is not None and (
        previous is u or getattr(previous, "function_space", None) != u.function_space
    ):
        raise InputError("`previous` must be another function on the unknown's space")
    updates = getattr(problem, "updates", {})
    if not isinstance(updates, Mapping) or any(
        each is u or each is previous or getattr(each, "function_space", None) != u.function_space
        for each in updates
    ):
        raise InputError(
            "`updates` must map functions on the unknown's space to expressions. Leave u and `previous` out: "
            "romkit sets those"
        )


def check_signals(parameters: Mapping[str, Any], signals: Any) -> None:
    """Refuse signals that are mixed up with the parameters."""
    if not isinstance(signals, Mapping):
        raise InputError("`signals` must be a dictionary from names to romkit.Signal(constant, low, high)")
    for name, signal in signals.items():
        if not isinstance(name, str) or not isinstance(signal, Signal):
            raise InputError(f"the signal {name!r} must be a romkit.Signal(constant, low, high)")
        if name in parameters or name == "time":
            raise InputError(f"the signal {name!r} needs a name of its own")
    for name, parameter in parameters.items():
        if isinstance(parameter, Signal):
            raise InputError(f"the signal {name!r} belongs in the `signals` of a romkit.UnsteadyProblem")


def check_names(problem: Problem) -> None:
    """The same for what does not depend on the unknowns."""
    _check_clock(problem)
    if not isinstance(problem.view, View):
        raise InputError(f"the view must be a romkit.View, not a {type(problem.view).__name__}")
    for name, parameter in problem.parameters.items():
        if not isinstance(name, str) or not isinstance(parameter, Parameter):
            raise InputError(f"the parameter {name!r} must be a romkit.Parameter(constant, low, high)")
        if sum(each.constant is parameter.constant for each in problem.parameters.values()) > 1:
            raise InputError(f"the parameter {name!r} shares its constant with another")
    for name in problem.outputs:
        if (
            not isinstance(name, str)
            or name in problem.parameters
            or (name == "time" and hasattr(problem, "times"))
        ):
            raise InputError(f"the output {name!r} needs a name of its own")


def _check_clock(problem: Problem) -> None:
    taken = [each.constant for each in problem.parameters.values() if isinstance(each, Parameter)]
    for name in ("time", "step"):
        if (constant := getattr(problem, name, None)) is None:
            continue
        if not isinstance(constant, fem.Constant) or constant.ufl_shape:
            raise InputError(f"`{name}` must be the scalar fem.Constant that stands for it in the forms")
        if any(constant is each for each in taken):
            raise InputError(f"`{name}` needs a constant of its own, since romkit sets it at each step")
        taken.append(constant)
