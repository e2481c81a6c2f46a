"""Dirichlet data as a function of the parameters and the time."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.expand_indices import expand_indices

from romkit.errors import InputError
from romkit.fem.mesh.components import part_of
from romkit.fem.mesh.layout import cell_dofs
from romkit.fem.problem import Dirichlet, Expr, Tabulated, as_list, history_of
from romkit.fem.separation import Separation
from romkit.fem.terms.codegen import placeholder
from romkit.fem.terms.offsets import ONE, Offsets
from romkit.fem.terms.pointwise import Pointwise, as_expression, components, lone_term
from romkit.fem.terms.symbols import Symbols, pack
from romkit.kernels.inputs import STEP, State
from romkit.kernels.points import PointTerm


@dataclass(frozen=True)
class Moving:
    """A part of the data that is a factor c(μ, t) times a shape that varies too, such as sin(μx).

    Attributes:
        shape: The shape, a scalar at some points.
        whole: Its product with the factor, at the same points.
        switches: There, values that change their sign where the shape takes another branch.
        spread: From a value at each of those points to an owned vector.
    """

    shape: PointTerm
    whole: PointTerm
    switches: PointTerm | None
    spread: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Separated:
    """The data as a sum of owned vectors, each times a coefficient, and of `moving` parts.

    Attributes:
        direct: The vectors whose coefficient is the time or a parameter, by its place among the
            constants. The one for None has the coefficient 1.
        factors: The coefficients of the other `vectors`, if there are any.
    """

    direct: dict[int | None, np.ndarray]
    factors: PointTerm | None
    vectors: list[np.ndarray]
    moving: list[Moving]


class Conditions:
    """The conditions of a problem. Where two overlap, the later one holds, as in DOLFINx.

    Attributes:
        fixed: The mask of the owned unknowns that have data.
        counts: How many of this rank's unknowns each condition holds.
        terms: The expressions that the data are interpolated from.
    """

    def __init__(self, conditions: object, symbols: Symbols) -> None:
        self.symbols, self.layout = symbols, symbols.layout
        self.parts = [_part(each, symbols) for each in as_list(conditions)]
        self.terms = [part.term for part in self.parts if not isinstance(part, Native)]
        self._holder = np.full(len(self.layout.numbers), -1)
        for index, part in enumerate(self.parts):
            self._holder[part.dofs] = index
        self.fixed = self._holder[: self.layout.owned] >= 0
        self.counts = [len(part.dofs) for part in self.parts]

    def values(self, constants: np.ndarray) -> np.ndarray:
        """An owned vector that holds the data, and zero elsewhere."""
        out = np.zeros(len(self.layout.numbers))
        for part in self.parts:
            out[part.dofs] = part.values(constants)
        return out[: self.layout.owned]

    def separated(self) -> Separated:
        """The data, taken apart."""
        symbols, moving, sums = self.symbols, [], dict[Expr, np.ndarray]()
        for index, part in enumerate(self.parts):
            for piece in part.pieces(functools.partial(self._owned, index)):
                if isinstance(piece, Moving):
                    moving.append(piece)
                else:
                    sums[piece[0]] = sums.get(piece[0], 0.0) + piece[1]
        sums = {factor: each for factor, each in sums.items() if symbols.mesh.comm.allreduce(int(each.any()))}
        direct: dict[int | None, np.ndarray] = {None: sums.pop(ONE)} if ONE in sums else {}
        for factor in [each for each in sums if symbols.varies(each)]:
            if (slot := symbols.sources[factor][1]) != STEP:
                direct[slot] = sums.pop(factor)
        factors = lone_term(Pointwise(symbols, [list(sums)])) if sums else None
        return Separated(direct, factors, list(sums.values()), moving)

    def _owned(self, index: int, values: np.ndarray | float) -> np.ndarray:
        """The owned vector with `values` on a condition's unknowns, except where a later one holds."""
        out = np.zeros(len(self.layout.numbers))
        out[self.parts[index].dofs] = values
        return np.where(self._holder == index, out, 0.0)[: self.layout.owned]


Owned = Callable[[np.ndarray | float], np.ndarray]
Piece = tuple[Expr, np.ndarray] | Moving


def _part(condition: object, symbols: Symbols) -> "Native | Recorded | Interpolated":
    if isinstance(condition, Dirichlet):
        return Interpolated(condition, symbols)
    if not isinstance(condition, fem.DirichletBC):
        raise InputError(f"bcs holds a {type(condition).__name__}; use fem.dirichletbc or romkit.Dirichlet")
    if not symbols.space._cpp_object.contains(_cpp(condition.function_space)):
        raise InputError("a Dirichlet condition is not on the unknown's space, or on one of its subspaces")
    history = history_of(condition)
    if symbols.mesh.comm.allreduce(int(history is None)):
        history = None
    return Native(condition, symbols) if history is None else Recorded(condition, history, symbols)


class Native:
    """A DOLFINx condition: `fixed` values, or a `constant` that is a parameter, the time or the step.

    Attributes:
        function: The name of the function that the values are from, if they are.
        largest: That function's largest magnitude on this rank, off the condition too.
    """

    def __init__(self, condition: fem.DirichletBC, symbols: Symbols) -> None:
        self.dofs, self.fixed = condition.dof_indices()[0], _read(condition, symbols)
        self.function = condition.g.name if hasattr(condition.g, "x") else None
        self.largest = 0.0 if self.function is None else float(np.abs(condition.g.x.array).max(initial=0.0))
        self.constant, self.slot = None, 0
        for constant, (_, slot) in list(symbols.sources.items()):
            if symbols.varies(constant) and _cpp(condition.g) is _cpp(constant):
                symbols.register([constant])
                self.constant, self.slot = constant, slot
        if self.constant is None and symbols.mesh.comm.allreduce(int(not np.isfinite(self.fixed).all())):
            raise InputError(
                "a DOLFINx Dirichlet condition has values that are not finite. If they are from a History, "
                "give its `now` itself, and keep the History in a variable until the problem is made"
            )

    def values(self, constants: np.ndarray) -> np.ndarray:
        return self.fixed if self.constant is None else constants[self.slot]

    def pieces(self, owned: Owned) -> Iterator[Piece]:
        yield (ONE, owned(self.fixed)) if self.constant is None else (self.constant, owned(1.0))


class Recorded:
    """A DOLFINx condition whose function is part of a `History`. Each unknown is an entity of `term`."""

    def __init__(self, condition: fem.DirichletBC, history: Tabulated, symbols: Symbols) -> None:
        self.dofs, kept, table = condition.dof_indices()[0], history.x.array.copy(), []
        for row in symbols.values(history):
            history.x.array[:] = row
            table.append(_read(condition, symbols))
        history.x.array[:] = kept
        count, value = len(self.dofs), placeholder(symbols.domain)
        kernels = Pointwise(symbols, [[value]], {value: ("data", 0)}).kernels()
        data, timeline = pack([(history, np.array(table)[..., None, None])], (count, 1))
        weights, operator = np.ones((count, 1)), np.empty((count, 1, 0, 0))
        self.term = PointTerm(kernels, 1, np.arange(count), weights, None, operator, data, timeline)

    def values(self, constants: np.ndarray) -> np.ndarray:
        return self.term.data_at(constants).ravel()

    def pieces(self, owned: Owned) -> Iterator[Piece]:
        yield Moving(self.term, self.term, None, owned)


class Interpolated:
    """A UFL expression, interpolated in the cells that touch the condition."""

    def __init__(self, condition: Dirichlet, symbols: Symbols) -> None:
        space = symbols.space if condition.space is None else condition.space
        if not symbols.space._cpp_object.contains(space._cpp_object):
            raise InputError("a romkit.Dirichlet's space must be the unknown's, or one of its subspaces")
        if space.ufl_element().is_mixed:
            raise InputError(
                "a romkit.Dirichlet holds one field of a mixed space; pass W.sub(i) as its space"
            )
        if (shape := as_expression(condition.value).ufl_shape) != tuple(space.value_shape):
            raise InputError(f"a romkit.Dirichlet's value has the shape {shape}, not {space.value_shape}")
        element = space.ufl_element()
        is_mapped = element.pullback != ufl.identity_pullback and not element.is_symmetric
        if symbols.motion is not None and is_mapped:
            raise InputError(
                "on a mesh that moves, an expression cannot be interpolated into H(div) or H(curl); "
                "impose it weakly, or give fixed values to fem.dirichletbc"
            )
        self.dofs = condition.positions(space)
        self.cells = np.flatnonzero(np.isin(cell_dofs(space), self.dofs).any(1)).astype(np.int32)
        self.whole = fem.Function(symbols.space)
        self.function = part_of(self.whole, space)
        self.pointwise = Pointwise(symbols, [components(condition.value)])
        if self.pointwise.operands or self.pointwise.pasts:
            raise InputError("a romkit.Dirichlet's value cannot depend on u")
        self.term = self.pointwise.term(self.cells, space.element.interpolation_points[None])
        self.values(symbols.template)

    def values(self, constants: np.ndarray) -> np.ndarray:
        return self._interpolate(self.term.values(State(constants, np.empty(0))).reshape(-1, self.term.size))

    def pieces(self, owned: Owned) -> Iterator[Piece]:
        symbols, data = self.pointwise.symbols, self.pointwise.fixed
        recorded = [each for (terminal, _), each in data.items() if isinstance(terminal, Tabulated)]
        separation = Separation(
            [*filter(symbols.varies, symbols.sources), *recorded], data.values(), Offsets(symbols)
        )

        def spread(component: int, values: np.ndarray) -> np.ndarray:
            columns = np.zeros((values.size, self.term.size))
            columns[:, component] = values.ravel()
            return owned(self._interpolate(columns))

        still = []
        for component, entry in enumerate(components(self.pointwise.vectors[0])):
            for (factor, moving), shape in separation.pieces(expand_indices(entry)).items():
                if moving:
                    switches = separation.switches(shape)
                    terms = (self._term([shape]), self._term([factor * shape]))
                    place = functools.partial(spread, component)
                    yield Moving(*terms, self._term(switches) if switches else None, place)
                else:
                    still.append((factor, component, shape))
        if still:
            values = self._term([shape for _, _, shape in still]).values(State(symbols.template, np.empty(0)))
            for index, (factor, component, _) in enumerate(still):
                yield factor, spread(component, values[..., index])

    def _term(self, entries: list[Expr]) -> PointTerm:
        """Other expressions of the same data, at the same points."""
        inputs = {each: self.pointwise.sources[each] for each in self.pointwise.fixed.values()}
        kernels = Pointwise(self.pointwise.symbols, [entries], inputs).kernels()
        return dataclasses.replace(self.term, kernels=kernels, size=len(entries), dofs=None)

    def _interpolate(self, values: np.ndarray) -> np.ndarray:
        self.function.interpolate(lambda _: np.ascontiguousarray(values.T), self.cells)
        return self.whole.x.array[self.dofs]


def _read(condition: fem.DirichletBC, symbols: Symbols) -> np.ndarray:
    array = np.zeros(len(symbols.layout.numbers))
    condition.set(array)
    return array[condition.dof_indices()[0]]


def _cpp(item: Any) -> Any:
    return getattr(item, "_cpp_object", item)
