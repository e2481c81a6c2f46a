"""The four strategies, as combinations of parts."""

from collections.abc import Callable
from dataclasses import dataclass

from romkit.training.guesses import Starts, nearest_snapshot, reduced_prediction
from romkit.training.search import LazySearch, SampledSearch, Search
from romkit.training.test_space import IncrementalTestSpace, TestSpace


@dataclass(frozen=True)
class Strategy:
    """How to do each step of the greedy loop.

    Attributes:
        test_space: How to extend the test space.
        warm: Whether NNLS starts from the last rule, and an unsteady EQ matrix only grows.
        search: How to find the worst parameters of a steady problem; `trajectory_search` of an unsteady one.
        guess: Where a full-order solve starts.
        coarse: Whether a model on the coarse mesh chooses the initial sample, and guesses its solutions.
        thrifty: Whether solves come several at a time, stop at the accuracy that the model needs, and
            give their derivatives as further snapshots; and whether the quadrature first tries a small
            part of a large mesh.
    """

    test_space: type[TestSpace]
    warm: bool
    search: type[Search]
    guess: Callable[..., Starts]
    coarse: bool = False
    thrifty: bool = False
    trajectory_search: type[Search] = Search


PARTS = {
    "vanilla": Strategy(TestSpace, False, Search, nearest_snapshot),
    "incremental": Strategy(IncrementalTestSpace, True, Search, nearest_snapshot),
    "multifidelity": Strategy(IncrementalTestSpace, True, Search, reduced_prediction, coarse=True),
    "fast": Strategy(
        IncrementalTestSpace,
        True,
        SampledSearch,
        reduced_prediction,
        coarse=True,
        thrifty=True,
        trajectory_search=LazySearch,
    ),
}
