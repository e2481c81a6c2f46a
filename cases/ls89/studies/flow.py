"""The full-order model: its map, its fields and its meshes."""

import functools

import numpy as np

import romkit
from romkit.studies import Claim, Experiments, Frame, Plot, Result, Table, plots
from romkit_cases.ls89.cascade import LABELS
from romkit_cases.ls89.studies.plan import hierarchy
from romkit_meshes import ls89

VIEW = romkit.View(labels=LABELS)
PAPER_CELLS = {1: 1827, 2: 2591, 3: 3304, 4: 4249, 5: 7467, 6: 16353}


def flow(experiments: Experiments) -> Result:
    """The partition of the map, and two Mach fields."""
    mesh, points = hierarchy(experiments)[-1], [(0.95, 0.78), (1.05, 0.88)]
    frames = {
        f"H = {H}, Ma = {Ma}": experiments.frame(mesh, s)
        for (H, Ma), s in zip(points, experiments.solutions(mesh, points), strict=True)
    }
    rows = [
        [*mu, *x[:2], m]
        for mu, f in zip(points, frames.values(), strict=True)
        for x, (m,) in zip(f.points, f.fields["mach"], strict=True)
    ]
    low, high = (float(each.fields["mach"].max()) for each in frames.values())
    return Result(
        "The flow",
        f"Full-order solutions on mesh {mesh}.",
        [
            _partition(),
            Plot(
                "Mach fields", plots.fields(frames, VIEW), Table("mach", ["H", "Ma", "x", "y", "mach"], rows)
            ),
        ],
        claims=[
            Claim(
                "Shocks develop at the higher Mach numbers.",
                f"The largest Mach number is {low:.2f} at Ma = 0.78 and {high:.2f} at Ma = 0.88.",
                "The flow is supersonic somewhere at Ma = 0.88, and faster than at 0.78.",
                high > max(low, 1.0),
                figures=[low, high],
            )
        ],
    )


def meshes(experiments: Experiments) -> Result:
    """Three meshes, and each mesh's distance from the finest."""
    *levels, fine = hierarchy(experiments)
    cells = {level: len(ls89.load(level)["cells"]) for level in hierarchy(experiments)}
    points = experiments.points(fine, 5)
    errors = [
        experiments.remember(f"grid-{k}", functools.partial(experiments.grid_errors, k, fine, points))
        for k in levels
    ]
    rows = [
        [k, cells[k], PAPER_CELLS.get(k), float(np.mean(e)), max(e)]
        for k, e in zip(levels, errors, strict=True)
    ]
    table = Table("grid_error", ["mesh", "cells", "the paper's cells", "mean error", "largest error"], rows)
    figure, (axes,) = plots.panels(1, 5.0, 3.6)
    for column, name in ((3, "mean"), (4, "largest")):
        axes.semilogy([row[1] for row in rows], [row[column] for row in rows], "o-", label=name)
    axes.set(xlabel="cells", ylabel=f"relative L² distance from mesh {fine}")
    axes.legend()
    gap = max(abs(cells[k] / PAPER_CELLS[k] - 1) for k in cells if k in PAPER_CELLS)
    means = np.mean(errors, axis=1)
    return Result(
        "The meshes",
        f"Five random parameters. Each solution is interpolated on mesh {fine}.",
        [_meshes([levels[0], levels[len(levels) // 2], fine]), Plot("Grid error", figure, table)],
        [table],
        [
            Claim(
                "The error falls as the mesh is refined.",
                f"The mean error goes from {means[0]:.1e} to {means[-1]:.1e}.",
                "The mean error falls from each mesh to the next.",
                all(np.diff(means) < 0),
                errors=errors,
            ),
        ],
        [("Six meshes of 1827 to 16353 cells.", f"The counts differ by at most {gap:.1%}.")],
    )


def _partition() -> Plot:
    x = np.linspace(ls89.INLET, ls89.OUTLET, 200)
    lines = [ls89.bottom(x) + height for height in (0, ls89.STRIP, 1 - ls89.STRIP, 1)]
    figure, (axes,) = plots.panels(1, 5.5, 5.0)
    for low, high, colour, name in zip(
        lines,
        lines[1:],
        ("C0", "0.85", "C1"),
        ("lower strip, stretched", "fixed", "upper strip, stretched"),
        strict=False,
    ):
        axes.fill_between(x, low, high, color=colour, label=name)
    axes.fill(*ls89.blade(400).T, color="0.25", label="blade")
    axes.set(xlabel=LABELS["x"], ylabel=LABELS["y"], aspect="equal")
    axes.legend(loc="lower left")
    return Plot(
        "The partition of the map",
        figure,
        Table("partition", ["x", "bottom", "o1", "o2", "top"], np.column_stack([x, *lines])),
    )


def _meshes(levels: list[int]) -> Plot:
    arrays = [ls89.load(level) for level in levels]
    frames = [
        Frame("triangle", np.pad(a["points"], [(0, 0), (0, 1)]), a["cells"][:, [0, 5, 1, 3, 2, 4]], {})
        for a in arrays
    ]
    figure, axes = plots.spatial_panels(len(levels), frames[0], VIEW)
    for each, level, frame in zip(axes, levels, frames, strict=True):
        plots.surface(each, frame, lambda _: "none", edgecolors="k", linewidths=0.15)
        each.set_title(f"mesh {level}: {len(frame.cells)} cells")
    rows = [
        [level, *f.points[cell[::2], :2].ravel()]
        for level, f in zip(levels, frames, strict=True)
        for cell in f.cells
    ]
    return Plot(
        "Three meshes", figure, Table("mesh_cells", ["mesh", "x1", "y1", "x2", "y2", "x3", "y3"], rows)
    )
