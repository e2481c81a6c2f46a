"""Pseudo-transient continuation: implicit local time steps that grow until Newton's method takes over."""

import basix
import numpy as np
import ufl
from mpi4py import MPI

from romkit.fem.problem import PseudoTime
from romkit.fem.terms.forms import form_terms
from romkit.fem.terms.pointwise import Pointwise, components
from romkit.fem.terms.symbols import Symbols
from romkit.full.equations import FullEquations
from romkit.full.stepping.newton import newton
from romkit.kernels.inputs import State

STEPS = 80
LARGEST_CHANGE = 0.3
# CFL numbers: the first from rest, the first from a guess, and the one at which Newton's method is tried.
COLD, WARM, STEADY = 5.0, 300.0, 2e4


class PseudoTransient:
    """The compiled form of a `PseudoTime`."""

    def __init__(self, settings: PseudoTime, symbols: Symbols) -> None:
        mesh, degree = symbols.mesh, symbols.space.ufl_element().embedded_superdegree
        rate, u = settings.rate, symbols.u
        # The rate is frozen in each step: it reads u as the step's past, which has no derivative.
        past, test = ufl.Coefficient(symbols.space), ufl.TestFunction(symbols.space)
        inertia = ufl.replace(ufl.as_ufl(rate), {u: past}) * ufl.inner(u, test)
        self.mass = form_terms(inertia * ufl.dx(mesh, degree=2 * degree), symbols, past)
        cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
        points = basix.create_lattice(mesh.basix_cell(), max(degree, 1), basix.LatticeType.equispaced, True)
        self.positive = Pointwise(symbols, [components(1.0, *settings.positive)]).term(cells, points[None])

    def solve(self, equations: FullEquations, u: np.ndarray, tol: float, cold: bool) -> np.ndarray | None:
        """The steady state that u evolves to, or None."""
        cfl = COLD if cold else WARM
        for _ in range(STEPS):
            if cfl >= STEADY:
                equations.factorised = False
                if (found := newton(equations, u, tol, persist=False)) is not None:
                    return found
                cfl, cold = STEADY / 30, True
            u, share = self._step(equations, u, cfl)
            cfl *= (
                (3.0 if cold else 9.0) if share == 1 else 1.0 if share > 0.4 else 0.5 if share > 0.1 else 0.1
            )
            cold = cold or share < 1
            if cfl < 1e-3:
                break
        return None

    def _step(self, equations: FullEquations, u: np.ndarray, cfl: float) -> tuple[np.ndarray, float]:
        """One linearised step, and the share of it that was taken."""
        residual = equations.residual(u)
        state = equations.state = State(equations.constants, equations.state.u, past=equations.state.u)
        equations.extra = [(term, 1 / cfl) for term in self.mass]
        factorised = equations.renew()
        equations.extra = []
        if not factorised:
            return u, 0.0
        equations.iterations += 1
        step, before, share = -equations.solve(residual), self.positive.values(state), 1.0
        size = equations.total(np.asarray(residual @ residual))
        while share > 0.01:
            after = equations.residual(u + share * step)
            change = np.abs(self.positive.values(equations.state) / before - 1).max(initial=0.0)
            change = equations.model.comm.allreduce(float(np.nan_to_num(change, nan=1.0)), MPI.MAX)
            if change <= LARGEST_CHANGE and equations.total(np.asarray(after @ after)) < 9 * size:
                return u + share * step, share
            share *= min(max(0.95 * LARGEST_CHANGE / max(change, LARGEST_CHANGE), 0.2), 0.7)
        return u, 0.0
