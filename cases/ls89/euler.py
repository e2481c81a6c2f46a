"""The compressible Euler equations, in discontinuous Galerkin form on a mapped domain.

The state is U = (ρ, ρu, ρv, E). The inlet's total pressure and total density are one.
"""

from typing import Any

import ufl

Expr = Any
GAMMA = 1.4
HALF = (GAMMA - 1) / 2


def velocity(U: Expr) -> Expr:
    return ufl.as_vector([U[1], U[2]]) / U[0]


def pressure(U: Expr) -> Expr:
    return (GAMMA - 1) * (U[3] - (U[1] ** 2 + U[2] ** 2) / (2 * U[0]))


def sound_speed(U: Expr) -> Expr:
    return ufl.sqrt(GAMMA * pressure(U) / U[0])


def speed(U: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(velocity(U), velocity(U)))


def conserved(density: Expr, u: Expr, v: Expr, p: Expr) -> Expr:
    return ufl.as_vector([density, density * u, density * v, p / (GAMMA - 1) + density * (u**2 + v**2) / 2])


def with_enthalpy(U: Expr) -> Expr:
    """(ρ, ρu, ρv, E + p). Dissipation that acts on it keeps the total enthalpy uniform."""
    return ufl.as_vector([U[0], U[1], U[2], U[3] + pressure(U)])


def flux(U: Expr, n: Expr) -> Expr:
    """The flux through a face whose normal n has the face's length."""
    return with_enthalpy(U) * ufl.dot(velocity(U), n) + pressure(U) * ufl.as_vector([0, n[0], n[1], 0])


def rusanov_flux(left: Expr, right: Expr, n: Expr) -> Expr:
    """The mean flux, plus dissipation at the mean of the two fastest wave speeds, with |u·n| smoothed."""
    area = ufl.dot(n, n)
    waves = [
        ufl.sqrt(ufl.dot(velocity(U), n) ** 2 + 1e-4 * area) + sound_speed(U) * ufl.sqrt(area)
        for U in (left, right)
    ]
    jump = with_enthalpy(left) - with_enthalpy(right)
    return (flux(left, n) + flux(right, n)) / 2 + sum(waves) / 4 * jump


def inlet_state(U: Expr) -> Expr:
    """Axial inflow at the total conditions, with the Riemann invariant that leaves the domain."""
    invariant = velocity(U)[0] - sound_speed(U) / HALF
    root = ufl.sqrt(GAMMA * (1 + HALF) / HALF - HALF * invariant**2)
    u = (HALF * invariant + root) / (1 + HALF)
    temperature = 1 - HALF * u**2 / GAMMA
    density = temperature ** round(1 / (GAMMA - 1), 12)
    return conserved(density, u, 0, density * temperature)


def outlet_state(U: Expr, mach: Expr) -> Expr:
    """The pressure of the isentropic Mach number `mach`, with the entropy and the invariant from inside."""
    p = (1 + HALF * mach**2) ** -round(GAMMA / (GAMMA - 1), 12)
    density = U[0] * (p / pressure(U)) ** (1 / GAMMA)
    u = velocity(U)[0] + (sound_speed(U) - ufl.sqrt(GAMMA * p / density)) / HALF
    return conserved(density, u, velocity(U)[1], p)


def outlet_flux(outside: Expr, n: Expr) -> Expr:
    """Where the starting vortex draws flow back in, that flow is gas at rest. No steady state has any."""
    p = pressure(outside)
    backflow = ufl.min_value(ufl.dot(velocity(outside), n), 0)
    still = conserved(p ** (1 / GAMMA), 0, 0, p)
    return flux(outside, n) + backflow * (with_enthalpy(still) - with_enthalpy(outside))


def wall_pressure(U: Expr, n: Expr) -> Expr:
    """The pressure after an acoustic wave has stopped the flow into the wall."""
    return pressure(U) + U[0] * sound_speed(U) * ufl.dot(velocity(U), n) / ufl.sqrt(ufl.dot(n, n))


def isentropic_mach(U: Expr) -> Expr:
    return ufl.sqrt(ufl.max_value((pressure(U) ** ((1 - GAMMA) / GAMMA) - 1) / HALF, 1e-12))


class Map:
    """The map x + (H − 1) d e₂ from the meshed domain to the physical one.

    Attributes:
        volume: Its determinant.
        normal: The physical normal, times the ratio of face lengths (Nanson's formula).
        size: The side of an equilateral triangle as large as the physical cell.
    """

    def __init__(self, mesh: Any, H: Expr, d: Expr) -> None:
        slope = (H - 1) * ufl.grad(d)
        self.volume = 1 + slope[1]
        self.cofactor = ufl.as_matrix([[self.volume, -slope[0]], [0, 1]])
        self.normal = self.cofactor * ufl.FacetNormal(mesh)
        self.position = ufl.SpatialCoordinate(mesh) + ufl.as_vector([0, (H - 1) * d])
        self.size = ufl.sqrt(abs(ufl.JacobianDeterminant(mesh)) * self.volume / 0.75**0.5)

    def grad(self, field: Expr) -> Expr:
        """The physical gradient."""
        return ufl.grad(field) * self.cofactor.T / self.volume


def viscosity(U: Expr, domain: Map, floor: Expr) -> Expr:
    """Shock capturing: a viscosity that rises smoothly from `floor` where a cell's flow is compressed."""
    spacing, c = domain.size / 2, sound_speed(U)
    compression = -ufl.tr(domain.grad(velocity(U))) * spacing / c - 0.02
    return spacing * c * (floor + (compression + ufl.sqrt(compression**2 + 1e-4)) / 2)


def interior_residual(
    U: Expr, v: Expr, domain: Map, shock_capturing: bool = True, floor: Expr = 0.0
) -> ufl.Form:
    """The terms of cells and interior facets."""
    gradient = domain.grad(v)
    cells = -sum(ufl.dot(flux(U, ufl.unit_vector(axis, 2)), gradient[:, axis]) for axis in range(2))
    if shock_capturing:
        cells += viscosity(U, domain, floor) * ufl.inner(domain.grad(with_enthalpy(U)), gradient)
    facets = ufl.dot(rusanov_flux(U("+"), U("-"), domain.normal("+")), ufl.jump(v))
    return cells * domain.volume * ufl.dx(degree=4) + facets * ufl.dS(degree=5)
