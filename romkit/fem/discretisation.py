"""A problem on its mesh: its terms, conditions and outputs."""

import copy
import functools
from collections.abc import Iterator
from typing import Self

import numpy as np

from romkit.errors import InputError
from romkit.fem.dirichlet import Conditions
from romkit.fem.mesh.components import Components
from romkit.fem.mesh.entities import Entities
from romkit.fem.motion.nodes import Motion
from romkit.fem.outputs import compile_output
from romkit.fem.problem import MATERIAL, Problem, Signal, UnsteadyProblem
from romkit.fem.statement.plain import plain_problem
from romkit.fem.states import States
from romkit.fem.terms.forms import form_terms
from romkit.fem.terms.laws import law_term
from romkit.fem.terms.symbols import Symbols
from romkit.fem.view import Drawing
from romkit.kernels.compiler import prepare
from romkit.kernels.forms import FormTerm, assemble
from romkit.kernels.inputs import State
from romkit.kernels.subsets import Term
from romkit.linalg.inner import total
from romkit.online.parameters import Box, Range
from romkit.online.readout.outputs import terms_of


class Discretisation:
    """Evaluates a problem's residual, and solves nothing. Every method is collective on `comm`.

    Attributes:
        problem: The given one, with a single unknown and scalar parameters, of which signals are the last.
        initial: The owned vector that solves start from.
        in_residual: The constants and fixed functions that forms and laws hold.
        in_equations: Those, and the ones of conditions, updates and initial values.
        in_outputs: Those that only outputs hold.
    """

    def __init__(self, problem: Problem) -> None:
        given, problem = problem, plain_problem(problem)
        inputs = {**given.parameters, **getattr(given, "signals", {})}
        self.problem, self.symbols = problem, Symbols(problem)
        self.layout, self.mesh, self.comm = self.symbols.layout, self.symbols.mesh, self.symbols.mesh.comm
        self.box = Box(
            [Range(k, _bound(p.low), _bound(p.high), bool(p.log)) for k, p in problem.parameters.items()],
            {k: list(p.constant.ufl_shape) for k, p in inputs.items() if p.constant.ufl_shape},
            len(self.symbols.signals),
        )
        if problem.mesh_motion is not None:
            self.symbols.motion = Motion(problem.mesh_motion, self.symbols)
        self.forms = [] if problem.F is None else form_terms(problem.F, self.symbols)
        self.laws = [law_term(law, self.symbols) for law in getattr(problem, "laws", ())]
        self.in_residual = frozenset(self.symbols.used)
        self.conditions = Conditions(problem.bcs, self.symbols)
        if isinstance(problem, UnsteadyProblem):
            self.states = States(problem, self.symbols)
        self.in_equations = frozenset(self.symbols.used)
        self.outputs = {k: compile_output(k, item, self.symbols) for k, item in problem.outputs.items()}
        self.in_outputs = frozenset(self.symbols.used) - self.in_equations
        for name, parameter in problem.parameters.items():
            if parameter.constant not in self.symbols.used and isinstance(parameter, Signal):
                raise InputError(f"no form, law, condition or output uses the signal {name!r}")
            if parameter.constant not in self.symbols.used:
                raise InputError(
                    f"no form, condition or output uses the parameter {name!r}. An interpolated function "
                    "has lost its link to a parameter: keep the UFL expression, in romkit.Dirichlet for "
                    f"data, in `initial` or in `mesh_motion`. For a material, write {MATERIAL}"
                )
        self.drawing = Drawing(problem.view, self.symbols)
        start = problem.u if self.symbols.previous is None else self.symbols.previous
        self.initial = start.x.array[: self.layout.owned].copy()
        self.components = Components(self.layout)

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

    @property
    def terms(self) -> list[Term]:
        """Those of the residual."""
        return [*self.forms, *self.laws]

    @functools.cached_property
    def entities(self) -> Entities:
        """The entities of the residual."""
        return Entities.of(self.mesh, self.terms)

    def with_forms(self, forms: list[FormTerm]) -> Self:
        """The same problem with only these integrals, and the laws, in its residual."""
        part = copy.copy(self)
        part.forms = forms
        vars(part).pop("entities", None)
        return part

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the ranks."""
        return total(self.comm, values)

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

    def element_residuals(self, state: State) -> Iterator[tuple[Term, np.ndarray]]:
        """Each term with its element vectors, (cases, E, width), at a state of owned vectors."""
        state = state.expand(self.layout.local)
        for term in self.forms:
            yield term, term.elements(state)
        for law in self.laws:
            yield law, law.forces(law.values(state))

    def output_terms(self) -> list[Term]:
        """The terms of all outputs."""
        return [term for output in self.outputs.values() for term in terms_of(output)]

    def compile(self, *roles: str) -> None:
        """Generate and compile kernels ahead of their use. Each rank starts at another one."""
        work = [(t, role) for t in self.terms for role in roles if role in t.kernels]
        work += [(term, "value") for term in self.output_terms() if "value" in roles]
        rank, size = self.comm.rank, self.comm.size
        order = sorted(range(len(work)), key=lambda index: (index - rank) % size)
        prepare(work[index][0].kernels[work[index][1]] for index in order)


def _bound(value: float) -> float:
    """A bound in single precision means the decimal number that it prints as."""
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else float(value)
