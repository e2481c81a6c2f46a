"""The meshes and the training runs that the studies share."""

from typing import Any

from romkit.studies import Experiments

TESTS = 20
# One δ for all strategies and meshes. Their errors are several times larger than those of the default run.
DELTA = 4e-5


def hierarchy(experiments: Experiments) -> list[int]:
    """The meshes, from coarse to fine."""
    return [0, 1, 2] if experiments.quick else [1, 2, 3, 4, 5, 6]


def settings(experiments: Experiments, mesh: int, strategy: str) -> dict[str, Any]:
    """The paper's strategies stop at 20 modes. `fast` has the case's default 27, from 9 solves."""
    modes, coarse = (14, 18) if experiments.quick else (20, 27), hierarchy(experiments)[0]
    limit = {"modes": modes[strategy == "fast"]}
    tested = {"test": TESTS if mesh in (coarse, *hierarchy(experiments)[-2:]) else 0}
    return {
        "mesh": mesh,
        "strategy": strategy,
        "eq_tol": DELTA,
        **limit,
        **tested,
        **({"coarse_mesh": coarse} if mesh > coarse else {}),
    }


def run(experiments: Experiments, mesh: int, strategy: str) -> dict[str, Any]:
    """The summary of one run. Those that the figures follow by basis size are measured as they go."""
    curve = strategy in ("vanilla", "incremental") and mesh in (
        hierarchy(experiments)[0],
        hierarchy(experiments)[-1],
    )
    return experiments.train(curve=curve, **settings(experiments, mesh, strategy))
