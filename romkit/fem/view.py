"""Compiles a problem's view."""

import math

import ufl

from romkit.errors import InputError
from romkit.fem.problem import View
from romkit.fem.terms.pointwise import Pointwise, as_expression, components
from romkit.fem.terms.symbols import Symbols


class Drawing:
    """A `View`, compiled: the position, then each field. `sizes` has the components of each."""

    def __init__(self, view: View, symbols: Symbols) -> None:
        u, name = symbols.u, "u" if symbols.u.name == "f" else symbols.u.name
        parts = (
            {f"{name}_{index}": part for index, part in enumerate(ufl.split(u))}
            if u.ufl_element().is_mixed
            else {name: u}
        )
        fields = dict(view.fields) or parts
        position = components(ufl.SpatialCoordinate(symbols.mesh) if view.position is None else view.position)
        if len(position) > 3:
            raise InputError(f"the view's position has {len(position)} components; it takes up to 3")
        if not all(isinstance(each, str) for each in fields):
            raise InputError("the names of the view's fields must be text")
        self.pointwise = Pointwise(
            symbols, [components(*position, *[0.0] * (3 - len(position)), *fields.values())]
        )
        self.sizes = {name: math.prod(as_expression(each).ufl_shape) for name, each in fields.items()}
