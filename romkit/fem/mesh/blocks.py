"""Several spaces as the fields of one."""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from romkit.fem.mesh.layout import Layout, cell_dofs


class Blocks:
    """A mixed `space` that has the unknowns of each of `spaces`, on the ranks that have them there.

    Attributes:
        places: For each of those, where the entries of its `x.array` are in the mixed one's.
    """

    def __init__(self, spaces: Sequence[fem.FunctionSpace]) -> None:
        self.spaces, mesh, layouts = list(spaces), spaces[0].mesh, list(map(Layout, spaces))
        owned = np.cumsum([0, *[each.owned for each in layouts]])
        ends = owned[-1] + np.cumsum([0, *[len(each.numbers) - each.owned for each in layouts]])
        self.places = [np.r_[owned[i] : owned[i + 1], ends[i] : ends[i + 1]] for i in range(len(spaces))]
        first, ghosts, owners = mesh.comm.exscan(int(owned[-1])) or 0, [], []
        for layout, places in zip(layouts, self.places, strict=True):
            ghosts.append(layout.with_ghosts(first + places[: layout.owned])[layout.owned :])
            dofmap = layout.space.dofmap
            owners.append(np.repeat(dofmap.index_map.owners, dofmap.index_map_bs))
        index_map = dolfinx.common.IndexMap(
            mesh.comm,
            int(owned[-1]),
            np.concatenate(ghosts).astype(np.int64),
            np.concatenate(owners).astype(np.int32),
            0,
        )
        dofs = np.hstack([places[cell_dofs(each)] for each, places in zip(spaces, self.places, strict=True)])
        # DOLFINx numbers a real element only when it is alone, so the mixed space gets this numbering.
        plain = fem.functionspace(mesh, basix.ufl.mixed_element([_element(each) for each in spaces]))
        links = dolfinx.cpp.graph.AdjacencyList_int32(dofs.astype(np.int32))
        numbering = dolfinx.cpp.fem.DofMap(plain.dofmap.dof_layout, index_map, 1, links, 1)
        compiled = type(plain._cpp_object)(mesh._cpp_object, plain.element._cpp_object, numbering)
        self.space = fem.FunctionSpace(mesh, plain.ufl_element(), compiled)

    def joined(self, functions: Sequence[fem.Function | None]) -> fem.Function:
        """A new function with the values of one on each space, or zeros for None."""
        whole = fem.Function(self.space)
        for function, places in zip(functions, self.places, strict=True):
            if function is not None:
                whole.x.array[places] = function.x.array
        return whole

    def holding(self, space: Any) -> int | None:
        """The block that a space of DOLFINx is, or is a part of."""
        compiled = getattr(space, "_cpp_object", space)
        return next((i for i, each in enumerate(self.spaces) if each._cpp_object.contains(compiled)), None)


def _element(space: fem.FunctionSpace) -> Any:
    element = space.ufl_element()
    if not element.is_real:
        return element
    return basix.ufl.element("DG", space.mesh.basix_cell(), 0, shape=element.reference_value_shape or None)
