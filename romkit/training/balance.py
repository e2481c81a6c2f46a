"""Scales the fields of a mixed space, so that one with small units is still approximated."""

from collections.abc import Sequence

import numpy as np

from romkit.fem.model import FullModel, Snapshot
from romkit.fem.steady import SteadyModel

# A field that moves no equation by more than this share is round-off.
_NOISE = 1e-8


def balance(model: FullModel, snapshots: Sequence[Snapshot]) -> None:
    """Set the scales of the model's default norms from the first snapshots."""
    element = model.symbols.space.ufl_element()
    if not element.is_mixed:
        return
    masks = model.fields == np.arange(element.num_sub_elements)[:, None]
    rows = np.vstack([each.solution[:: max(len(each.times) // 8, 1)] for each in snapshots])
    sizes = np.array([np.linalg.norm(model.norm.inner.norms(rows * mask)) for mask in masks])
    forces = sizes
    if isinstance(model, SteadyModel):
        effects = np.sqrt(sum(_effects(model, each, masks) ** 2 for each in snapshots))
        forces = np.linalg.norm(effects, axis=0)
        influence = (effects / _positive(forces)).max(1)
        sizes = np.where(influence < _NOISE, sizes / np.maximum(influence, 1e-300), sizes)
    if model.problem.norm is None:
        model.norm.scales = 1 / _positive(sizes)[model.fields]
    if model.problem.test_norm is None:
        model.test_norm.scales = _positive(forces)[model.fields]


def _effects(model: SteadyModel, snapshot: Snapshot, masks: np.ndarray) -> np.ndarray:
    """The dual norm of what each field (rows) adds to each field's equations (columns).

    Components count one by one, since their sum may cancel, as it does in div u = 0.
    """
    u, leaves = snapshot.rows[0], model.label(True, leaves=True)
    out = np.zeros((len(masks), len(masks)))
    for leaf in range(max(model.comm.allgather(int(leaves.max(initial=0)))) + 1):
        field = np.argmax(model.total((masks & (leaves == leaf)).sum(1)))
        response = model.apply("tangent", snapshot.mu, u, u * (leaves == leaf))
        out[field] += model.test_norm.dual_norms(response * masks) ** 2
    return np.sqrt(out)


def _positive(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
