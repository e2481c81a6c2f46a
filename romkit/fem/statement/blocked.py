"""Several unknowns, as the fields of a mixed one."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.mesh.blocks import Blocks
from romkit.fem.mesh.components import part_of
from romkit.fem.problem import Dirichlet, Expr, History, Problem, as_list, history_of
from romkit.fem.refusals import check_unknown
from romkit.fem.statement.subspaces import with_part
from romkit.fem.statement.substitution import Substitution
from romkit.fem.statement.vectors import WITH_UFL, as_expression_of
from romkit.fem.states import weights_in
from romkit.fem.terms.pointwise import as_expression


def with_one_unknown(problem: Problem) -> Problem:
    """For a problem whose `u` is a list."""
    return _Joining(problem).problem()


class _Joining:
    """`homes` has the mixed function and the block of each function that follows the solution."""

    def __init__(self, given: Any) -> None:
        self.given, self.unknowns = given, list(given.u)
        _check_unknowns(self.unknowns)
        self.blocks = Blocks([each.function_space for each in self.unknowns])
        self.homes: dict[Any, tuple[fem.Function, int]] = {}
        self._histories: list[History] = []
        self.u = self._joined(self.unknowns)
        self.previous = None if getattr(given, "previous", None) is None else self._previous()
        self._place_updated(getattr(given, "updates", {}))
        self.substitute = Substitution({k: ufl.split(whole)[i] for k, (whole, i) in self.homes.items()})

    def problem(self) -> Problem:
        given, view = self.given, self.given.view
        changes = {name: getattr(given, name) for name in WITH_UFL if hasattr(given, name)}
        changes |= {name: self._form(changes[name], name) for name in ("F", "norm", "test_norm")}
        if not view.fields:
            names = [each.name for each in self.unknowns]
            names = [
                f"u_{i}" if each == "f" or names.count(each) > 1 else each for i, each in enumerate(names)
            ]
            changes["view"] = dataclasses.replace(view, fields=dict(zip(names, self.unknowns, strict=True)))
        changes["bcs"] = list(map(self._condition, as_list(given.bcs)))
        changes = self.substitute(changes) | {"nullspace": list(map(self._null, as_list(given.nullspace)))}
        if hasattr(given, "times"):
            changes |= {"previous": self.previous, "initial": self._initial(), "updates": self._updates()}
        return dataclasses.replace(given, u=self.u, **changes)

    def _joined(self, functions: list[Any]) -> fem.Function:
        whole = self.blocks.joined(functions)
        for index, function in enumerate(functions):
            if function in self.homes:
                raise InputError("a function stands twice among the unknowns, `previous` and `updates`")
            if function is not None:
                self.homes[function] = (whole, index)
        return whole

    def _previous(self) -> fem.Function:
        """An unknown without a past starts from its own values."""
        pasts = self._pasts()
        whole = self._joined(pasts)
        for past, places in zip(pasts, self.blocks.places, strict=True):
            if past is None:
                whole.x.array[places] = self.u.x.array[places]
        return whole

    def _pasts(self) -> list[Any]:
        pasts = as_list(self.given.previous)
        fits = len(pasts) == len(self.unknowns) and all(
            past is None or getattr(past, "function_space", None) == space
            for past, space in zip(pasts, self.blocks.spaces, strict=False)
        )
        if not fits:
            raise InputError(
                "`previous` must list a function on the space of each unknown, or None in its place"
            )
        return pasts

    def _place_updated(self, updates: Mapping[Any, Expr]) -> None:
        """Two unknowns may share a space, so a function belongs to the block that its update reads."""
        waiting = dict(updates)
        while waiting:
            blocks = {function: self._blocks_in(each) for function, each in waiting.items()}
            function = max(waiting, key=lambda each: len(blocks[each]))
            space = getattr(function, "function_space", None)
            if len(blocks[function]) != 1 or self.blocks.spaces[index := blocks[function].pop()] != space:
                raise InputError("each function of `updates` must follow one unknown, and be on its space")
            self._joined([function if i == index else None for i in range(len(self.unknowns))])
            del waiting[function]

    def _blocks_in(self, expression: Expr) -> set[int]:
        functions = ufl.algorithms.extract_coefficients(as_expression(expression))
        return {self.homes[each][1] for each in functions if each in self.homes}

    def _updates(self) -> dict[fem.Function, Expr]:
        """The other fields of a function's mixed one are never read, and may follow the same rule."""
        found, wholes = {}, {each: whole for each, (whole, _) in self.homes.items()}
        for function, expression in self.given.updates.items():
            weights = weights_in(expression, function, list(wholes))
            found[wholes[function]] = sum(weight * wholes[each] for each, weight in weights.items())
        return found

    def _initial(self) -> dict[fem.Function, Expr] | None:
        given = self.given.initial
        if given is not None and not isinstance(given, Mapping):
            is_listed = isinstance(given, list | tuple) and len(given) == len(self.unknowns)
            if self.previous is None or not is_listed:
                raise InputError("with several unknowns, `initial` is a dictionary {function: expression}")
            given = {past: each for past, each in zip(self._pasts(), given, strict=True) if each is not None}
        found: dict[fem.Function, Expr] = {}
        for function, expression in (given or {}).items():
            whole, index = self.homes.get(function, (self.u, 0))
            if whole is self.u:
                raise InputError("`initial` names a function that is neither in `previous` nor in `updates`")
            part = self.blocks.space.sub(index)
            found[whole] = with_part(found.get(whole), whole, part, self.substitute(expression))
        return found or None

    def _form(self, given: Any, name: str) -> Any:
        """Its test and trial functions become fields of the mixed space's."""
        is_list, forms = isinstance(given, list | tuple), []
        if is_list and len(given) != len(self.unknowns):
            raise InputError(f"{name} has {len(given)} forms, for {len(self.unknowns)} unknowns")
        for place, form in enumerate(given if is_list else [given]):
            if isinstance(form, ufl.Form):
                # `form.arguments()` refuses a sum of forms with their own test functions.
                arguments = ufl.algorithms.extract_type(form, ufl.Argument)
                mapping = {each: self._argument(each, place if is_list else None, name) for each in arguments}
                forms.append(ufl.replace(form, mapping))
            elif not is_list:
                return given
            elif not (form is None or isinstance(form, ufl.ZeroBaseForm)):
                raise InputError(f"{name} must list UFL forms, not a {type(form).__name__}")
        return sum(forms) if forms else None

    def _argument(self, argument: ufl.Argument, place: int | None, name: str) -> Expr:
        spaces = [i for i, each in enumerate(self.blocks.spaces) if each == argument.ufl_function_space()]
        index = argument.part() if place is None else place
        index = spaces[0] if index is None and len(spaces) == 1 else index
        if index not in spaces:
            raise InputError(
                f"the test functions of {name} must be from the unknowns' spaces, in their order"
            )
        return ufl.split(ufl.Argument(self.blocks.space, argument.number()))[index]

    def _block_of(self, space: Any, what: str) -> int:
        if (index := self.blocks.holding(space)) is None:
            raise InputError(f"{what} is not on the space of an unknown, or on one of its subspaces")
        if self.blocks.spaces.count(self.blocks.spaces[index]) > 1:
            raise InputError(f"{what} is on a space that two unknowns share; give each its own, by V.clone()")
        return index

    def _condition(self, condition: Any) -> Any:
        if isinstance(condition, fem.DirichletBC):
            index = self._block_of(condition.function_space, "a Dirichlet condition")
            varying = [each.constant for each in self.given.parameters.values()]
            for name in ("time", "step"):
                varying += as_list(getattr(self.given, name, None))
            condition = as_expression_of(condition, varying, self.blocks.spaces[index])
            if isinstance(condition, fem.DirichletBC):
                return self._native(condition, index)
        if not isinstance(condition, Dirichlet):
            return condition
        if condition.space is None:
            raise InputError("with several unknowns, a romkit.Dirichlet needs its `space`")
        index = self._block_of(condition.space, "a romkit.Dirichlet")
        dofs = condition.positions(condition.space)
        space = part_of(self.blocks.space.sub(index), condition.space)
        return Dirichlet(condition.value, np.tile(self.blocks.places[index][dofs], (2, 1)), space)

    def _native(self, condition: fem.DirichletBC, index: int) -> fem.DirichletBC:
        places, history, source = self.blocks.places[index], history_of(condition), condition.g

        def values() -> np.ndarray:
            own, whole = np.zeros(len(places)), np.zeros(len(self.u.x.array))
            # Values off the condition tell data that vanish from their round-off.
            if hasattr(source, "x") and len(source.x.array) == len(own):
                own[:] = source.x.array
            condition.set(own)
            whole[places] = own
            return whole

        dofs = places[condition.dof_indices()[0]].astype(np.int32)
        if history is None:
            function = fem.Function(self.blocks.space, name=source.name if hasattr(source, "x") else "f")
            function.x.array[:] = values()
            return fem.dirichletbc(function, dofs)
        kept, rows = history.x.array.copy(), []
        for row in history.values:
            history.x.array[:] = row
            rows.append(values())
        history.x.array[:] = kept
        self._histories.append(whole := History(self.blocks.space, history.times, rows))
        return fem.dirichletbc(whole.before if history.lagged else whole.now, dofs)

    def _null(self, function: Any) -> fem.Function:
        space = getattr(function, "function_space", None)
        if space not in self.blocks.spaces:
            raise InputError("each function of `nullspace` must be on the space of an unknown")
        index = self._block_of(space, "a function of `nullspace`")
        return self.blocks.joined([function if i == index else None for i in range(len(self.unknowns))])


def _check_unknowns(unknowns: list[Any]) -> None:
    for each in unknowns:
        check_unknown(each)
        if each.function_space.mesh.ufl_domain() != unknowns[0].function_space.mesh.ufl_domain():
            raise InputError("the unknowns are on several meshes; romkit takes one mesh")
