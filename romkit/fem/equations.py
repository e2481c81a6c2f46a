"""The equations of one step on the whole mesh, as Newton's method sees them."""

from typing import Any

import numpy as np

from romkit.fem.model import FullModel
from romkit.online.march import Equations


class FullEquations(Equations):
    """The equations of one step on the whole mesh.

    Attributes:
        extra: Terms whose Jacobians are added to the matrix, each with its factor.
    """

    def __init__(self, model: FullModel) -> None:
        super().__init__(model.forms, model.laws)
        self.model, self.free = model, ~model.conditions.fixed
        self.extra: list[tuple[Any, float]] = []
        self.singular = False

    def local(self, u: np.ndarray) -> np.ndarray:
        return self.model.layout.local(u)

    def project(self, local: np.ndarray) -> np.ndarray:
        return np.where(self.free, self.model.layout.collect(local), 0.0)

    def total(self, values: np.ndarray) -> np.ndarray:
        return self.model.total(values)

    def magnitude(self, u: np.ndarray) -> np.ndarray:
        """Each field has its own size, since their units may differ."""
        element = self.model.symbols.space.ufl_element()
        if not element.is_mixed:
            return super().magnitude(u)
        sizes = np.sqrt(self.total(np.bincount(self.model.fields, u * u, element.num_sub_elements)))
        return np.maximum(sizes, 1e-4 * sizes.max())[self.model.fields]

    def impose(self, u: np.ndarray) -> np.ndarray:
        """A jump at the boundary alone could invert cells, so it is spread by one linearised step."""
        jump = np.where(self.free, 0.0, self.model.conditions.values(self.constants) - u)
        if self.total(np.asarray(jump @ jump)) > 1e-12 * self.total(np.asarray(u @ u)):
            residual = self.residual(u)
            if self.factorised or self.renew():
                self.iterations += 1
                spread = self.solve(residual + self.project(self.model.assembler.matrix @ self.local(jump)))
                if np.isfinite(self.total(spread.sum())):
                    return u + jump - spread
        return u + jump

    def factorise(self) -> bool:
        forms = [*[(term, 1.0) for term in self.forms], *self.extra]
        matrix = self.model.assembler.assemble(
            self.state, forms, list(zip(self.laws, self.stiffnesses(), strict=True))
        )
        done = self.model.direct.factorise(matrix)
        self.singular = not done and bool(np.isfinite(self.total(matrix.data.sum())))
        return done

    def solve(self, residual: np.ndarray) -> np.ndarray:
        return self.model.direct.solve(residual)

    def diagnosis(self) -> str:
        """Why the last iteration failed."""
        if self.singular:
            return "the Jacobian is singular; fix any null space with a condition, or start from another u"
        return f"residual {float(np.sqrt(self.total(np.asarray(self.last @ self.last)))):.3g}"

    def cost(self, seconds: float) -> dict[str, float]:
        """See `Snapshot`."""
        return {"seconds": seconds, "iterations": self.iterations, "factorisations": self.factorisations}
