"""Transonic Euler flow through the LS89 turbine cascade, for a pitch H and an exit Mach number Ma."""

from romkit_cases.ls89.cascade import problem

# The median error of 27 modes on mesh 1 is about 4e-5, so the quadrature's must be well below that.
DEFAULTS = {"mesh": 1, "coarse_mesh": 1, "start_mesh": 0, "modes": 27, "eq_tol": 1.5e-5, "test": 10}

__all__ = ["DEFAULTS", "problem"]
