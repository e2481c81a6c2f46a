"""The full-order model of a problem: its discretisation, with norms and a linear solver."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from romkit.fem.discretisation import Discretisation
from romkit.fem.mesh.entities import select
from romkit.fem.problem import Problem
from romkit.full.bordered import Bordered
from romkit.full.direct import Direct
from romkit.full.matrix import Assembler
from romkit.full.norms import Norm, energy_form, mass_form
from romkit.full.nullspace import Nullspace
from romkit.kernels.inputs import State
from romkit.online.course import Course
from romkit.online.parameters import constants_at

TOLERANCE = 1e-10


@dataclass(frozen=True)
class Cost:
    """What a solve took.

    Attributes:
        seconds: Wall-clock time.
        iterations: Back-substitutions.
        factorisations: Of the Jacobian.
        tol: The relative error that was asked for.
        ranks: How many shared the solve.
        warm_seconds: The time of a steady solve that had a guess, without its derivatives.
        stored: Whether an earlier run did the solve, and this one only read it.
    """

    seconds: float
    iterations: int
    factorisations: int
    tol: float
    ranks: int
    warm_seconds: float | None = None
    stored: bool = False


@dataclass(frozen=True)
class Snapshot:
    """One converged full-order solve.

    Attributes:
        mu: The parameters.
        rows: Owned vectors, (K, N): u at the end of each step. A steady solve has u, then maybe its
            derivative by each unit coordinate of the parameters.
        times: The end of each step. A steady solve has the one time 0.
        course: That of a trajectory whose signals were given.
    """

    mu: np.ndarray
    rows: np.ndarray
    times: np.ndarray
    cost: Cost
    course: Course | None = None

    @property
    def solution(self) -> np.ndarray:
        """The rows that are u."""
        return self.rows[: len(self.times)]


class FullModel(Discretisation):
    """What steady and unsteady models share.

    Attributes:
        on_groups: May take over the tasks of `solve_transposed`, or decline with None.
    """

    on_groups: Callable[[Sequence[Any]], Iterator[np.ndarray | None] | None] | None = None

    def __init__(self, problem: Problem, petsc_options: Mapping[str, object] | None = None) -> None:
        super().__init__(problem)
        problem = self.problem
        self.nullspace = Nullspace(problem.nullspace, self)
        self._petsc_options = {**problem.petsc_options, **(petsc_options or {})}
        self.assembler, self.direct = Assembler(self.layout.size), self.linear_solver()
        norm = mass_form(self.symbols.space) if problem.norm is None else problem.norm
        test_norm = self._energy() if problem.test_norm is None else problem.test_norm
        self.norm, self.test_norm = (
            Norm(name, form, self.symbols, self.conditions.fixed, self.direct.iterative)
            for name, form in (("norm", norm), ("test_norm", test_norm))
        )

    @property
    def scalars(self) -> list[str]:
        """The outputs whose adjoints are found."""
        return []

    def linear_solver(self) -> Direct:
        """A new one, with the problem's options."""
        arguments = (self.layout, self.components, self.conditions.fixed, self._petsc_options)
        return Bordered(*arguments, self.nullspace) if len(self.nullspace) else Direct(*arguments)

    def state(self, snapshot: Snapshot) -> State:
        """A solution as a state of owned vectors, with one case for each step."""
        raise NotImplementedError

    def step_inputs(self, snapshot: Snapshot, step: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The constants of one step, and the solution before it."""
        return constants_at(self.template, snapshot.mu), None

    def shares(self, times: np.ndarray) -> np.ndarray:
        """The weight of each step of a solution: as a rule, the share of the whole time that it takes."""
        return np.ones(1)

    def progress(self, times: np.ndarray) -> np.ndarray:
        """The share of the scheduled steps that is done at each time."""
        return np.zeros(len(times))

    def reported_times(self, mu: np.ndarray) -> np.ndarray:
        """The times at which the solution at a point is reported. They are as many as those of `reported`."""
        return np.zeros(1)

    def reported(self) -> tuple[np.ndarray, np.ndarray]:
        """The times at which solutions are reported, and the weight of each in an error."""
        return np.zeros(1), np.ones(1)

    def release(self) -> None:
        """Free the Jacobian and its factors."""
        self.direct.release()
        self.assembler = Assembler(self.layout.size)

    def evaluate(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """Every output, with a first axis of steps."""
        state = self.state(snapshot).expand(self.layout.local)
        return {name: output.evaluate(state, "value", self.total) for name, output in self.outputs.items()}

    def _energy(self) -> ufl.Form:
        volume = self.total(select(self.mesh, "cell").quadrature(2)[1].sum())
        jumps = self.problem.F is not None and bool(self.problem.F.integrals_by_type("interior_facet"))
        return energy_form(self.symbols.space, float(volume) ** (1 / self.mesh.topology.dim), jumps)
