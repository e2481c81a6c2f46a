"""A second rule, among the quadrature points of the entities that laws are sampled on.

A rule needs about as many points as it would need entities, and a cell may have dozens of them. The
second one is fitted to reduced solutions and tried on others, so it needs nothing of the mesh.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from mpi4py import MPI

from romkit.kernels.forms import assemble
from romkit.kernels.laws import LawTerm
from romkit.kernels.subsets import take
from romkit.online.reduced import Reduced
from romkit.online.residual import Answer
from romkit.reduction.quadrature.rules import LOOSE, fit
from romkit.snapshots.team import on_root

# Laws with fewer points than this for each entity are left as they are, and so are those that would keep more
# than this share of their points.
_FEWEST_POINTS, _KEPT = 4, 0.5
# The tolerance of the first fit, as a share of the limit. Each further fit divides it so, and has more rows.
_FIRST, _TIGHTER, _FITS = 0.3, 3.0, 3
# The first sketch has so many rows for each entity, and at least so many. Each row of G goes into several.
_PER_ENTITY, _FEWEST_ROWS, _COPIES = 8, 384, 3

# From a model to its answers at some fixed parameters.
Solver = Callable[[Reduced], list[Answer]]


def on_fewer_points(
    rom: Reduced, known: Sequence[Answer], solve: Solver, limit: float, comm: MPI.Comm
) -> Reduced:
    """A model whose answers differ from those of `rom` by a relative `limit` at most; or else `rom`.

    The rule is fitted to the `known` answers. Those of `solve` check it, and the worst join the next fit.
    Collective.
    """
    laws, known = rom.residual.laws, [each for each in known if not each.failure]
    entities, points = sum(len(each.entities) for each in laws), sum(each.weights.size for each in laws)
    if not known or not entities or points < _FEWEST_POINTS * entities:
        return rom
    checks, rows, delta = solve(rom), max(_PER_ENTITY * entities, _FEWEST_ROWS), _FIRST * limit
    for _ in range(_FITS):
        weights = on_root(comm, functools.partial(_weights, rom, known, rows, delta))
        if not 0 < np.count_nonzero(weights) <= _KEPT * points:
            break
        thinned = _thinned(rom, weights)
        gaps = comm.bcast([_gap(rom, *pair) for pair in zip(checks, solve(thinned), strict=True)])
        if max(gaps) <= limit:
            return thinned
        known += [
            checks[index] for index in np.argsort(gaps)[::-1][: len(checks) // 4] if gaps[index] > limit
        ]
        rows, delta = max(rows, _PER_ENTITY * int(np.count_nonzero(weights)) // 2), delta / _TIGHTER
    return rom


def _weights(rom: Reduced, answers: Sequence[Answer], rows: int, delta: float) -> np.ndarray:
    return fit(_sketch(rom, answers, rows, delta), delta, MPI.COMM_SELF, in_blocks=True).weights


def _gap(rom: Reduced, first: Answer, second: Answer) -> float:
    if first.failure or second.failure:
        return 0.0 if first.failure else np.inf
    assert first.course is not None
    own, steps = first.coordinates[first.reported], np.diff(first.course.times)
    gap, size = (
        steps @ rom.residual.norms(each) ** 2 for each in (second.coordinates[second.reported] - own, own)
    )
    return float(np.sqrt(gap / (size or 1.0)))


def _sketch(rom: Reduced, answers: Sequence[Answer], rows: int, delta: float) -> np.ndarray:
    """(points, rows): random sums of the rows of G, whose ‖Gρ − G1‖ is about the relative error of a step."""
    random, laws = np.random.default_rng(0), rom.residual.laws
    sketch = np.zeros((rows, sum(each.weights.size for each in laws)))
    for answer in answers:
        size = np.sqrt(np.mean(rom.residual.norms(answer.coordinates) ** 2)) or 1.0
        scale = 1 / np.sqrt(_COPIES * len(answers) * len(answer.times))
        for moves, stiffnesses in _shares(rom, answer, random):
            block = scale * np.nan_to_num(
                np.vstack([moves / size, delta / LOOSE * stiffnesses]), posinf=0, neginf=0
            )
            for _ in range(_COPIES):
                for part in np.array_split(block, -(-len(block) // rows)):
                    sketch[random.permutation(rows)[: len(part)]] += (
                        random.choice([-1, 1], (len(part), 1)) * part
                    )
    return sketch.T


def _shares(
    rom: Reduced, answer: Answer, random: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each step, two arrays (modes, points): how far each point's force moves the solution, and how far
    its stiffness in a random direction does."""
    residual, state, n = rom.residual, rom.state(answer), rom.residual.modes
    laws, local = residual.laws, state.expand(lambda each: each @ residual.trial)
    memories = [law.initial_state() for law in laws]
    tested = [law.operator @ residual.test[:, : law.operator.shape[3]].T for law in laws]
    for step, constants in enumerate(state.constants):
        now, probe = local.case(step), random.choice([-1, 1], n) / np.sqrt(n)
        jacobian = residual.test @ assemble(residual.terms, now.along(residual.trial[:n]), "tangent").T
        forces, stiffnesses = list[np.ndarray](), list[np.ndarray]()
        for index, (law, test) in enumerate(zip(laws, tested, strict=True)):
            point = law.respond(constants, law.operands(now.u), memories[index], law.data_at(constants))
            slopes = (
                law.weights[..., None, None]
                * law.moduli(constants, point, memories[index])
                @ law.operator[..., :n]
            )
            jacobian += np.tensordot(test, slopes, ([0, 1, 2], [0, 1, 2]))
            for shares, stress in (
                (forces, law.weights[..., None] * point.response),
                (stiffnesses, slopes @ probe),
            ):
                shares.append((stress[:, :, None] @ test).reshape(law.weights.size, len(residual.test)))
            memories[index] = point.state
        inverse = np.linalg.pinv(np.nan_to_num(jacobian))
        yield inverse @ np.vstack(forces).T, inverse @ np.vstack(stiffnesses).T


def _thinned(rom: Reduced, weights: np.ndarray) -> Reduced:
    laws = rom.residual.laws
    parts = np.split(weights, np.cumsum([each.weights.size for each in laws])[:-1])
    kept = [_on_points(law, own) for law, own in zip(laws, parts, strict=True) if own.any()]
    return Reduced(dataclasses.replace(rom.residual, laws=kept), rom.steps)


def _on_points(law: LawTerm, weights: np.ndarray) -> LawTerm:
    """Each point with a positive weight becomes an entity."""
    cells, points = np.divmod(np.flatnonzero(weights), law.weights.shape[1])
    timeline = law.timeline and dataclasses.replace(
        law.timeline, values=law.timeline.values[:, cells, points, None]
    )
    return dataclasses.replace(
        take(law, cells),
        weights=(law.weights[cells, points] * weights[weights > 0])[:, None],
        operator=law.operator[cells, points, None],
        data=law.data[cells, points, None],
        timeline=timeline,
    )
