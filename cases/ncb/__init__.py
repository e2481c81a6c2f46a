"""Creep of a prestressed containment wall over 54 years, for the creep parameters η_dc and κ."""

from romkit_cases.ncb.wall import problem

DEFAULTS = {"mesh": 1, "coarse_mesh": 1, "tol": 1e-4}

__all__ = ["DEFAULTS", "problem"]
