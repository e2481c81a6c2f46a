"""EDF's Burger law for the creep of concrete, integrated by backward Euler.

Symmetric tensors are vectors (xx, yy, zz, √2 xy, √2 xz, √2 yz), so that a dot product is a contraction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

import romkit

Expr = Any
IDENTITY = ufl.as_vector([1, 1, 1, 0, 0, 0])
SCALES = np.sqrt([1, 1, 1, 2, 2, 2])


@dataclass(frozen=True)
class Material:
    """The law's constants, as numbers or `fem.Constant`s. The defaults are MFrontGallery's, in SI units.

    Attributes:
        k_rs: Stiffness of reversible spherical creep; likewise `k_rd` for deviatoric creep.
        eta_rs: Viscosity of reversible spherical creep; `eta_rd`, `eta_is` and `eta_id` likewise.
        kappa: The strain over which irreversible creep consolidates.
        eta_dc: The modulus of desiccation creep, in Pa. Zero or less switches it off.
        Q_c: The activation energy over the gas constant, in K.
        T_c: The temperature at which the constants hold, in °C.
    """

    E: Expr = 24.2e9
    nu: Expr = 0.2
    k_rs: Expr = 3.9e10
    k_rd: Expr = 1.95e10
    eta_rs: Expr = 4.6e17
    eta_rd: Expr = 2.3e17
    eta_is: Expr = 2.6e18
    eta_id: Expr = 1.3e18
    kappa: Expr = 1.2e-4
    eta_dc: Expr = 6.2e9
    Q_c: Expr = 7677.42
    T_c: Expr = 20.0


@dataclass(frozen=True)
class Burger:
    """The law in one time step.

    Attributes:
        material: Its constants.
        step: Δt.
        humidity: The relative humidity at the start and at the end of the step.
        temperature: The same for the temperature, in °C.
        free_strain: Thermal strain less shrinkage, at the end of the step.
        humidity_at_start: Basic creep takes the humidity at the start of the step, as code_aster did in 2020.
        new_drying_only: Only drying below the lowest humidity so far causes creep, as in code_aster 2024.
    """

    material: Material
    step: Expr
    humidity: tuple[Expr, Expr]
    temperature: tuple[Expr, Expr]
    free_strain: Expr = 0.0
    humidity_at_start: bool = False
    new_drying_only: bool = False

    def law(self, strain: Expr, measure: ufl.Measure, weight: Expr = 1.0) -> romkit.Law:
        """The law for a strain of six components. Its local unknown is m, the largest ‖ε_i‖ so far."""
        state: dict[str, Any] = {name: np.zeros(6) for name in ("reversible", "irreversible", "desiccation")}
        state |= {"m": 0.0, "driest": 1.0}
        return romkit.Law(self._respond, strain, measure, state=state, unknowns=1, weight=weight)

    def _respond(self, strain: Expr, state: dict[str, Expr], m: Expr) -> romkit.Response:
        c, dt, (before, now) = self.material, self.step, self.humidity
        activation = ufl.exp(c.Q_c * (1 / (273 + sum(self.temperature) / 2) - 1 / (273 + c.T_c)))
        exposure = dt * (before if self.humidity_at_start else now) / activation
        drying = abs(now - before)
        if self.new_drying_only:
            drying = ufl.conditional(ufl.And(ufl.le(now, before), ufl.le(before, state["driest"])), drying, 0)
        desiccation = ufl.conditional(ufl.gt(c.eta_dc, 0), drying / c.eta_dc, 0)

        # Each of these holds a spherical and a deviatoric factor.
        elastic = ((1 - 2 * c.nu) / c.E, (1 + c.nu) / c.E)
        kelvin = (c.eta_rs + dt * c.k_rs, c.eta_rd + dt * c.k_rd)
        reversible = (exposure / kelvin[0], exposure / kelvin[1])
        remembered = scaled(state["reversible"], c.eta_rs / kelvin[0], c.eta_rd / kelvin[1])
        trial = (
            strain - self.free_strain * IDENTITY - remembered - state["irreversible"] - state["desiccation"]
        )

        def stress_and_flow(m: Expr) -> tuple[Expr, Expr]:
            mobility = exposure * ufl.exp(-ufl.min_value(activation * m / c.kappa, 200))
            viscous = (mobility / c.eta_is, mobility / c.eta_id)
            compliance = [
                sum(parts) + desiccation for parts in zip(elastic, reversible, viscous, strict=True)
            ]
            stress = scaled(trial, 1 / compliance[0], 1 / compliance[1])
            return stress, scaled(stress, *viscous)

        stress, flow = stress_and_flow(m)
        return romkit.Response(
            stress,
            state={
                "reversible": remembered + scaled(stress, *reversible),
                "irreversible": state["irreversible"] + flow,
                "desiccation": state["desiccation"] + desiccation * stress,
                "m": m,
                "driest": ufl.min_value(state["driest"], now),
            },
            residual=m - ufl.max_value(state["m"], norm(state["irreversible"] + flow)),
            bracket=(state["m"], state["m"] + norm(stress_and_flow(state["m"])[1])),
        )


def scaled(tensor: Expr, spherical: Expr, deviatoric: Expr) -> Expr:
    """A tensor with its spherical and its deviatoric part each multiplied by a factor."""
    return deviatoric * tensor + (spherical - deviatoric) * ufl.dot(tensor, IDENTITY) / 3 * IDENTITY


def norm(tensor: Expr) -> Expr:
    """The Frobenius norm, with a derivative at zero."""
    return ufl.sqrt(ufl.dot(tensor, tensor) + 1e-60)


def as_components(tensor: Expr) -> Expr:
    """The symmetric part of a 3 × 3 tensor as a vector."""
    pairs = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
    return ufl.as_vector(
        [s * (tensor[i, j] + tensor[j, i]) / 2 for s, (i, j) in zip(SCALES.tolist(), pairs, strict=True)]
    )
