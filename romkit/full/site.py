"""One factorisation at a steady solution, for its outputs' adjoints and for true errors nearby."""

from collections.abc import Sequence

import numpy as np

from romkit.full.equations import FullEquations
from romkit.full.model import FullModel
from romkit.full.settle import settle
from romkit.online.parameters import constants_at
from romkit.online.readout.slopes import slope
from romkit.online.stepping.newton import ROUND_OFF


class Site:
    """The Jacobian at the solution `u` for the parameters `mu`. Its methods are collective."""

    def __init__(self, model: FullModel, mu: np.ndarray, u: np.ndarray) -> None:
        self.model, self.equations = model, FullEquations(model)
        self.equations.begin(constants_at(model.template, mu))
        self.equations.residual(u)

    def adjoints(self, names: Sequence[str]) -> np.ndarray | None:
        """λ = J⁻ᵀ ∂Q/∂u for some scalar outputs, or None if J is singular. Ask before `settled`."""
        model, equations, direct = self.model, self.equations, self.model.direct
        slopes = [slope(model.outputs[name], equations.state, model.total) for name in names]
        loads = np.nan_to_num(equations.project(np.array(slopes)), posinf=0.0, neginf=0.0)
        if direct.transposes:
            found = direct.solve_transposed(loads) if equations.renew() else None
        else:
            found = direct.solve(loads) if direct.factorise(equations.jacobian().T.tocsr()) else None
        if found is None or not equations.is_finite(found.sum()):
            return None
        return found * equations.free

    def settled(self, mu: np.ndarray, guess: np.ndarray, floor: float) -> np.ndarray | None:
        """See `settle`. The factors stay for the next parameter."""
        equations = self.equations
        if not equations.factorisations:
            equations.renew()
        equations.begin(constants_at(self.model.template, mu))
        found = settle(equations, guess, floor, max(floor, ROUND_OFF))
        equations.factorised = equations.factorised and found is not None
        return found
