"""How well a coarse mesh chooses the parameters of the finest one."""

import numpy as np

from romkit.studies import Claim, Experiments, Plot, Result, Table, plots, strong_greedy
from romkit_cases.ls89.cascade import LABELS
from romkit_cases.ls89.studies.plan import hierarchy, run, settings

SEQUENCES = 20


def sampling(experiments: Experiments) -> Result:
    """Projection errors on the finest mesh, for samples from each mesh and for random ones."""
    levels = hierarchy(experiments)
    fine, points = levels[-1], experiments.points(levels[0], "training_set")
    samples, converged = {}, []
    for mesh in levels:
        modes = run(experiments, mesh, "incremental")["modes"]
        model = experiments.model(**settings(experiments, mesh, "incremental"))
        solutions = model.solve_many(H=points[:, 0], Ma=points[:, 1])
        converged.append(all(each.converged for each in solutions))
        # A failed solve cannot be chosen. It may be the one that matters, so no claim holds then.
        coordinates = [
            each.coordinates if each.converged else np.zeros(each.coordinates.shape) for each in solutions
        ]
        samples[mesh] = strong_greedy(np.array(coordinates), modes) or [0]
    snapshots = np.array(
        experiments.remember(
            "coordinates",
            lambda: np.vstack(
                experiments.coordinates(fine, experiments.solutions(fine, points, model))
            ).tolist(),
        )
    )

    count, generator = min(map(len, samples.values())), np.random.default_rng(0)
    greedy = {mesh: projection_errors(snapshots, sample[:count]) for mesh, sample in samples.items()}
    random = np.array(
        [projection_errors(snapshots, generator.permutation(len(points))[:count]) for _ in range(SEQUENCES)]
    )
    sizes = np.arange(1, count + 1)
    figure, (axes,) = plots.panels(1, 6.5, 4.2)
    axes.semilogy(sizes, random.T, color="0.8", label=["random", *["_"] * (SEQUENCES - 1)])
    for mesh, errors in greedy.items():
        axes.semilogy(sizes, errors, "o-", markersize=3, label=f"chosen on mesh {mesh}")
    axes.set(xlabel="modes n", ylabel=f"largest relative projection error on mesh {fine}")
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    header = ["n", *[f"mesh {each}" for each in greedy], *[f"random {each + 1}" for each in range(SEQUENCES)]]
    data = Table("projection_error", header, np.column_stack([sizes, *greedy.values(), *random]))

    final = np.array([each[-1] for each in greedy.values()])
    high = [float(np.mean(points[samples[mesh], 1] > 0.8)) for mesh in (levels[0], fine)]
    expected = float(np.mean(points[:, 1] > 0.8))
    claims = [
        Claim(
            "A coarse mesh chooses about as well as the fine one.",
            f"At n = {count}, errors from {final.min():.1e} to {final.max():.1e}; "
            f"{final[-1]:.1e} for mesh {fine}.",
            "Every mesh is within a factor 2 of the fine one.",
            final.max() <= 2 * final[-1],
            figures=converged,
            errors=final,
        ),
        Claim(
            "Greedy samples beat random ones.",
            f"Random sequences give {random[:, -1].min():.1e} to {random[:, -1].max():.1e}, "
            f"median {np.median(random[:, -1]):.1e}.",
            "At the last n, every greedy sample beats the median random one.",
            final.max() < np.median(random[:, -1]),
            figures=converged,
            errors=[final, random[:, -1]],
        ),
        Claim(
            "The chosen parameters cluster near Ma = 0.9.",
            f"{high[0]:.0%} (mesh {levels[0]}) and {high[1]:.0%} (mesh {fine}) have Ma > "
            f"0.8; {expected:.0%} of the grid has.",
            "At least twice the grid's share, on both meshes.",
            min(high) >= 2 * expected,
            figures=converged,
            errors=final,
        ),
    ]
    chosen = Plot(
        "The chosen parameters",
        plots.samples(
            {f"mesh {k}": points[samples[k]] for k in (levels[0], fine)}, points, [LABELS["H"], LABELS["Ma"]]
        ),
        Table(
            "chosen",
            ["mesh", "order", "H", "Ma"],
            [[k, i, *points[j]] for k, s in samples.items() for i, j in enumerate(s, 1)],
        ),
    )
    method = (
        "Each mesh trains an incremental model; strong greedy on its coordinates over the "
        "10 × 10 grid orders the parameters."
    )
    return Result(
        "Sampling",
        method,
        [Plot("Projection error over the training set", figure, data), chosen],
        claims=claims,
    )


def projection_errors(snapshots: np.ndarray, sample: list[int] | np.ndarray) -> np.ndarray:
    """The largest relative error of `snapshots`, in the span of the first 1, 2, ... of `sample`."""
    basis = np.linalg.qr(snapshots[sample].T)[0]
    unit = snapshots / np.linalg.norm(snapshots, axis=1, keepdims=True)
    return np.sqrt(np.maximum(1 - np.cumsum((unit @ basis) ** 2, axis=1), 0)).max(0)
