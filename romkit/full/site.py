"""One factorisation near a steady solution, for its outputs' adjoints and for true errors nearby."""

import numpy as np

from romkit.full.equations import FullEquations
from romkit.full.model import FullModel
from romkit.full.settle import Settling, settle
from romkit.full.stepping.newton import ROUND_OFF
from romkit.kernels.inputs import State
from romkit.kernels.subsets import chunks
from romkit.online.parameters import constants_at

# The iterations, and the right-hand sides, that are taken at a time.
_BLOCK, _LOADS = 8, 32


class Site:
    """The Jacobian at `u` for the parameters `mu`. Its methods are collective."""

    def __init__(self, model: FullModel, mu: np.ndarray, u: np.ndarray) -> None:
        self.model, self.equations = model, FullEquations(model)
        self.equations.begin(constants_at(model.template, mu))
        self.equations.residual(u)

    def adjoints(self) -> np.ndarray | None:
        """λ = J⁻ᵀ ∂Q/∂u for the model's `scalars`, or None if J is singular. Ask before `settled`."""
        return self.transposed(self.equations.output_slopes())

    def transposed(self, loads: np.ndarray) -> np.ndarray | None:
        """J⁻ᵀ times each row, likewise."""
        equations, direct = self.equations, self.model.direct
        if direct.transposes:
            solve, is_regular = direct.solve_transposed, equations.renew()
        else:
            solve, is_regular = direct.solve, direct.factorise(equations.jacobian().T.tocsr())
        if not is_regular:
            return None
        found = np.vstack([solve(loads[part] * equations.free) for part in chunks(len(loads), _LOADS)])
        return found * equations.free if equations.is_finite(found.sum()) else None

    def settled(self, points: np.ndarray, guesses: np.ndarray, floor: float) -> list[np.ndarray | None]:
        """`settle` at each of `points`. They iterate in step, since a block of back-substitutions costs
        little more than one. Any that these factors do not suit then get their own."""
        equations, constants = self.equations, constants_at(self.model.template, points)
        runs = [Settling(equations, each, each, floor) for each in guesses]
        with np.errstate(all="ignore"):
            if equations.factorised or equations.renew():
                for part in chunks(len(runs), _BLOCK):
                    self._iterate(list(zip(runs[part], constants[part], strict=True)))
        found = [each.found for each in runs]
        for index in [index for index, u in enumerate(found) if u is None]:
            equations.begin(constants[index])
            equations.factorised = False
            found[index] = settle(equations, guesses[index], floor, max(floor, ROUND_OFF))
        return found

    def _iterate(self, runs: list[tuple[Settling, np.ndarray]]) -> None:
        model = self.model
        while runs := [each for each in runs if not each[0].is_over]:
            trials, constants = np.array([run.trial for run, _ in runs]), np.array([each for _, each in runs])
            residuals = model.residuals(State(constants, trials))
            # One row that is not finite would spoil the block.
            broken = ~np.isfinite(model.total(residuals.sum(1)))
            residuals[broken] = 0.0
            steps = -model.direct.solve(residuals)
            steps[broken] = np.nan
            self.equations.iterations += len(runs)
            for (run, _), step in zip(runs, steps, strict=True):
                run.take(step)
