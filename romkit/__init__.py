"""Hyper-reduced models from UFL forms.

Names are imported when first used, so that `romkit.load` works without DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from romkit import errors
from romkit.errors import CompilerError, ConvergenceError, InputError, RomkitError

if TYPE_CHECKING:
    from romkit.api import solve, train
    from romkit.fem.mesh.periodic import periodic_mesh
    from romkit.fem.motion.extension import extend
    from romkit.fem.problem import (
        Dirichlet,
        Formula,
        Grid,
        History,
        Law,
        Parameter,
        PointValues,
        PseudoTime,
        Response,
        Signal,
        SteadyProblem,
        UnsteadyProblem,
        View,
    )
    from romkit.model import Model, load
    from romkit.run import Run
    from romkit.solution import Solution, Solutions

__version__ = "0.1.0"
__all__ = [
    "CompilerError",
    "ConvergenceError",
    "Dirichlet",
    "Formula",
    "Grid",
    "History",
    "InputError",
    "Law",
    "Model",
    "Parameter",
    "PointValues",
    "PseudoTime",
    "Response",
    "RomkitError",
    "Run",
    "Signal",
    "Solution",
    "Solutions",
    "SteadyProblem",
    "UnsteadyProblem",
    "View",
    "extend",
    "load",
    "periodic_mesh",
    "solve",
    "train",
]
_HOMES = {
    "Model": "model",
    "Run": "run",
    "Solution": "solution",
    "Solutions": "solution",
    "load": "model",
    "solve": "api",
    "train": "api",
    "extend": "fem.motion.extension",
    "periodic_mesh": "fem.mesh.periodic",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'romkit' has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"romkit.{_HOMES.get(name, 'fem.problem')}"), name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(errors.missing_install(f"romkit.{name}", error), name=error.name) from error
