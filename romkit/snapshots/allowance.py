"""How far each entry of a residual may move while the problem stays the same.

Another partition sums in another order, and inputs that were themselves computed differ in their last
digits. So the inputs are shaken by that much, and each entry's own response is measured. No entry is
compared with another, so neither units nor contrasts hide a change.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from romkit.fem.mesh.layout import cell_dofs
from romkit.full.model import FullModel
from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import PARAMETERS, State, by_past
from romkit.kernels.laws import LawTerm
from romkit.kernels.subsets import Term

# Of an unknown or a constant: the round-off of a long sum.
ROUND_OFF = 1e-12
# Of the variation in a coefficient, which may be the result of an earlier solve.
SOLVER_ERROR = 1e-8
# Of an element vector, in which a law may have solved for its local unknowns.
_ELEMENT_ERROR = 1e-10
# Of a coordinate: a few roundings. A thin cell magnifies it.
_NODE_ERROR = 1e-15


def allowance(model: FullModel, state: State, seed: int) -> np.ndarray:
    """One random estimate, (cases, owned), at a state of owned vectors."""
    random, layout = np.random.default_rng([seed, model.comm.rank]), model.layout
    columns = model.components.labels[cell_dofs(layout.space)[:1]].ravel()

    def shake(rows: np.ndarray) -> np.ndarray:
        # An exact zero has no round-off, and a form may switch there.
        return rows + ROUND_OFF * model.components.ranges(rows)[0] * random.normal(size=rows.shape) * (
            rows != 0
        )

    constants, first = state.constants.copy(), PARAMETERS + len(model.box.ranges)
    constants[:, first:] = _shaken(constants[:, first:], ROUND_OFF * constants[:, first:], random)
    u = shake(state.u)
    past = None if state.past is None else by_past(shake, state.past, state.pasts)
    shaken = State(constants, u, past=past, pasts=state.pasts)
    exact, shaken = state.expand(layout.local), shaken.expand(layout.local)
    out = np.zeros(exact.u.shape)
    for term in model.terms:
        pairs = zip(_elements(term, exact), _elements(_shaken_term(model, term, random), shaken), strict=True)
        for row, (before, after) in zip(out, pairs, strict=True):
            moves = np.nan_to_num(np.abs(after - before) + _element_errors(before, columns), posinf=0.0)
            row += np.bincount(np.asarray(term.dofs).ravel(), moves.ravel(), len(row))
    if layout.oriented is not None:
        out = np.ascontiguousarray(out @ abs(layout.oriented))
    return layout.to_owners(out)


def _elements(term: Term, state: State) -> Iterator[np.ndarray]:
    """The element vectors of one case at a time, since those of a whole trajectory are large."""
    if isinstance(term, LawTerm):
        yield from map(term.forces, term.values(state))
        return
    for case in range(len(state.u)):
        yield term.elements(state.case(case))


def _element_errors(elements: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """An entry that cancels to nothing keeps the round-off of the others of its component."""
    sizes, columns = np.abs(elements), np.resize(columns, elements.shape[1])
    errors = _ELEMENT_ERROR * sizes
    for label in np.unique(columns):
        errors[:, columns == label] += ROUND_OFF * sizes[:, columns == label].max(1, keepdims=True)
    return errors


def _shaken_term(model: FullModel, term: Term, random: np.random.Generator) -> Term:
    errors = _errors(term.data, np.abs(term.data), model.comm)
    if isinstance(term, FormTerm):
        sides = term.dofs.shape[1] // model.layout.dofs.shape[1]
        nodes = slice(3 * sides * model.mesh.geometry.dofmaps[0].shape[1])
        errors[:, nodes] = _NODE_ERROR * term.data[:, nodes]
    timeline = term.timeline
    if timeline is not None:
        values = timeline.values
        moved = _shaken(values, _errors(values, np.abs(values).max(0), model.comm), random)
        timeline = dataclasses.replace(timeline, values=moved)
    return dataclasses.replace(term, data=_shaken(term.data, errors, random), timeline=timeline)


def _errors(values: np.ndarray, sizes: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Relative to a column's spread at most, so that an offset does not count."""
    axes = tuple(range(values.ndim - 1))
    ends = np.array([values.max(axes, initial=-np.inf), -values.min(axes, initial=np.inf)])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return SOLVER_ERROR * np.minimum(sizes, ends.sum(0)) + ROUND_OFF * sizes


def _shaken(values: np.ndarray, errors: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Round numbers stay: they were not computed, and a form may test them for equality."""
    computed = np.frexp(values)[0] != np.frexp(values)[0].astype(np.float32)
    return values + errors * random.normal(size=values.shape) * computed
