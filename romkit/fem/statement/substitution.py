"""Puts expressions in the place of some functions and constants, all through a problem."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import ufl

from romkit.fem.problem import (
    Dirichlet,
    Expr,
    Formula,
    Law,
    LawIntegral,
    PointValues,
    PseudoTime,
    Response,
    View,
)

_HOLDERS = (Dirichlet, PointValues, Law, LawIntegral, Response, PseudoTime, View)


class Substitution:
    """What is no UFL, and holds none, stays as it is: a later check names any mistake in it."""

    def __init__(self, mapping: Mapping[Any, Expr]) -> None:
        self.mapping = dict(mapping)

    def __call__(self, item: Any) -> Any:
        if isinstance(item, ufl.Form | ufl.classes.Expr):
            return ufl.replace(item, self.mapping)
        if isinstance(item, list | tuple):
            return list(map(self, item))
        if isinstance(item, Mapping):
            return {key: self(each) for key, each in item.items()}
        if isinstance(item, Formula):
            return Formula(self._after(item.function), *map(self, item.inputs))
        if isinstance(item, _HOLDERS):
            changes = {each.name: self(getattr(item, each.name)) for each in dataclasses.fields(item)}
            for name in changes.keys() & {"response", "quantity"}:
                changes[name] = self._after(changes[name])
            return dataclasses.replace(item, **changes)
        return item

    def _after(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: self(function(*arguments))
