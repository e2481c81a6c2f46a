"""Transonic Euler flow through the LS89 turbine cascade, for a pitch H and an exit Mach number Ma."""

from romkit_cases.ls89.cascade import problem

# The quadrature's error must be well below that of the best approximation in 27 modes (docs/benchmarks.md).
DEFAULTS = {"mesh": 1, "coarse_mesh": 1, "start_mesh": 0, "modes": 27, "eq_tol": 1.5e-5, "test": 10}

__all__ = ["DEFAULTS", "problem"]
