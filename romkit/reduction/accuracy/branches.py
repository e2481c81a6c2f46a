"""Notices snapshots of a steady problem that lie on different branches of solutions."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from romkit.full.site import Site
from romkit.online.guess import distances
from romkit.online.solvers.steady import OneStep
from romkit.reduction.accuracy.truths import resolution
from romkit.reduction.steady import SteadyReducer

# So many pairs of neighbours are looked at, and so many suspects are put to the full-order equations.
_PAIRS, _SUSPECTS = 12, 3
# Two solutions differ if they are so many tolerances apart.
_APART = 30.0
# A step may miss its prediction by the first share of the whole way, and is no shorter than the second.
_STRAY, _SHORTEST = 0.05, 1e-3


def other_branch(reducer: SteadyReducer) -> tuple[np.ndarray, np.ndarray] | None:
    """The parameters of two snapshots, if continuation from the first ends at another solution than the
    second. The reduced model finds that solution, and the full-order equations confirm it. Collective."""
    snapshots, model = reducer.snapshots, reducer.model
    points = np.array([each.mu for each in snapshots])
    alpha, unit = reducer.coordinates(snapshots), model.box.to_unit(points)
    gaps = distances(unit, unit) + 1e-6
    pairs = list(zip(*minimum_spanning_tree(gaps).nonzero(), strict=True))
    pairs = sorted(pairs, key=lambda pair: -np.linalg.norm(alpha[pair[0]] - alpha[pair[1]]) / gaps[pair])
    pairs = model.comm.bcast([each for pair in pairs[:_PAIRS] for each in (pair, pair[::-1])])
    sizes = np.maximum(reducer.measures.sizes, reducer.measures.smallest)
    limits = [_APART * reducer.goal.accuracy * sizes[list(pair)].max() for pair in pairs]
    _ = reducer.rom
    ends = reducer.ranks.map(
        len(pairs), lambda i: _stray(reducer, unit[list(pairs[i])], alpha[list(pairs[i])], limits[i])
    )
    suspects = [index for index, end in enumerate(ends) if end is not None]
    for index in suspects[:_SUSPECTS]:
        (first, second), guess = pairs[index], reducer.expand(np.asarray(ends[index]))
        (u,) = Site(model, points[second], guess).settled(points[[second]], guess[None], resolution(reducer))
        if u is not None:
            apart, moved = reducer.inner.norms(u - np.array([snapshots[second].rows[0], guess]))
            if apart > max(limits[index], moved):
                return points[first], points[second]
    return None


def _stray(reducer: SteadyReducer, unit: np.ndarray, alpha: np.ndarray, limit: float) -> np.ndarray | None:
    """The coordinates at which the way from one solution to the other's parameters ends, unless that is
    within `limit` of the other or cannot be followed."""
    residual, steps = reducer.rom.residual, reducer.rom.steps
    assert isinstance(steps, OneStep)
    modes, length = residual.modes, np.linalg.norm(alpha[1] - alpha[0])
    done, step, now, slope = 0.0, 1.0, alpha[0], np.zeros(modes)
    while length > limit and step >= _SHORTEST:
        share = min(done + step, 1.0)
        predicted = now + (share - done) * slope
        mu = residual.box.from_unit((1 - share) * unit[:1] + share * unit[1:])
        (answer,) = steps.solve(residual, mu, predicted[None], reducer.search_tolerance)
        found = answer.coordinates[0, :modes]
        if share == 1 and np.linalg.norm(found - alpha[1]) <= limit:
            return None
        if not np.linalg.norm(found - predicted) <= _STRAY * length:
            step = (share - done) / 4
        elif share == 1:
            return answer.coordinates[0]
        else:
            done, step, now, slope = share, 2 * step, found, (found - now) / (share - done)
    return None
