"""The rule of an unsteady model whose test vectors all change with the basis, from a sketch of G.

G has a row for each test vector, trajectory and step, and cannot grow by its new rows alone. But a rule
needs only a few times as many rows as it has entities, and random sums of the rows will do for those.
"""

import math

import numpy as np
import scipy.sparse

from romkit.reduction.quadrature.element_forces import ElementForces
from romkit.reduction.quadrature.rules import Rule, allocate, fit, is_crowded

# The rows of a first sketch; and at least so many for each entity of the last rule.
FEWEST, _PER_ENTITY = 256, 2.5
# Each row of G goes into this many of the sketch. So many further rows, which NNLS never sees, check a rule.
_COPIES, _CHECKS = 3, 64
# A rule fits its own rows better than the others, so it aims at this share of δ.
_AIM = 0.5


def fit_sketched(
    forces: ElementForces, test: np.ndarray, scales: np.ndarray, further: np.ndarray, delta: float, last: Rule
) -> Rule:
    """Weights whose error in ΨᵀR is about δ at most, in the mean square over steps and trajectories; or
    else a rule that `is_crowded`.

    Args:
        forces: Those of the trajectories.
        test: The local test vectors.
        scales: A factor for each trajectory's rows.
        further: (E, rows) to fit as they are.
        delta: δ.
        last: The rule to start from.
    """
    model, rule = forces.model, last
    count = max(FEWEST, round(_PER_ENTITY * rule.nnz))
    while True:
        rows, checks = np.split(_sketch(forces, test, scales, count), [count], axis=1)
        matrix = np.hstack([rows, further, allocate(model.entities, 0, model.comm)])
        rule = fit(matrix, _AIM * delta, model.comm, rule, in_blocks=True)
        missed = float(np.linalg.norm(model.total((rule.weights - 1) @ checks)))
        if missed <= delta or not rule.reached or is_crowded(rule, model.comm):
            return rule
        count *= 2


def _sketch(forces: ElementForces, test: np.ndarray, scales: np.ndarray, count: int) -> np.ndarray:
    """(E, count + checks): two sketches of G, which each keep the norm of Gρ in the mean."""
    out = np.zeros((len(forces.model.entities.codes), count + _CHECKS))
    for index, scale in enumerate(scales / np.sqrt(len(scales))):
        shares, random = forces.tested(index, test), np.random.default_rng(index)
        size = math.prod(shares.shape[1:])
        targets = np.hstack(
            [
                random.integers(count, size=(size, _COPIES)),
                count + random.integers(_CHECKS, size=(size, _COPIES)),
            ]
        )
        signs = random.choice([-1.0, 1.0], targets.size) * scale / np.sqrt(_COPIES)
        mixing = scipy.sparse.csr_array(
            (signs, targets.ravel(), 2 * _COPIES * np.arange(size + 1)), (size, out.shape[1])
        )
        out += shares.reshape(len(shares), size) @ mixing
    return out
