"""The options of a training run."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from romkit.errors import InputError
from romkit.reduction.settings import Goal
from romkit.snapshots.sampling import MAX_POINTS
from romkit.snapshots.solver import Setup

STRATEGIES = ("vanilla", "incremental", "multifidelity", "fast")
DEFAULT_TOL = 1e-4
SMALLEST_TOL = 1e-10


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `romkit.train`.

    Attributes:
        tol: Stop when the relative error at the worst new parameters is below this. The default is 1e-4,
            unless `modes` or `solves` is given.
        output_tol: The error to train the outputs to, over their largest values: one number, or one by name
            for some of them. The default is 10 × `tol` for `fast`, as far as twice the solves allow.
        modes: Stop at this many modes.
        solves: Stop after this many full-order solves.
        strategy: One of `STRATEGIES`.
        eq_tol: δ, the tolerance of the empirical quadrature. The default is `tol` / 100, or / 10 if unsteady.
        eq_points: The size of the extra set P_train,eq of a steady problem.
        compression: How trajectories become modes: "nested" POD, or "hapod".
        test: The number of random test parameters. The default is the problem's `test_set`, if it has one.
        seed: Of the test parameters.
        mesh: The level passed to `problem(comm, mesh)`.
        coarse_mesh: A lower level, for first guesses and two-fidelity sampling.
        start_mesh: A still lower one, on which steady solves that have no good guess begin.
        ranks_per_solve: The size of the groups that solve independently.
        petsc_options: For the linear solver of the full-order model.
        checkpoint: A folder in which to keep finished work, and from which to go on.
        restart: Discard what that folder holds.
        verbose: Print progress to standard error.
    """

    tol: float | None = None
    modes: int | None = None
    solves: int | None = None
    strategy: str = "fast"
    eq_tol: float | None = None
    eq_points: int = 0
    compression: str = "nested"
    test: int | None = None
    seed: int = 0
    mesh: int = 1
    coarse_mesh: int | None = None
    start_mesh: int | None = None
    ranks_per_solve: int | None = None
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    checkpoint: str | os.PathLike[str] | None = None
    restart: bool = False
    verbose: bool = False
    output_tol: float | Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        # Options end up in JSON files, and in comparisons with what those hold.
        for each in fields(self):
            object.__setattr__(self, each.name, _plain(getattr(self, each.name)))
        for name, choices in (("strategy", STRATEGIES), ("compression", ("nested", "hapod"))):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} = {getattr(self, name)!r} is none of {', '.join(choices)}")
        tolerances = {"tol": self.tol, "eq_tol": self.eq_tol}
        tolerances |= {"output_tol" + f" of {k}" * (k is not None): v for k, v in self.output_tols.items()}
        for name, value in tolerances.items():
            low = 1e-14 if name == "eq_tol" else SMALLEST_TOL
            if value is not None and not (isinstance(value, numbers.Real) and low <= float(value) < 1):
                raise InputError(f"{name} = {value} must be a number from {low:g} to below 1")
        least = {"modes": 1, "solves": 1, "ranks_per_solve": 1, "eq_points": 0, "test": 0, "seed": 0}
        for name, low in least.items():
            value, high = getattr(self, name), math.inf if name == "seed" else MAX_POINTS
            if value is not None and not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
                raise InputError(f"{name} = {value} must be a whole number from {low} to {high:,}")
        if self.coarse_mesh is not None and self.coarse_mesh >= self.mesh:
            raise InputError(f"the coarse mesh {self.coarse_mesh} is not coarser than mesh {self.mesh}")
        if self.strategy == "multifidelity" and self.coarse_mesh is None:
            raise InputError(
                f"multifidelity needs a mesh coarser than mesh {self.mesh}: set --mesh and --coarse-mesh"
            )

    @property
    def target(self) -> float | None:
        """The tolerance at which training stops, if any."""
        return DEFAULT_TOL if (self.tol, self.modes, self.solves) == (None, None, None) else self.tol

    @property
    def output_tols(self) -> Mapping[str | None, float | None]:
        """`output_tol` by name. The key None stands for the outputs that are not named."""
        return self.output_tol if isinstance(self.output_tol, Mapping) else {None: self.output_tol}

    @property
    def accuracy(self) -> float:
        """The error from which the inner tolerances follow."""
        return self.target or (10 * self.eq_tol if self.eq_tol else DEFAULT_TOL)

    @property
    def setup(self) -> Setup:
        """What the full-order solves need of these options."""
        lower = [
            each for each in (self.coarse_mesh, self.start_mesh) if each is not None and each < self.mesh
        ]
        return Setup(
            self.mesh, lower, self.ranks_per_solve, self.petsc_options, self.strategy == "multifidelity"
        )

    @property
    def goal(self) -> Goal:
        """What the reduction needs."""
        hierarchical = self.compression == "hapod"
        return Goal(self.accuracy, bool(self.target), self.modes, self.eq_tol, self.eq_points, hierarchical)


def _plain(value: Any) -> Any:
    """NumPy's scalars and arrays of no dimension as Python's, also among the values of a dictionary."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return float(value) if value.dtype.kind == "f" else value.item()
    return value
