"""Outputs: integrals, values at points, and formulas of those. Full and reduced models share them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from romkit.kernels.exact import ExactTerm
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import Term

Total = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Integral:
    """The sum of `terms` over their entities. In a reduced model, an `exact` term may take their place."""

    terms: list[Term]
    exact: ExactTerm | None = None

    def evaluate(self, state: State, role: str = "value", total: Total = np.asarray) -> np.ndarray:
        """The value, (cases...); or with the role `tangent`, its derivative. `total` sums over ranks."""
        parts = [term.elements(state, role).sum(axis=(-2, -1)) for term in [*self.terms, self.exact] if term]
        return total(sum(parts, np.zeros(state.cases)))


@dataclass(frozen=True)
class Probes:
    """An expression at fixed points, which are the entities of the one term. `shape` is the result's."""

    terms: list[PointTerm]
    shape: list[int]

    def evaluate(self, state: State, role: str = "value", total: Total = np.asarray) -> np.ndarray:
        """The values, (cases..., *shape)."""
        (term,) = self.terms
        out = np.zeros((*state.cases, math.prod(self.shape) // term.size, term.size))
        out[..., term.entities, :] = term.values(state, role)[..., 0, :]
        return total(out).reshape((*state.cases, *self.shape))


@dataclass(frozen=True)
class Combination:
    """A formula, whose operands are the values of scalar outputs."""

    formula: PointTerm
    inputs: list["Output"]

    def evaluate(self, state: State, role: str = "value", total: Total = np.asarray) -> np.ndarray:
        """The value, (cases...)."""

        def operands(role: str) -> np.ndarray:
            values = [
                each.evaluate(state, role, total).reshape(*state.cases, 1, 1, 1) for each in self.inputs
            ]
            return np.concatenate(values, axis=-1)

        direction = operands(role) if role == "tangent" else None
        return self.formula.call(role, state.constants, operands("value"), direction)[..., 0, 0, 0]


Output = Integral | Probes | Combination


def terms_of(output: Output) -> list[Term]:
    """Every term of an output."""
    if isinstance(output, Combination):
        return [output.formula, *[term for each in output.inputs for term in terms_of(each)]]
    return list(output.terms)


@dataclass(frozen=True)
class ReducedOutputs:
    """Outputs on their sampled entities. `basis` maps coordinates to their local vector."""

    basis: np.ndarray
    items: dict[str, Output]

    def evaluate(self, state: State, role: str = "value") -> dict[str, np.ndarray]:
        """Every output, for a state that is given in coordinates."""
        local = state.expand(lambda coordinates: coordinates @ self.basis)
        return {name: output.evaluate(local, role) for name, output in self.items.items()}

    def at_start(self) -> "ReducedOutputs":
        """Those of the initial state, in which each law has its initial variables."""
        return replace(self, items={name: _at_start(each) for name, each in self.items.items()})


def _at_start(output: Output) -> Output:
    if isinstance(output, Combination):
        return replace(output, inputs=list(map(_at_start, output.inputs)))
    if isinstance(output, Probes):
        return output
    # Laws in files before format 8 have no such kernel.
    kernels = [{**e.kernels, "value": e.kernels.get("initial", e.kernels["value"])} for e in output.terms]
    return replace(output, terms=[replace(e, kernels=k) for e, k in zip(output.terms, kernels, strict=True)])
