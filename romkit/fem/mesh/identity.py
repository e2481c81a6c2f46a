"""Tells one mesh or space from another, whatever the partition."""

import math
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from romkit.errors import InputError
from romkit.fem.mesh.blocks import Blocks
from romkit.fem.mesh.collectives import add_up
from romkit.fem.mesh.geometry import cell_nodes
from romkit.fem.mesh.layout import Layout
from romkit.fem.mesh.ordering import Order, input_order, lasting_input_order

# Of a sum over all cells, which each partition adds up in its own order.
_ROUND_OFF = 1e-11


def outline(layout: Layout) -> dict[str, Any]:
    """The number of cells, the element, and two checksums of the nodes.

    `position` takes them in order of position. `coordinates` takes the cells in the order of the layout.
    """
    mesh, order = layout.space.mesh, layout.portable.order
    nodes = _owned_nodes(mesh)
    corners = np.take_along_axis(nodes, order.vertices[: len(nodes), :, None], 1)
    shapes = np.concatenate([corners, nodes.mean(1, keepdims=True)], axis=1)
    weights = _weights(order, shapes)
    return {
        "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
        "element": _describe(layout.space.ufl_element()),
        "coordinates": _checksum(mesh, layout.order),
        # A negative coordinate counts double, so that a mirror image has another sum.
        "position": mesh.comm.allreduce(float(np.sum(weights * np.maximum(shapes, -2 * shapes)))),
    }


def mark(space: fem.FunctionSpace, order: Order | None = None, moves: bool = False) -> dict[str, Any]:
    """The `outline`, and the `order` of `field()`: `numbers` and `vertices`, relative to that of position.

    A mesh that `moves` also has its `links`, by which it is known in any shape.
    """
    layout = Layout(space, order)
    out, nodes = outline(layout), _owned_nodes(space.mesh)
    if moves and lasting_input_order(space.mesh) is not None:
        out["links"] = _links(space.mesh)
    order, position, owned = layout.order, layout.portable.order, slice(len(nodes))
    numbers = np.zeros(out["cells"], dtype=np.int64)
    vertices = np.zeros((out["cells"], order.vertices.shape[1]), dtype=np.int32)
    numbers[position.numbers[owned]] = order.numbers[owned]
    vertices[position.numbers[owned]] = np.take_along_axis(position.vertices.argsort(1), order.vertices, 1)[
        owned
    ]
    return out | {"numbers": add_up(layout.comm, numbers), "vertices": add_up(layout.comm, vertices)}


def input_outline(layout: Layout) -> dict[str, Any]:
    """The `outline` as files of format 1 have it: with the cells in the order of the mesh's input."""
    order = input_order(layout.space.mesh)
    return outline(layout) | {
        "coordinates": math.nan if order is None else _checksum(layout.space.mesh, order)
    }


def difference(old: dict[str, Any], new: dict[str, Any]) -> str:
    """What differs between two outlines or marks, or ""."""
    if old["cells"] != new["cells"]:
        return f"another mesh ({old['cells']} cells, not {new['cells']})"
    key = "position" if "position" in old else "coordinates"
    if not math.isclose(old[key], new[key], rel_tol=_ROUND_OFF):
        order = "" if key == "position" else " or another order"
        return f"another mesh (as many cells, but other coordinates{order})"
    if old["element"] != new["element"]:
        return f"another element ({old['element']}, not {new['element']})"
    return ""


def fill(function: Any, canonical: np.ndarray, trained: dict[str, Any]) -> None:
    """Put a canonical vector into a function on the space with the mark `trained`."""
    if isinstance(function, list | tuple) and function and all(isinstance(f, fem.Function) for f in function):
        blocks = Blocks([each.function_space for each in function]) if len(function) > 1 else None
        fill(whole := function[0] if blocks is None else fem.Function(blocks.space), canonical, trained)
        for each, places in zip(function, blocks.places if blocks else (), strict=False):
            each.x.array[:] = whole.x.array[places]
        return
    if not isinstance(function, fem.Function):
        raise InputError(f"field() fills a fem.Function or a list of them, not a {type(function).__name__}")
    layout = Layout(function.function_space, _trained_order(function.function_space, trained))
    function.x.array[:] = layout.with_ghosts(layout.scatter(canonical))


def _trained_order(space: fem.FunctionSpace, trained: dict[str, Any]) -> Order | None:
    present = Layout(space)
    found = outline(present) if "position" in trained else input_outline(present)
    is_moved = "links" in trained and math.isclose(trained["links"], _links(space.mesh), rel_tol=_ROUND_OFF)
    if changed := difference(trained, found | {"position": trained["position"]} if is_moved else found):
        is_part = trained["element"].startswith("[") and found["element"] in trained["element"][1:]
        advice = ". Pass the whole mixed function, or a list of all unknowns" if is_part else ""
        raise InputError(f"the field is for {changed}{advice}")
    if is_moved or "position" not in trained:
        return input_order(space.mesh)
    position = present.portable.order
    vertices = np.take_along_axis(position.vertices, trained["vertices"][position.numbers], 1)
    return Order(trained["numbers"][position.numbers], vertices)


def _links(mesh: Mesh) -> float:
    """A checksum of the nodes that each cell of the input has."""
    if (order := input_order(mesh)) is None:
        return math.nan
    owned = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    numbers = noise(np.asarray(mesh.geometry.input_global_indices)[owned])
    weights = _weights(order, np.empty((*owned.shape, 3)))[..., 0]
    return mesh.comm.allreduce(float(np.sum(weights * numbers)))


def _owned_nodes(mesh: Mesh) -> np.ndarray:
    return cell_nodes(mesh, np.arange(mesh.topology.index_map(mesh.topology.dim).size_local))


def _weights(order: Order, nodes: np.ndarray) -> np.ndarray:
    count = 3 * nodes.shape[1]
    return 1 + noise(order.numbers[: len(nodes), None] * count + np.arange(count)).reshape(nodes.shape)


def _checksum(mesh: Mesh, order: Order) -> float:
    nodes = _owned_nodes(mesh)
    return mesh.comm.allreduce(float(np.sum(_weights(order, nodes) * np.abs(nodes + np.pi * 1e-9))))


def noise(numbers: np.ndarray) -> np.ndarray:
    """A fixed, irregular function of whole numbers, in [0, 1)."""
    return (numbers % 65521) ** 2 * 40503 % 65521 / 65521


def _describe(element: Any) -> str:
    if element.is_mixed:
        return f"[{', '.join(map(_describe, element.sub_elements))}]"
    kind = "discontinuous " if element.discontinuous else ""
    return f"{kind}{element.family_name} {element.degree} × {element.reference_value_size}"
