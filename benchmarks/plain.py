"""A romkit problem, solved as a DOLFINx script would solve it: with none of romkit's kernels or solvers."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import basix.ufl
import numpy as np
import ufl

from mpi4py import MPI  # noqa: F401  # isort: skip
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

import romkit
from romkit.fem.problem import Expr, as_list

NEWTON = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
    "snes_rtol": 1e-9,
    "snes_atol": 1e-12,
    "snes_error_if_not_converged": True,
}


class Assignments:
    """Sets functions to expressions, all from the values before."""

    def __init__(self, expressions: Mapping[fem.Function, Expr]) -> None:
        self._parts = []
        for function, expression in expressions.items():
            space = function.function_space
            # A plain number has no mesh to compile for.
            whole = fem.Constant(space.mesh, np.zeros(function.ufl_shape)) + expression
            compiled = fem.Expression(whole, space.element.interpolation_points)
            self._parts.append((function, fem.Function(space), compiled))

    def __call__(self) -> None:
        for _, new, compiled in self._parts:
            new.interpolate(compiled)
        for function, new, _ in self._parts:
            function.x.array[:] = new.x.array


class Script:
    """On one rank. It changes the problem's functions, constants and mesh. Laws need no local unknowns."""

    def __init__(self, problem: Any, **options: object) -> None:
        self.problem, self.unknowns = problem, as_list(problem.u)
        self.mesh = self.unknowns[0].function_space.mesh
        self._data: dict[fem.Function, Expr] = {}
        self._updates = dict(getattr(problem, "updates", {}))
        self._firsts: dict[fem.Function, np.ndarray] = {}
        forms = [self._law(each) for each in getattr(problem, "laws", ())]
        self._solver = NonlinearProblem(
            sum([*as_list(problem.F), *forms]) if forms else problem.F,
            problem.u,
            bcs=[self._condition(each) for each in problem.bcs],
            kind="mpi" if len(self.unknowns) > 1 else None,
            # Whole steps cycle where a material unloads, and a line search crawls where a slender body turns.
            petsc_options=NEWTON | {"snes_linesearch_type": "bt" if forms else "none"} | options,
            petsc_options_prefix="script_",
        )
        self._pasts = as_list(getattr(problem, "previous", None))
        for each in (*self.unknowns, *self._pasts, *self._updates):
            self._firsts.setdefault(each, each.x.array.copy())
        self._set_data, self._update = Assignments(self._data), Assignments(self._updates)
        self._set_initial = Assignments(getattr(problem, "initial", None) or {})
        self._nodes, self._motion = self.mesh.geometry.x.copy(), None
        if problem.mesh_motion is not None:
            element = self.mesh.ufl_domain().ufl_coordinate_element().basix_element
            self._motion = fem.Expression(problem.mesh_motion, element.points)

    def steps(self, values: Mapping[str, Any]) -> Iterator[int]:
        """Solve each step, and yield its number while the functions hold it. A signal is a function."""
        problem = self.problem
        signals = getattr(problem, "signals", {})
        for name, parameter in problem.parameters.items():
            parameter.constant.value = values.get(name, parameter.constant.value)
        self.reset()
        self._move()
        self._set_initial()
        for index, (before, now) in enumerate(itertools.pairwise(getattr(problem, "times", (0, 1)))):
            for name, value in (("time", now), ("step", now - before)):
                if getattr(problem, name, None) is not None:
                    getattr(problem, name).value = value
            for name, signal in signals.items():
                signal.constant.value = values[name](now)
            self._set_data()
            self._solver.solve()
            yield index
            self._update()
            for past, u in zip(self._pasts, self.unknowns, strict=False):
                past.x.array[:] = u.x.array

    def reset(self) -> None:
        """Give the functions and the mesh their first values."""
        self.mesh.geometry.x[:] = self._nodes
        for function, first in self._firsts.items():
            function.x.array[:] = first

    def _move(self) -> None:
        if self._motion is not None:
            geometry, nodes = self.mesh.geometry, self.mesh.geometry.dofmaps[0]
            moves = self._motion.eval(self.mesh, np.arange(len(nodes), dtype=np.int32))
            geometry.x[nodes, : geometry.dim] = self._nodes[nodes, : geometry.dim] + moves

    def _condition(self, condition: Any) -> fem.DirichletBC:
        if not isinstance(condition, romkit.Dirichlet):
            return condition
        space = condition.space or self.problem.u.function_space
        if not space.component():
            self._data[function := fem.Function(space)] = condition.value
            return fem.dirichletbc(function, condition.dofs)
        collapsed, parents = space.collapse()
        self._data[function := fem.Function(collapsed)] = condition.value
        own = np.flatnonzero(np.isin(np.ravel(parents), condition.positions(space)))
        pairs = np.array([np.ravel(parents)[own], own], dtype=np.int32)
        return fem.dirichletbc(function, list(pairs[:, np.argsort(pairs[0])].copy()), space)

    def _law(self, law: romkit.Law) -> ufl.Form:
        """Its internal variables are functions on its quadrature points."""
        u, degree, state = self.problem.u, law.measure.metadata()["quadrature_degree"], {}
        for name, first in law.state.items():
            element = basix.ufl.quadrature_element(self.mesh.basix_cell(), np.shape(first), degree=degree)
            state[name] = function = fem.Function(fem.functionspace(self.mesh, element))
            self._firsts[function] = np.resize(first, len(function.x.array))
        response = law.response(law.strain, state, None)
        self._updates |= {state[name]: each for name, each in response.state.items()}
        virtual = ufl.replace(law.strain, {u: ufl.TestFunction(u.function_space)})
        return law.weight * ufl.inner(response.stress, virtual) * law.measure
