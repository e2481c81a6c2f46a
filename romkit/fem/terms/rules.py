"""The quadrature rule of an integral or a law: the one that FFCx would choose."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import basix
import numpy as np
import ufl
from ufl.utils.sorting import canonicalize_metadata

from romkit.errors import InputError
from romkit.fem.mesh.entities import Selection
from romkit.fem.mesh.geometry import coordinates


def pin_rules(form: ufl.Form, whole: ufl.Form) -> ufl.Form:
    """Write each integral's rule into its metadata: the one that it has as a part of `whole`. Derivatives and
    parts of a form then use the form's own rule.

    The forms have one type of integral and one subdomain. FFCx joins those that have the same metadata.
    """
    groups, rules = defaultdict(list), {}
    for integral in whole.integrals():
        groups[canonicalize_metadata(integral.metadata())].append(integral)
    for key, integrals in groups.items():
        joined, metadata = ufl.Form(integrals), dict(integrals[0].metadata())
        metadata |= element_rule(ufl.algorithms.extract_elements(joined), integrals[0].integral_type())
        if metadata.get("quadrature_degree", -1) < 0:
            metadata["quadrature_degree"] = _estimated_degree(joined)
        rules[key] = metadata
    keys = [canonicalize_metadata(each.metadata()) for each in form.integrals()]
    # A rule is missing where the parts of `whole` cancel, and any will do then.
    return ufl.Form(
        [i.reconstruct(metadata=rules.get(k)) for i, k in zip(form.integrals(), keys, strict=True)]
    )


def element_rule(elements: Iterable[Any], kind: str) -> dict[str, Any]:
    """The metadata that quadrature elements among `elements` impose on an integral, if there are any."""
    rules = [each.custom_quadrature() for each in elements if each.has_custom_quadrature]
    if not rules:
        return {}
    if kind != "cell":
        raise InputError(
            f"an integral over {kind.replace('_', ' ')}s holds a function whose space has a quadrature "
            "element, which has values inside cells only; use a DG element"
        )
    points, weights = rules[0]
    if any(other.shape != points.shape or not np.allclose(other, points) for other, _ in rules):
        raise InputError("one integral or law holds quadrature elements with different points")
    return {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}


def points_and_weights(selection: Selection, metadata: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """`Selection.quadrature`, for the degree and the scheme that a measure's `metadata` name."""
    scheme, degree = metadata.get("quadrature_rule", "default"), metadata["quadrature_degree"]
    if scheme == "default" or selection.kind == "vertex":
        return selection.quadrature(degree)
    cell = selection.mesh.basix_cell()
    dimension = selection.mesh.topology.dim - {"cell": 0, "ridge": 2}.get(selection.kind, 1)
    if dimension == 0:
        return selection.quadrature(degree)
    shape = basix.cell.sub_entity_type(cell, dimension, 0)
    points, weights = _reference_rule(shape, metadata)
    # Each entity is the image of the reference one under the element of degree one.
    table = basix.ufl.element("P", shape, 1).tabulate(1, points)
    corners = basix.geometry(cell)[np.array(basix.topology(cell)[dimension])]
    corners = corners if selection.kind == "cell" else corners[selection.local[:, 0]]
    places, axes = table[0] @ corners, table[1:, 0] @ corners
    tangents = coordinates(selection.mesh, selection.cells[:, 0], places, 1) @ axes.swapaxes(1, 2)[:, None]
    return places, weights * np.abs(np.linalg.qr(tangents, "r").diagonal(0, 2, 3).prod(-1))


def _reference_rule(shape: basix.CellType, metadata: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    scheme = metadata["quadrature_rule"]
    if scheme == "custom":
        return np.array(metadata["quadrature_points"], float), np.array(metadata["quadrature_weights"], float)
    if scheme == "vertex":
        points = basix.geometry(shape)
        return points, np.full(len(points), basix.cell.volume(shape) / len(points))
    try:
        kind = basix.quadrature.string_to_type(scheme)
        return basix.make_quadrature(shape, metadata["quadrature_degree"], kind)
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"Basix has no quadrature rule {scheme!r} on a {shape.name}") from error


def _estimated_degree(form: ufl.Form) -> int:
    try:
        analysed = ufl.algorithms.compute_form_data(
            form,
            do_apply_function_pullbacks=True,
            do_apply_integral_scaling=True,
            do_apply_geometry_lowering=True,
            preserve_geometry_types=(ufl.classes.Jacobian,),
            do_append_everywhere_integrals=False,
        )
    except (ValueError, ufl.algorithms.check_arities.ArityMismatch) as error:
        raise InputError(f"UFL refuses the form: {str(error)[:300]}") from error
    estimates = [
        i.metadata()["estimated_polynomial_degree"] for d in analysed.integral_data for i in d.integrals
    ]
    return int(max(estimates, default=0))
