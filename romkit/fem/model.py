"""The full-order model of a problem: its terms, conditions, norms and outputs."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from romkit.errors import InputError
from romkit.fem.components import Components
from romkit.fem.direct import Direct
from romkit.fem.dirichlet import Conditions
from romkit.fem.entities import Entities, select
from romkit.fem.forms import form_terms
from romkit.fem.laws import law_term
from romkit.fem.matrix import Assembler
from romkit.fem.norms import Norm, energy_form, mass_form
from romkit.fem.outputs import compile_output, terms_of
from romkit.fem.problem import Problem
from romkit.fem.refusals import check_problem
from romkit.fem.symbols import Symbols
from romkit.fem.view import Drawing
from romkit.kernels.compiler import prepare
from romkit.kernels.forms import assemble
from romkit.kernels.inputs import State
from romkit.linalg.inner import total
from romkit.online.parameters import Box, Range

TOLERANCE = 1e-10


@dataclass(frozen=True)
class Snapshot:
    """One converged full-order solve.

    Attributes:
        mu: The parameters.
        rows: Owned vectors, (K, N): u at the end of each step. A steady solve has u, then maybe its
            derivative by each unit coordinate of the parameters.
        times: The end of each step. A steady solve has the one time 0.
        cost: `seconds`, `iterations` and `factorisations`. Training adds `tol` and `ranks`, and `new`
            unless the solve was read from a checkpoint. A steady solve from a guess has `warm_seconds`,
            without its derivatives.
    """

    mu: np.ndarray
    rows: np.ndarray
    times: np.ndarray
    cost: dict[str, float]

    @property
    def solution(self) -> np.ndarray:
        """The rows that are u."""
        return self.rows[: len(self.times)]


class FullModel:
    """What steady and unsteady models share. Every method is collective on `comm`.

    Attributes:
        initial: The owned vector that solves start from.
        in_equations: The constants and fixed functions that forms, laws and conditions hold.
        in_outputs: Those that only outputs hold.
    """

    def __init__(self, problem: Problem, petsc_options: Mapping[str, Any] | None = None) -> None:
        check_problem(problem)
        self.problem, self.symbols = problem, Symbols(problem)
        self.layout, self.mesh, self.comm = self.symbols.layout, self.symbols.mesh, self.symbols.mesh.comm
        self.box = Box(
            [Range(k, _bound(p.low), _bound(p.high), bool(p.log)) for k, p in problem.parameters.items()]
        )
        self.forms = [] if problem.F is None else form_terms(problem.F, self.symbols)
        self.laws = [law_term(law, self.symbols) for law in getattr(problem, "laws", ())]
        self.conditions = Conditions(problem.bcs, self.symbols)
        self.in_equations = frozenset(self.symbols.used)
        self.outputs = {k: compile_output(k, item, self.symbols) for k, item in problem.outputs.items()}
        self.in_outputs = frozenset(self.symbols.used) - self.in_equations
        for name, parameter in problem.parameters.items():
            if parameter.constant not in self.symbols.used:
                raise InputError(
                    f"no form, condition or output uses the parameter {name!r}. An interpolated function "
                    "has lost its link to a parameter: keep the UFL expression, in romkit.Dirichlet for data"
                )
        self.drawing, fixed = Drawing(problem.view, self.symbols), self.conditions.fixed
        self.norm = Norm(
            "norm", _default(problem.norm, lambda: mass_form(self.symbols.space)), self.symbols, fixed
        )
        self.test_norm = Norm("test_norm", _default(problem.test_norm, self._energy), self.symbols, fixed)
        start = problem.u if self.symbols.previous is None else self.symbols.previous
        self.initial = start.x.array[: self.layout.owned].copy()
        self.components = Components(self.layout)
        self.assembler = Assembler(self.layout.size)
        self.direct = Direct(
            self.layout, self.components, fixed, {**problem.petsc_options, **(petsc_options or {})}
        )

    @property
    def template(self) -> np.ndarray:
        """The problem's constants."""
        return self.symbols.template

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self.mesh.topology.index_map(self.mesh.topology.dim).size_global

    @property
    def unknowns(self) -> int:
        """The number of unknowns on all ranks."""
        return self.symbols.space.dofmap.index_map.size_global * self.symbols.space.dofmap.index_map_bs

    @functools.cached_property
    def entities(self) -> Entities:
        """The entities of the residual."""
        return Entities.of(self.mesh, [*self.forms, *self.laws])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the ranks."""
        return total(self.comm, values)

    def state(self, snapshot: Snapshot) -> State:
        """A solution as a state of owned vectors, with one case for each step."""
        raise NotImplementedError

    def reported(self) -> tuple[np.ndarray, np.ndarray]:
        """The times at which solutions are reported, and the weight of each in an error."""
        return np.zeros(1), np.ones(1)

    def residuals(self, state: State, role: str = "value") -> np.ndarray:
        """R, or another kernel's sum, for each case of a state of owned vectors.

        With laws, the cases are the steps of a trajectory, which sets the internal variables.
        """
        state = state.expand(self.layout.local)
        out = assemble(self.forms, state, role)
        for law in self.laws:
            for row, stress in zip(out, law.values(state), strict=True):
                law.add_to(row, stress)
        out = self.layout.collect(out)
        out[..., self.conditions.fixed] = 0.0
        return out

    def release(self) -> None:
        """Free the Jacobian and its factors."""
        self.direct.release()
        self.assembler = Assembler(self.layout.size)

    def evaluate(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """Every output, with a first axis of steps."""
        state = self.state(snapshot).expand(self.layout.local)
        return {name: output.evaluate(state, "value", self.total) for name, output in self.outputs.items()}

    def element_residuals(self, state: State) -> Iterator[tuple[Any, np.ndarray]]:
        """Each term with its element vectors, (cases, E, width), at a state of owned vectors."""
        state = state.expand(self.layout.local)
        for term in self.forms:
            yield term, term.elements(state)
        for law in self.laws:
            yield law, law.forces(law.values(state))

    def output_terms(self) -> list[Any]:
        """The terms of all outputs."""
        return [term for output in self.outputs.values() for term in terms_of(output)]

    def compile(self, *roles: str) -> None:
        """Generate and compile kernels ahead of their use. Each rank starts at another one."""
        terms: list[Any] = [*self.forms, *self.laws]
        work = [(t, role) for t in terms for role in roles if role in t.kernels]
        work += [(term, "value") for term in self.output_terms() if "value" in roles]
        rank, size = self.comm.rank, self.comm.size
        order = sorted(range(len(work)), key=lambda index: (index - rank) % size)
        prepare(work[index][0].kernels[work[index][1]] for index in order)

    def _energy(self) -> ufl.Form:
        volume = self.total(select(self.mesh, "cell").quadrature(2)[1].sum())
        jumps = self.problem.F is not None and bool(self.problem.F.integrals_by_type("interior_facet"))
        return energy_form(self.symbols.space, float(volume) ** (1 / self.mesh.topology.dim), jumps)


def _bound(value: Any) -> float:
    """A bound in single precision means the decimal number that it prints as."""
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else float(value)


def _default(given: Any, make: Any) -> Any:
    return make() if given is None else given
