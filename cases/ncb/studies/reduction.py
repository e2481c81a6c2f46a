"""The reduced model: its quadrature and its sample."""

import functools
from typing import Any

import numpy as np

from romkit.studies import Claim, Experiments, Plot, Result, Table, nested_pod, plots, pod_strong_greedy
from romkit_cases.ncb.sector import TENSIONING
from romkit_cases.ncb.studies.response import levels
from romkit_cases.ncb.wall import LABELS

ITERATIONS, POD_TOL, DELTAS, RANDOM = 15, 1e-5, (1e-2, 1e-4, 1e-6), 5
Trajectory = tuple[np.ndarray, np.ndarray]


@functools.cache
def trajectories(
    experiments: Experiments, mesh: int, sets: tuple[str, ...] = ("training_set",)
) -> list[Trajectory]:
    """The coordinates and the time steps of each solution in some sets of parameters."""
    snapshots = [
        each for name in sets for each in experiments.solutions(mesh, experiments.points(mesh, name))
    ]
    steps = [np.diff(each.times, prepend=TENSIONING) for each in snapshots]
    return list(zip(experiments.coordinates(mesh, snapshots), steps, strict=True))


def chosen(experiments: Experiments, mesh: int) -> list[int]:
    """The training parameters that Algorithm 7 chooses on a mesh."""

    def choose() -> list[int]:
        rows, steps = zip(*trajectories(experiments, mesh), strict=True)
        return pod_strong_greedy(rows, steps, ITERATIONS, POD_TOL, early=False)

    return experiments.remember(f"chosen-{mesh}", choose)


def history(experiments: Experiments, delta: float) -> list[dict[str, float]]:
    """NNLS on the fine mesh after each of the coarse mesh's choices."""
    coarse, fine = levels(experiments)
    return experiments.remember(
        f"quadrature-{delta:g}",
        lambda: experiments.quadrature(
            fine, experiments.points(fine, "training_set")[chosen(experiments, coarse)], delta, POD_TOL
        ),
    )


def quadrature(experiments: Experiments) -> Result:
    """NNLS from a cold and from a warm start."""
    runs = {delta: history(experiments, delta) for delta in DELTAS}
    columns = {
        delta: {key: np.array([row[key] for row in rows]) for key in rows[0]} for delta, rows in runs.items()
    }
    speed = {delta: each["cold seconds"] / each["warm seconds"] for delta, each in columns.items()}
    middle, iterations = columns[1e-4], np.arange(1, ITERATIONS + 1)
    figure, axes = plots.panels(4, 4.8, 3.4, columns=2)
    panels = (
        ("solves", "NNLS iterations", 1),
        ("seconds", "NNLS time (s)", 1),
        ("share", "sampled entities (%)", 100),
    )
    for each, (key, name, factor) in zip(axes, panels, strict=False):
        each.plot(iterations, factor * middle[f"cold {key}"], "o-", label="standard", markersize=4)
        each.plot(iterations, factor * middle[f"warm {key}"], "s--", label="incremental", markersize=4)
        each.set(ylabel=name, title="δ = 1e-4")
    for delta, each in speed.items():
        axes[3].semilogy(iterations, each, "o-", label=f"δ = {delta:.0e}", markersize=4)
    axes[3].set_ylabel("speed-up of NNLS")
    for each in axes:
        each.set_xlabel("greedy iteration")
        each.legend()
    rows = [
        [delta, index, *row.values()] for delta, each in runs.items() for index, row in enumerate(each, 1)
    ]

    share = middle["warm solves"].sum() / middle["cold solves"].sum()
    sparsity = float(np.mean(middle["warm share"] / middle["cold share"]))
    early, late = (
        [float(np.median(each[part])) for each in speed.values()] for part in (slice(5), slice(-5, None))
    )
    # A fit that has failed samples nothing, and is quick about it.
    figures = [
        each[f"{start} {key}"]
        for each in columns.values()
        for start in ("cold", "warm")
        for key in ("share", "seconds")
    ]
    claims = [
        Claim(
            "A warm start cuts the NNLS iterations drastically.",
            f"{share:.0%} of the standard's.",
            "At most a third, summed, at δ = 1e-4.",
            share <= 1 / 3,
            figures=[*figures, share],
        ),
        Claim(
            "It samples as few elements.",
            f"{sparsity:.2f} times as many.",
            "At most 1.25 times, on average.",
            sparsity <= 1.25,
            figures=figures,
        ),
        Claim(
            "The speed-up grows with the iteration.",
            f"From {_listed(early)} to {_listed(late)}, for the three δ.",
            "The median of the last five iterations exceeds that of the first five, for each δ.",
            all(np.greater(late, early)),
            figures=figures,
        ),
        Claim(
            "The speed-up grows as δ falls.",
            f"{_listed(late)}.",
            "The medians of the last five iterations rise.",
            all(np.diff(late) > 0),
            figures=figures,
        ),
    ]
    method = (
        f"Mesh {levels(experiments)[1]}, with the parameters that mesh {levels(experiments)[0]} chooses. "
        "Both starts solve the same matrix; times are of NNLS alone, the best of five."
    )
    data = Table("quadrature_history", ["delta", "iteration", *middle], rows)
    return Result(
        "Standard against incremental quadrature",
        method,
        [Plot("The quadrature over 15 iterations", figure, data)],
        claims=claims,
    )


def sampling(experiments: Experiments) -> Result:
    """Projection errors on the fine mesh, for each mesh's sample and for random ones."""
    fine, generator = levels(experiments)[1], np.random.default_rng(0)
    points, every = (
        experiments.points(fine, "training_set"),
        trajectories(experiments, fine, ("training_set", "test_set")),
    )
    samples: dict[str, Any] = {f"mesh {mesh}": chosen(experiments, mesh) for mesh in levels(experiments)}
    greedy = {name: points[each] for name, each in samples.items()}
    samples |= {
        f"random {index + 1}": generator.permutation(len(points))[:ITERATIONS] for index in range(RANDOM)
    }
    twins = np.isclose(points[:, None] / experiments.points(fine, "test_set"), 1).all(2)
    curves = {name: _projection(every, each, twins) for name, each in samples.items()}
    figure, axes = plots.panels(3)
    for column, (each, name) in enumerate(
        zip(
            axes,
            ("largest projection error, test set", "largest projection error, training set", "basis size"),
            strict=True,
        )
    ):
        for key, values in curves.items():
            style = {"marker": "o", "markersize": 4, "zorder": 3} if key in greedy else {"color": "0.7"}
            each.plot(
                np.arange(1, ITERATIONS + 1),
                values[:, column],
                label=key if key in greedy else "random" if key == "random 1" else "_",
                **style,
            )
        each.set(xlabel="greedy iteration", ylabel=name, yscale="log" if column < 2 else "linear")
    axes[0].legend()
    rows = [[name, index, *row] for name, each in curves.items() for index, row in enumerate(each, 1)]

    typical = np.array([np.exp(np.log(each[:, 0]).mean()) for each in curves.values()])
    *corner, expected = (
        float(np.mean((each[:, 0] < 5.1e9) & (each[:, 1] < 1.1e-4))) for each in (*greedy.values(), points)
    )
    claims = [
        Claim(
            "Most chosen parameters are in the bottom left corner.",
            f"{corner[0]:.0%} and {corner[1]:.0%} have η_dc ≤ 5e9 and κ ≤ 1e-4; "
            f"{expected:.0%} of the grid has.",
            "More than half, on both meshes.",
            min(corner) > 0.5,
            errors=typical,
        ),
        Claim(
            "The sampling strategy has little effect.",
            f"Test errors from {typical.min():.1e} to {typical.max():.1e}.",
            "All samples are within a factor 3, in the geometric mean over the iterations.",
            typical.max() <= 3 * typical.min(),
            errors=typical,
        ),
        Claim(
            "The coarse mesh's sample still beats random ones.",
            f"{typical[0]:.1e}, beside {typical[2:].min():.1e} to {typical[2:].max():.1e}.",
            "It is below all five, in the same mean.",
            typical[0] < typical[2:].min(),
            errors=typical,
        ),
    ]
    listed = [[name, index, *mu] for name, each in greedy.items() for index, mu in enumerate(each, 1)]
    figures = [
        Plot(
            "The chosen parameters",
            plots.samples(greedy, points, [LABELS["eta_dc"], LABELS["kappa"]], [True, True]),
            Table("chosen", ["sample", "order", "eta_dc", "kappa"], listed),
        ),
        Plot(
            f"Projection error on mesh {fine}",
            figure,
            Table("projection_error", ["sample", "iteration", "test set", "training set", "modes"], rows),
        ),
    ]
    return Result(
        "Sampling",
        "Nested POD to 1e-5 in the Euclidean norm, weighted by the time steps. "
        "The test set is the 5 × 5 grid, less the parameters that a sample has solved.",
        figures,
        claims=claims,
    )


def _projection(every: list[Trajectory], sample: Any, twins: np.ndarray) -> np.ndarray:
    """After each trajectory of the sample: the largest test and training errors, and n.

    `twins` marks the pairs of a training and a test parameter that coincide.
    """
    basis, out, unseen = every[0][0][:0], [], np.ones(twins.shape[1], dtype=bool)
    for index in sample:
        basis = nested_pod(basis, every[index][0], every[index][1], POD_TOL)
        errors = [
            np.sqrt(w @ ((u - u @ basis.T @ basis) ** 2).sum(1) / (w @ (u**2).sum(1))) for u, w in every
        ]
        unseen &= ~twins[index]
        out.append(
            [np.max(errors[len(twins) :], where=unseen, initial=0), np.max(errors[: len(twins)]), len(basis)]
        )
    return np.array(out)


def _listed(values: list[float]) -> str:
    return ", ".join(f"{each:.1f}" for each in values)
