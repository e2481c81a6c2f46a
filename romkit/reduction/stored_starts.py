"""The solutions and Jacobians that a steady model stores, from which its online solves start."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from romkit.online.guess import Interpolant
from romkit.online.lspg import TOLERANCE, Lspg
from romkit.online.reduced import Answer
from romkit.snapshots.sampling import apart_from, random_points, sobol
from romkit.snapshots.team import Team

# How many solutions and Jacobians to store in each round, at most.
ROUNDS = ((128, 16), (128, 100), (480, 100))
# The mean number of residuals in a solve that is not worth shortening.
ENOUGH = 3.5
# The relative distance from its minimum at which a solve has stopped short.
_SHORT = 100 * TOLERANCE
_PROBES, _BLOCK = 16, 4


def with_starts(rom: Lspg, answers: Sequence[Answer], ranks: Team) -> Lspg:
    """The model with starts from `answers`, which come in an order that spreads over the box.

    It stores more in rounds, while solves at other parameters are still slow.
    """
    box, inverses = rom.box, list[np.ndarray]()
    answers = [each for each in answers if not each.failure]
    for index, (guesses, anchors) in enumerate(ROUNDS if answers else ()):
        if index:
            probes = ranks.map_rows(rom.solve, random_points(box, _PROBES, 1), _BLOCK)
            if np.mean([each.iterations for each in probes]) <= ENOUGH:
                break
            pool, known = sobol(box, 4 * guesses), np.array([each.mu for each in answers])
            new = apart_from(box, pool, known, guesses - len(known))
            answers += [each for each in ranks.map_rows(rom.solve, pool[new], _BLOCK) if not each.failure]
        inverses += _inverses(rom, answers[len(inverses) : anchors], ranks)
        unit = box.to_unit(np.array([each.mu for each in answers]))
        guess = Interpolant.through(unit, np.array([each.coordinates[0, : rom.modes] for each in answers]))
        rom = dataclasses.replace(
            rom, guess=guess, anchors=unit[: len(inverses)], inverses=np.array(inverses)
        )
    if len(rom.anchors) and _stops_short(rom, ranks):
        return dataclasses.replace(rom, anchors=rom.anchors[:0], inverses=rom.inverses[:0])
    return rom


def _stops_short(rom: Lspg, ranks: Team) -> bool:
    """Whether a Jacobian of its own moves some answer. Stored ones understate the error where a
    coefficient is far lower than at the anchors around."""
    bare = dataclasses.replace(rom, anchors=rom.anchors[:0], inverses=rom.inverses[:0])

    def moves(points: np.ndarray) -> list[bool]:
        first = np.vstack([each.coordinates for each in rom.solve(points)])
        second = np.vstack([each.coordinates for each in bare.solve(points, first[:, : rom.modes])])
        return (rom.norms(second - first) > _SHORT * rom.norms(second)).tolist()

    return any(ranks.map_rows(moves, random_points(rom.box, _PROBES, 2), _BLOCK))


def _inverses(rom: Lspg, answers: Sequence[Answer], ranks: Team) -> list[np.ndarray]:
    return ranks.map(len(answers), lambda i: rom.inverse_hessian(answers[i]))
