"""The equations of one step on the whole mesh, as Newton's method sees them."""

import numpy as np
import scipy.sparse
from mpi4py import MPI

from romkit.fem.undefined import what_is_undefined
from romkit.full.model import Cost, FullModel
from romkit.full.stepping.march import Equations
from romkit.full.stepping.newton import NOISE
from romkit.full.stepping.system import TINY
from romkit.kernels.forms import FormTerm
from romkit.online.readout.slopes import slope

# A relative change in the Dirichlet data that is not worth spreading.
_SMALL_JUMP = 1e-6
# A field is pushed as if it had at least this share of what the others induce in it, or their push would
# drown its own.
_LEAST_PUSH = 1e-4


class FullEquations(Equations):
    """The equations of one step on the whole mesh.

    Attributes:
        extra: Terms whose Jacobians are added to the matrix, each with its factor.
        at: The last residual's u.
    """

    def __init__(self, model: FullModel, strict: bool = False) -> None:
        super().__init__(model.forms, model.laws, len(model.symbols.pasts))
        self.model, self.free, self.strict = model, ~model.conditions.fixed, strict
        self.direct, self.components = model.direct, model.components
        self.extra: list[tuple[FormTerm, float]] = []
        self.random = np.random.default_rng(model.comm.rank)

    def local(self, u: np.ndarray) -> np.ndarray:
        return self.model.layout.local(u)

    def residual(self, u: np.ndarray) -> np.ndarray:
        self.at = u
        return super().residual(u)

    def project(self, local: np.ndarray) -> np.ndarray:
        return np.where(self.free, self.model.layout.collect(local), 0.0)

    def total(self, values: np.ndarray) -> np.ndarray:
        return self.model.total(values)

    def magnitude(self, u: np.ndarray, tol: float) -> np.ndarray:
        sizes = self._sizes(u, tol) * np.sqrt(self.components.counts)
        return sizes if len(sizes) == 1 else sizes[self.components.owned]

    def typical(self, u: np.ndarray) -> np.ndarray:
        sizes = self._sizes(u, NOISE / _LEAST_PUSH)
        return sizes if len(sizes) == 1 else sizes[self.components.owned]

    def pattern(self, u: np.ndarray) -> np.ndarray:
        """Random values of one sign have rough and smooth parts. The matrix's softest modes are added,
        since a change in those alone would show nowhere else."""
        sizes = self._sizes(u, NOISE / _LEAST_PUSH) + TINY
        forces = sizes @ self.direct.gross * self.random.standard_normal(len(u))
        soft = np.nan_to_num(self.direct.solve(forces))
        soft /= sizes[self.components.owned]
        soft /= self.model.comm.allreduce(np.abs(soft).max(initial=0.0), MPI.MAX) + TINY
        return self.free * (self.random.uniform(0.5, 2.0, len(u)) + soft / 3)

    def impose(self, u: np.ndarray) -> np.ndarray:
        """A jump at the boundary alone could invert cells, so it is spread by one linearised step."""
        data, u = self.model.conditions.values(self.constants), self.model.nullspace.without(u)
        met = np.where(self.free, u, data)
        jump = met - u
        if np.any(
            self.components.sizes(jump) > _SMALL_JUMP * self.components.of_fields(self.components.sizes(u))
        ):
            residual = self.residual(u)
            if self.factorised or self.renew():
                self.iterations += 1
                spread = self.solve(residual + self.project(self.model.assembler.matrix @ self.local(jump)))
                if np.isfinite(self.total(spread.sum())):
                    return met - spread * self.free
        return met

    def jacobian(self) -> scipy.sparse.csr_array:
        """The matrix at the last residual's u, on the local vector. The next call overwrites it."""
        forms = [*[(term, 1.0) for term in self.model.forms], *self.extra]
        laws = [(law, law.stiffness(moduli)) for law, moduli in self.moduli()]
        return self.model.assembler.assemble(self.state, forms, laws)

    def output_slopes(self) -> np.ndarray:
        """∂Q/∂u there for each of the model's `scalars`, as owned rows. An infinite slope counts as none."""
        slopes = [slope(self.model.outputs[name], self.state, self.total) for name in self.model.scalars]
        return np.nan_to_num(self.project(np.array(slopes)), posinf=0.0, neginf=0.0)

    def factorise(self) -> bool:
        return self.direct.factorise(self.jacobian(), exact=self.strict)

    def solve(self, residual: np.ndarray) -> np.ndarray:
        step = self.direct.solve(residual)
        if self.direct.failure and np.isnan(self.total(step.sum())) and self._is_round_off(residual):
            # A Krylov method solves a singular but consistent system, until only round-off is left of it.
            return np.zeros_like(step)
        return step

    def rounded(self) -> bool:
        return self.direct.rounded

    def distrust(self) -> None:
        self.direct.sharpen()
        self.direct.distrust()

    def diagnosis(self) -> str:
        """Why the last iteration failed."""
        size = float(np.sqrt(self.total(np.asarray(self.last @ self.last))))
        if not np.isfinite(size):
            return f"in the residual, {what_is_undefined(self.model, self.state)}"
        return self.direct.failure or f"residual {size:.3g}"

    def cost(self, seconds: float, tol: float, warm_seconds: float | None = None) -> Cost:
        """That of a solve with these equations."""
        return Cost(seconds, self.iterations, self.factorisations, tol, self.model.comm.size, warm_seconds)

    def _is_round_off(self, residual: np.ndarray) -> bool:
        """Whether each equation is met as well as the sum of its terms can be formed."""
        sizes = self.components.sizes(self.at)
        unmet = ~(np.abs(residual) <= NOISE * sizes @ self.direct.gross)
        return not self.total(np.asarray(np.count_nonzero(unmet)))

    def _sizes(self, u: np.ndarray, tol: float) -> np.ndarray:
        """A typical value of each component: that of its field, unless it has a unit of its own."""
        sizes = self.components.sizes(u)
        whole = self.components.of_fields(sizes)
        if not (self.components.mixed or self.components.small(sizes).any()):
            return whole
        induced = self.direct.influence @ sizes
        return np.maximum(
            np.where(self.components.apart(sizes, induced), sizes, whole), NOISE / tol * induced
        )
