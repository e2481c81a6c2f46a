"""The full-order model: its outputs, its cost and its two meshes."""

from typing import Any

import numpy as np

import romkit
from romkit.studies import Claim, Experiments, Frame, Plot, Result, Table, plots
from romkit_cases.ncb.sector import TENSIONING, YEAR
from romkit_cases.ncb.wall import LABELS
from romkit_meshes import ncb

OUTPUTS = ("N_H2", "strain_tt", "strain_zz")
VIEW = romkit.View(labels=LABELS | {"time": "time (years)"})
# Seconds, in code_aster on the authors' machine: mean, max, min, Q1, median and Q3.
PAPER_COSTS = (
    (546.91, 905.53, 386.96, 387.04, 387.12, 387.19),
    (1034.07, 1658.53, 747.60, 748.20, 749.78, 749.40),
)
PAPER_DIFFERENCES = {
    "N_H2": (2.86e-2, 6.55e-4, 2.86e-2, 3.91e-5),
    "strain_tt": (4.42e-2, 7.68e-3, 7.87e-3, 4.84e-3),
    "strain_zz": (5.03e-2, 1.09e-2, 1.38e-2, 6.73e-3),
}


def levels(experiments: Experiments) -> tuple[int, int]:
    """The coarse and the fine mesh."""
    return (0, 1) if experiments.quick else (1, 2)


def response(experiments: Experiments) -> Result:
    """Both meshes, and the outputs for three values of κ."""
    mesh, kappas = levels(experiments)[0], (1e-5, 1e-4, 1e-3)
    snapshots = experiments.solutions(mesh, [(5e9, each) for each in kappas])
    curves = {
        f"κ = {kappa:g}": experiments.outputs(mesh, each)
        for kappa, each in zip(kappas, snapshots, strict=True)
    }
    force = np.array([each["N_H2"][-1] for each in curves.values()])
    claim = Claim(
        "κ affects the rate at which the outputs decay.",
        f"After 54 years the cable force is {', '.join(f'{each / 1e6:.2f}' for each in force)} MN.",
        "It falls by more than 1 % from each κ to the next.",
        all(force[1:] < 0.99 * force[:-1]),
        figures=force,
    )
    method = (
        "The wall's data are partly our estimates, so its curves match the paper's in kind and not in value."
    )
    return Result(
        "The response",
        method,
        [_meshes(experiments), _curves("outputs_by_kappa", f"η_dc = 5e9 Pa, mesh {mesh}", curves)],
        claims=[claim],
    )


def meshes(experiments: Experiments) -> Result:
    """The cost of a solve on each mesh, and how far their outputs differ, over the training set."""
    costs, outputs, steps = list[list[Any]](), [], []
    for level, mesh, paper in zip((1, 2), levels(experiments), PAPER_COSTS, strict=True):
        snapshots = experiments.solutions(mesh, experiments.points(mesh, "training_set"))
        seconds = np.array([each.cost.seconds for each in snapshots])
        ours = [seconds.mean(), seconds.max(), seconds.min(), *np.percentile(seconds, [25, 50, 75])]
        costs += [[f"mesh {mesh}", *np.round(ours, 2)], [f"the paper's mesh {level}", *paper]]
        outputs.append([experiments.outputs(mesh, each) for each in snapshots])
        steps += [len(each.times) for each in snapshots]
    lengths, rows = np.diff(outputs[0][0]["time"], prepend=TENSIONING), list[list[Any]]()
    for name in OUTPUTS:
        coarse, fine = (np.array([each[name] for each in mesh]) for mesh in outputs)
        largest = np.abs(coarse - fine).max(1) / np.abs(fine).max(1)
        average = np.abs(coarse - fine) @ lengths / (np.abs(fine) @ lengths)
        rows += [
            [name, largest.max(), largest.mean(), average.max(), average.mean()],
            [f"the paper's {name}", *PAPER_DIFFERENCES[name]],
        ]
    differences = [row[1] for row in rows[::2]]
    worst, ratio = np.max(differences), costs[2][1] / costs[0][1]
    middle = {
        f"mesh {mesh}": each[len(each) // 2] for mesh, each in zip(levels(experiments), outputs, strict=True)
    }
    return Result(
        "The two meshes",
        "Each of the 7 × 7 training parameters is solved on one rank. The paper's times are "
        "from code_aster on its authors' machine.",
        [_curves("outputs_by_mesh", "η_dc = 5e9 Pa, κ = 1e-4", middle)],
        [
            Table("solve_cost", ["time of a solve (s)", "mean", "max", "min", "Q1", "median", "Q3"], costs),
            Table("mesh_difference", ["output", "max E_max", "mean E_max", "max E_avg", "mean E_avg"], rows),
        ],
        [
            Claim(
                "The fine mesh costs 1.9 times the coarse one.",
                f"{ratio:.1f} times.",
                "Within a factor 1.5 of that.",
                1 / 1.5 <= ratio / 1.89 <= 1.5,
                errors=differences,
            ),
            Claim(
                "The meshes give nearly the same outputs: E_max is at most 5 %.",
                f"At most {worst:.2%}.",
                "At most 5.03 %.",
                worst <= 5.03e-2,
                errors=differences,
            ),
        ],
        [("45 to 50 time steps reach the end.", f"{min(steps)} to {max(steps)}, cut steps included.")],
    )


def _curves(name: str, caption: str, curves: dict[str, dict[str, Any]]) -> Plot:
    figure = plots.outputs({k: each | {"time": each["time"] / YEAR} for k, each in curves.items()}, VIEW)
    assert figure is not None
    rows = [
        [k, *row]
        for k, each in curves.items()
        for row in zip(*[each[key] for key in ("time", *OUTPUTS)], strict=True)
    ]
    return Plot(caption, figure, Table(name, ["curve", "time", *OUTPUTS], rows))


def _meshes(experiments: Experiments) -> Plot:
    frames = {}
    for mesh in levels(experiments):
        arrays = ncb.load(mesh)
        r, s, z = arrays["points"].T
        points = np.column_stack([r * np.cos(s / ncb.MIDDLE), r * np.sin(s / ncb.MIDDLE), z])
        frames[mesh] = Frame("hexahedron", points, arrays["cells"][:, [0, 1, 3, 2, 4, 5, 7, 6]], {})
    figure, axes = plots.spatial_panels(2, frames[levels(experiments)[0]], VIEW)
    for each, (mesh, frame) in zip(axes, frames.items(), strict=True):
        plots.surface(each, frame, lambda _: "0.9", edgecolors="k")
        each.set_title(f"mesh {mesh}: {len(frame.cells)} cells")
    rows = [[mesh, *point] for mesh, frame in frames.items() for point in frame.points]
    return Plot("Both meshes", figure, Table("mesh_vertices", ["mesh", "x", "y", "z"], rows))
