"""Solves with the transposes of large steady Jacobians, one on each group of ranks."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from romkit.full.linearisation import KEPT, Task
from romkit.full.model import FullModel
from romkit.full.site import Site
from romkit.kernels.subsets import chunks
from romkit.progress import report
from romkit.snapshots.team import Team


class Groups(Protocol):
    """What this needs of a `SnapshotSolver`."""

    team: Team

    @property
    def group_model(self) -> FullModel: ...

    def move(self, rows: np.ndarray, target: Any, dual: bool = False) -> np.ndarray: ...

    def collect_rows(self, own: np.ndarray | None) -> np.ndarray | None: ...


def on_groups(groups: Groups, tasks: Sequence[Task]) -> Iterator[np.ndarray | None] | None:
    """`solve_transposed`, if its factors would be too large to keep; or else None.

    Groups scale better than a shared factorisation, and have analysed the matrix for their own solves.
    """
    comm, count = groups.team.comm, groups.team.count
    is_large = comm.allreduce(groups.group_model.direct.entries(), MPI.MAX) > KEPT * comm.size
    if not is_large or any(jacobian.solver for jacobian, _ in tasks):
        return None
    return (each for part in chunks(len(tasks), count) for each in _at_once(groups, tasks[part]))


def _at_once(groups: Groups, tasks: Sequence[Task]) -> Iterator[np.ndarray | None]:
    model, own, found = groups.group_model, groups.team.comm.rank // groups.team.size, None
    report(f"adjoint solves at {model.box.describe(tasks[0][0].snapshot.mu)}")
    for index, (jacobian, loads) in enumerate(tasks):
        moved = (groups.move(jacobian.snapshot.solution, model)[0], groups.move(loads, model, dual=True))
        if index == own:
            u, right = moved
    if own < len(tasks):
        jacobian = tasks[own][0]
        site = Site(model, jacobian.snapshot.mu, u)
        if model.scalars and jacobian.adjoints is None:
            right = np.vstack([right, site.equations.output_slopes()])
        found = site.transposed(right)
    for index, (jacobian, loads) in enumerate(tasks):
        rows = groups.collect_rows(found if index == own else None)
        if rows is not None and len(rows) > len(loads):
            jacobian.adjoints = rows[len(loads) :].copy()
        yield None if rows is None else rows[: len(loads)]
