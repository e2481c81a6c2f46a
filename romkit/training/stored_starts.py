"""The solutions and Jacobians that a steady model stores, from which its online solves start."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from romkit.kernels.subsets import chunks
from romkit.online.guess import Interpolant
from romkit.online.lspg import Lspg
from romkit.online.reduced import Answer
from romkit.training.sampling import random_points, sobol, spread_out
from romkit.training.team import Team

# How many solutions and Jacobians to store in each round, at most.
ROUNDS = ((128, 16), (128, 100), (480, 100))
# The mean number of residuals in a solve that is not worth shortening.
ENOUGH = 3.5
_PROBES, _BLOCK = 16, 4


def with_starts(rom: Lspg, answers: Sequence[Answer], ranks: Team) -> Lspg:
    """The model with starts from `answers`, which come in an order that spreads over the box.

    It stores more in rounds, while solves at other parameters are still slow.
    """
    box, inverses = rom.box, list[np.ndarray]()
    answers = [each for each in answers if not each.failure]
    for index, (guesses, anchors) in enumerate(ROUNDS if answers else ()):
        if index:
            probes = _solve(rom, random_points(box, _PROBES, 1), ranks)
            if np.mean([each.iterations for each in probes]) <= ENOUGH:
                break
            pool = np.vstack([*[each.mu for each in answers], sobol(box, 4 * guesses)])
            new = spread_out(box, pool, guesses, range(len(answers)))[len(answers) :]
            answers += [each for each in _solve(rom, pool[new], ranks) if not each.failure]
        inverses += _inverses(rom, answers[len(inverses) : anchors], ranks)
        unit = box.to_unit(np.array([each.mu for each in answers]))
        guess = Interpolant.through(unit, np.array([each.coordinates[0, : rom.modes] for each in answers]))
        rom = dataclasses.replace(
            rom, guess=guess, anchors=unit[: len(inverses)], inverses=np.array(inverses)
        )
    return rom


def _solve(rom: Lspg, points: np.ndarray, ranks: Team) -> list[Answer]:
    blocks = chunks(len(points), _BLOCK)
    return [each for part in ranks.map(len(blocks), lambda i: rom.solve(points[blocks[i]])) for each in part]


def _inverses(rom: Lspg, answers: Sequence[Answer], ranks: Team) -> list[np.ndarray]:
    return ranks.map(len(answers), lambda i: rom.inverse_hessian(answers[i]))
