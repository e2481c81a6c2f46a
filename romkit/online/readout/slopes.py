"""The derivative of a scalar output by every unknown, from its kernels for one direction."""

import dataclasses

import numpy as np

from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import pieces
from romkit.online.readout.outputs import Combination, Output, Total


def slope(output: Output, state: State, total: Total) -> np.ndarray:
    """∂Q/∂u at one state on the whole mesh, as this rank's local vector."""
    out = np.zeros(len(state.u))
    if isinstance(output, Combination):
        values = np.array([each.evaluate(state, "value", total).item() for each in output.inputs])
        units = np.eye(len(values))[:, None, None]
        factors = output.formula.call("tangent", state.constants, values[None, None], units).ravel()
        for factor, each in zip(factors, output.inputs, strict=True):
            out += factor * slope(each, state, total)
        return out
    for term in (piece for whole in output.terms for piece in pieces(whole)):
        shares = _of_form(term, state) if isinstance(term, FormTerm) else _of_points(term, state)
        np.add.at(out, np.asarray(term.dofs), shares)
    return out


def _of_form(term: FormTerm, state: State) -> np.ndarray:
    """Each entity gets its own copy of its unknowns, so that one direction moves one of them in all."""
    count, width = term.dofs.shape
    apart = dataclasses.replace(term, dofs=np.arange(count * width).reshape(count, width))
    moved = State(state.constants, state.u[term.dofs].ravel(), np.tile(np.eye(width), count))
    return apart.elements(moved, "tangent")[..., 0].T


def _of_points(term: PointTerm, state: State) -> np.ndarray:
    operands = term.operands(state.u)
    if not (count := operands.shape[-1]):
        return np.zeros((len(term.entities), 0))
    units = np.broadcast_to(np.eye(count)[:, None, None], (count, *operands.shape))
    factors = term.call("tangent", state.constants, operands, units)[..., 0]
    return np.einsum("keq,eqkw->ew", factors, term.operator)
