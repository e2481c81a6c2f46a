"""The scalar components of a space. Each may have a unit of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from romkit.fem.mesh.layout import Layout, cell_dofs
from romkit.linalg.inner import total

# A component is in another unit than the rest of its vector if it is this much smaller, and so is
# what the rest could induce in it.
APART = 1e-2


class Components:
    """A *field* is a part of a mixed space, or a whole space that is not mixed. A vector or a tensor field
    has several components.

    Attributes:
        labels: The component of each entry of `x.array`; `owned` has those of an owned vector.
        fields: The field of each component.
        counts: How many unknowns each component has, on all ranks.
    """

    def __init__(self, layout: Layout) -> None:
        self.comm = layout.comm
        self.labels, fields = np.zeros(len(layout.numbers), dtype=np.intp), list[int]()
        for index, field in enumerate(fields_of(layout.space)):
            for part in [field.sub(i) for i in range(field.num_sub_spaces)] or [field]:
                self.labels[cell_dofs(part)] = len(fields)
                fields.append(index)
        self.owned, self.fields = self.labels[: layout.owned], np.array(fields)
        self.counts = self.sums(np.ones(layout.owned))

    def __len__(self) -> int:
        return len(self.fields)

    @property
    def mixed(self) -> bool:
        """Whether there are several fields."""
        return bool(self.fields[-1])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum of an owned vector over each component."""
        if len(self) == 1:
            return total(self.comm, values.sum(keepdims=True))
        return total(self.comm, np.bincount(self.owned, values, len(self)).astype(float))

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """The root mean square of an owned vector over each component."""
        return np.sqrt(self.sums(values * values) / self.counts)

    def ranges(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each entry of owned `rows`: the largest magnitude in its row's component, and the spread."""
        parts = (rows[:, self.owned == label] for label in range(len(self)))
        ends = np.array([[each.max(1, initial=-np.inf), -each.min(1, initial=np.inf)] for each in parts])
        self.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        return ends.max(1).T[:, self.owned], ends.sum(1).T[:, self.owned]

    def of_fields(self, sizes: np.ndarray) -> np.ndarray:
        """For each component, the size of its whole field."""
        return np.sqrt(np.bincount(self.fields, sizes**2))[self.fields]

    def small(self, sizes: np.ndarray) -> np.ndarray:
        """The mask of the components that are far smaller than their field."""
        return sizes < APART * self.of_fields(sizes)

    def apart(self, sizes: np.ndarray, induced: np.ndarray) -> np.ndarray:
        """The mask of the components in a unit of their own. `induced` is from `Direct.influence`.

        The sway of a pulled bar is small too, but only because large forces on it cancel.
        """
        return np.maximum(sizes, induced) < APART * self.of_fields(sizes)


def fields_of(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    """The subspace of each field."""
    if not space.ufl_element().is_mixed:
        yield space
        return
    for index in range(space.num_sub_spaces):
        yield from fields_of(space.sub(index))


def part_of(whole: Any, like: Any) -> Any:
    """The part of a space or a function that has the place which the subspace `like` has in its own."""
    for index in like.component():
        whole = whole.sub(index)
    return whole
