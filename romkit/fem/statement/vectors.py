"""Vector and tensor parameters, as a scalar one for each component."""

import dataclasses
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.mesh.components import part_of
from romkit.fem.problem import Dirichlet, Problem, as_list
from romkit.fem.statement.substitution import Substitution
from romkit.online.parameters import component_name

# The fields of a problem that may hold UFL.
WITH_UFL = (
    "F",
    "outputs",
    "norm",
    "test_norm",
    "view",
    "mesh_motion",
    "pseudo_time",
    "laws",
    "initial",
    "updates",
)


def with_scalar_parameters(problem: Problem) -> Problem:
    """For a problem with one unknown."""
    space, parameters, mapping = problem.u.function_space, {}, {}
    for name, parameter in problem.parameters.items():
        constant, parts = parameter.constant, np.empty(parameter.constant.ufl_shape, dtype=object)
        for index, bounds in parameter.components().items():
            if (own := component_name(name, index)) in parameters:
                raise InputError(f"two parameters have the name {own!r}")
            parts[index] = fem.Constant(space.mesh, float(constant.value[index])) if index else constant
            parameters[own] = type(parameter)(parts[index], *bounds)
        if constant.ufl_shape:
            mapping[constant] = ufl.as_tensor(parts.tolist())
    if not mapping:
        return problem
    substitute = Substitution(mapping)
    conditions = [as_expression_of(each, list(mapping), space) for each in as_list(problem.bcs)]
    changes = {name: substitute(getattr(problem, name)) for name in WITH_UFL if hasattr(problem, name)}
    return dataclasses.replace(problem, parameters=parameters, bcs=substitute(conditions), **changes)


def as_expression_of(condition: Any, constants: list[fem.Constant], space: fem.FunctionSpace) -> Any:
    """A DOLFINx condition on one of `constants` and within `space` as a `Dirichlet`. Any other stays."""
    if not isinstance(condition, fem.DirichletBC):
        return condition
    value, own = (getattr(each, "_cpp_object", each) for each in (condition.g, condition.function_space))
    constant = next((each for each in constants if each._cpp_object is value), None)
    if constant is None or not space._cpp_object.contains(own):
        return condition
    return Dirichlet(constant, np.tile(condition.dof_indices()[0], (2, 1)), part_of(space, own))
