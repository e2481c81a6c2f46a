"""Tells one mesh, space or form from another, whatever the partition."""

import math
from typing import Any

import numpy as np
from dolfinx import fem

from romkit.errors import InputError
from romkit.fem.geometry import cell_nodes
from romkit.fem.layout import Layout
from romkit.fem.model import FullModel, Snapshot
from romkit.kernels.inputs import State


def mark(space: fem.FunctionSpace) -> dict[str, Any]:
    """The number of cells, a checksum of their coordinates and order, and the element."""
    mesh = space.mesh
    cells = mesh.topology.index_map(mesh.topology.dim)
    nodes = cell_nodes(mesh, np.arange(cells.size_local))
    count = 3 * nodes.shape[1]
    weights = 1 + _noise(mesh.topology.original_cell_index[: len(nodes), None] * count + np.arange(count))
    checksum = mesh.comm.allreduce(float(np.sum(weights * np.abs(nodes.reshape(-1, count) + np.pi * 1e-9))))
    return {"cells": cells.size_global, "coordinates": checksum, "element": _describe(space.ufl_element())}


def difference(old: dict[str, Any], new: dict[str, Any]) -> str:
    """What differs between two marks, or ""."""
    if old["cells"] != new["cells"]:
        return f"another mesh ({old['cells']} cells, not {new['cells']})"
    if not math.isclose(old["coordinates"], new["coordinates"], rel_tol=1e-11):
        return "another mesh (as many cells, but other coordinates or another order)"
    return (
        ""
        if old["element"] == new["element"]
        else f"another element ({old['element']}, not {new['element']})"
    )


def fill(function: Any, canonical: np.ndarray, trained: dict[str, Any]) -> None:
    """Put a canonical vector into a function on the space with the mark `trained`."""
    if not isinstance(function, fem.Function):
        raise InputError(f"field() fills a fem.Function, not a {type(function).__name__}")
    if changed := difference(trained, mark(function.function_space)):
        raise InputError(f"the field is for {changed}")
    layout = Layout(function.function_space)
    function.x.array[:] = layout.with_ghosts(layout.scatter(canonical))


def seal(model: FullModel, snapshot: Snapshot) -> list[float]:
    """Checksums of the residual near a solution and of its Dirichlet data, each followed by its size.

    UFL's signature would miss a changed coefficient, constant or marker; the residual does not.
    """
    noise = model.layout.scatter(_noise(np.arange(model.layout.length)))
    state = model.state(snapshot)
    residuals = model.residuals(State(state.constants, state.u * (1 + 1e-3 * noise), past=state.past))
    data = np.array([model.conditions.values(each) for each in state.constants])
    products = [np.nan_to_num(each) * (1 + noise) for each in (residuals, data)]
    return model.total(np.array([f(each).sum() for each in products for f in (np.asarray, np.abs)])).tolist()


def same_seal(old: list[float], new: list[float]) -> bool:
    """Whether two seals differ by round-off alone."""
    return all(abs(old[i] - new[i]) <= 1e-8 * max(old[i | 1], new[i | 1]) for i in range(len(old)))


def _noise(numbers: np.ndarray) -> np.ndarray:
    """A fixed, irregular function of whole numbers, in [0, 1)."""
    return (numbers % 65521) ** 2 * 40503 % 65521 / 65521


def _describe(element: Any) -> str:
    if element.is_mixed:
        return f"[{', '.join(map(_describe, element.sub_elements))}]"
    kind = "discontinuous " if element.discontinuous else ""
    return f"{kind}{element.family_name} {element.degree} × {element.reference_value_size}"
