"""Solves with a singular Jacobian, for the solution that is orthogonal to its null space."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from romkit.fem.mesh.components import Components
from romkit.fem.mesh.layout import Layout
from romkit.full.direct import Direct
from romkit.full.factors import SINGULAR, on_array
from romkit.full.nullspace import Nullspace
from romkit.linalg.inner import total

Solve = Callable[[np.ndarray], np.ndarray]


class Bordered(Direct):
    """J x + Bᵀλ = r with B x = 0, for the null space's images B.

    A few pinned unknowns make the rest of J regular, and sparse. They and λ then follow from a small dense
    system. λ is zero unless the loads are out of balance, and is dropped.
    """

    def __init__(
        self,
        layout: Layout,
        components: Components,
        fixed: np.ndarray,
        options: Mapping[str, Any],
        nullspace: Nullspace,
    ) -> None:
        self._pins, self._images, self._unfixed = nullspace.pins(), nullspace.images * ~fixed, ~fixed
        super().__init__(layout, components, fixed | self._pins.any(0), options)
        self._sides: list[np.ndarray] = []

    def factorise(self, matrix: scipy.sparse.csr_array, exact: bool = False) -> bool:
        self._sides, self._responses = [], dict[bool, tuple[np.ndarray, np.ndarray]]()
        if not super().factorise(matrix, exact):
            return False
        layout, matrix = self.layout, on_array(self.layout, matrix)
        pins = layout.with_ghosts(self._pins)
        products = [layout.to_owners(np.ascontiguousarray(pins @ each)) for each in (matrix.T, matrix)]
        self._sides = [np.vstack([each * self._unfixed, self._images]) for each in products]
        if is_singular := not np.isfinite(self.solve(self._images)).all():
            self._factors.failure = self.failure or SINGULAR
        return not self.comm.allreduce(int(is_singular))

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._bordered(super().solve, right, False)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self._bordered(super().solve_transposed, right, True)

    def _bordered(self, solve: Solve, right: np.ndarray, transposed: bool) -> np.ndarray:
        inner, count = solve(right * self.free), len(self._pins)
        if not self._sides:
            return inner
        columns, rows = self._sides[::-1] if transposed else self._sides
        if transposed not in self._responses:
            responses = -solve(columns * self.free)
            responses[:count] += self._pins
            matrix = total(self.comm, rows @ responses.T)
            matrix[:count, count:] += total(self.comm, self._pins @ self._images.T)
            self._responses[transposed] = (responses, _inverse(matrix))
        responses, inverse = self._responses[transposed]
        left = -inner @ rows.T
        left[..., :count] += right @ self._pins.T
        return inner + total(self.comm, left) @ inverse.T @ responses


def _inverse(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)
