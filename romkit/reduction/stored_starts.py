"""The solutions and Jacobians that a steady model stores, from which its online solves start."""

import functools
from collections.abc import Sequence

import numpy as np

from romkit.online.guess import Interpolant
from romkit.online.residual import Answer, ReducedResidual
from romkit.online.solvers.sensitivity import first_inverse
from romkit.online.solvers.steady import TOLERANCE, OneStep
from romkit.snapshots.sampling import apart_from, random_points, sobol
from romkit.snapshots.team import Team

# How many solutions and Jacobians to store in each round, at most.
ROUNDS = ((128, 16), (128, 100), (480, 100))
# The mean number of residuals in a solve that is not worth shortening.
ENOUGH = 3.5
# The relative distance from its minimum at which a solve has stopped short.
_SHORT = 100 * TOLERANCE
_PROBES, _BLOCK = 16, 4


def with_starts(reduced: ReducedResidual, step: OneStep, answers: Sequence[Answer], ranks: Team) -> OneStep:
    """The step with starts from `answers`, which come in an order that spreads over the box.

    It stores more in rounds, while solves at other parameters are still slow.
    """
    box, inverses = reduced.box, list[np.ndarray]()
    answers = [each for each in answers if not each.failure]
    for index, (guesses, anchors) in enumerate(ROUNDS if answers else ()):
        if index:
            pool, known = sobol(box, 4 * guesses), np.array([each.mu for each in answers])
            new = pool[apart_from(box, pool, known, guesses - len(known))]
            found = ranks.map_rows(functools.partial(step.solve, reduced), new, _BLOCK)
            answers += [each for each in found if not each.failure]
        inverses += _inverses(reduced, answers[len(inverses) : anchors], ranks)
        unit = box.to_unit(np.array([each.mu for each in answers]))
        guess = Interpolant.through(
            unit, np.array([each.coordinates[0, : reduced.modes] for each in answers])
        )
        step = OneStep(guess, unit[: len(inverses)], np.array(inverses))
        work = _work(reduced, step, ranks)
        # Among many parameters, no stored Jacobian is near.
        if not index and _work(reduced, bare := OneStep.from_guess(guess), ranks) <= work:
            return bare
        if work <= ENOUGH:
            break
    bare = OneStep.from_guess(step.guess)
    return bare if answers and _stops_short(reduced, step, bare, ranks) else step


def _work(reduced: ReducedResidual, step: OneStep, ranks: Team) -> float:
    probes = ranks.map_rows(
        functools.partial(step.solve, reduced), random_points(reduced.box, _PROBES, 1), _BLOCK
    )
    return float(np.mean([each.iterations for each in probes]))


def _stops_short(reduced: ReducedResidual, stored: OneStep, bare: OneStep, ranks: Team) -> bool:
    """Whether a Jacobian of its own moves some answer. Stored ones understate the error where a
    coefficient is far lower than at the anchors around."""

    def moves(points: np.ndarray) -> list[bool]:
        first = np.vstack([each.coordinates for each in stored.solve(reduced, points)])
        second = np.vstack(
            [each.coordinates for each in bare.solve(reduced, points, first[:, : reduced.modes])]
        )
        return (reduced.norms(second - first) > _SHORT * reduced.norms(second)).tolist()

    return any(ranks.map_rows(moves, random_points(reduced.box, _PROBES, 2), _BLOCK))


def _inverses(reduced: ReducedResidual, answers: Sequence[Answer], ranks: Team) -> list[np.ndarray]:
    return ranks.map(len(answers), lambda i: first_inverse(reduced, answers[i]))
