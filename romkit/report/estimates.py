"""The part of report.html on the estimates of the error."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from romkit.fem.problem import View
from romkit.online.readout.readout import Readout
from romkit.report import plots
from romkit.report.page import Section
from romkit.report.words import coverage
from romkit.training.validation.accuracy import Accuracy

_MOST_OUTPUTS = 8
# The values of each parameter in the picture of the box: for a steady model, and for slower trajectories.
_STEADY_SIDE, _UNSTEADY_SIDE = 21, 5


def estimates_section(accuracy: Accuracy, summary: dict[str, Any], view: View) -> Section:
    """Estimates against true errors, and over the box."""
    readout = accuracy.validation.readout
    if readout.estimator is None:
        return Section("Estimated errors", ["Too few true errors could be found, so this model has none."])
    text = (
        f"Each answer has an estimate of its error, which is calibrated and is no bound: {coverage(summary)}."
    )
    largest = "Largest error, as output_tol measures it, in validation and tests"
    rows: list[list[Any]] = [["Output", largest, "output_tol", "Within the estimate", "Corrected"]]
    for name, error in summary["validation"]["outputs"].items():
        share = (summary["coverage"] or {"outputs": {}})["outputs"].get(name)
        tol, corrected = (summary["output_tol"] or {}).get(name), name in summary["corrected"]
        rows.append(
            [name, error, tol, None if share is None else f"{share:.0%}", "yes" if corrected else "no"]
        )
    images = [
        (
            "Above the line, an estimate holds. Each calibration point is estimated without its own error. "
            "A list shows its largest error.",
            plots.png(_against_errors(accuracy, view)),
        ),
    ]
    if (box := readout.reduced.residual.box).of_parameters.ranges:
        caption = "The estimate for the field. Any further parameters are at the middle of their ranges."
        caption += " Each point has signals of its own." * bool(box.signals)
        images.append((caption, plots.png(_over_box(readout, view))))
    return Section("Estimated errors", [text], [rows] if rows[1:] else [], images)


def _against_errors(accuracy: Accuracy, view: View) -> Figure:
    found, tested = accuracy.validation, accuracy.tested
    panels = {"field, relative": slice(0, 1)}
    for name, part in found.readout.columns.slices.items():
        if found.errors[:, 1:][:, part].any() and len(panels) <= _MOST_OUTPUTS:
            panels[plots.label(view, name)] = slice(part.start + 1, part.stop + 1)
    figure, axes = plots.panels(len(panels), 3.6, 3.3)
    for each, (title, part) in zip(axes, panels.items(), strict=True):
        for source, style, legend in ((found, "C0o", "calibration"), (tested, "C3*", "test set")):
            errors, estimates = source.errors[:, part].max(1), source.estimates[:, part].max(1)
            if (shown := (errors > 0) & np.isfinite(errors) & (estimates > 0)).any():
                each.loglog(errors[shown], estimates[shown], style, markersize=5, label=legend)
        ends = [min(each.get_xlim()[0], each.get_ylim()[0]), max(each.get_xlim()[1], each.get_ylim()[1])]
        each.plot(ends, ends, color="grey", linestyle=":")
        each.set(title=title, xlabel="true error", ylabel="estimate", xlim=ends, ylim=ends)
        each.tick_params(which="minor", labelbottom=False, labelleft=False)
        each.grid(alpha=0.3)
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend()
    return figure


def _over_box(readout: Readout, view: View) -> Figure:
    box = readout.reduced.residual.box
    drawn, side = (
        min(len(box.of_parameters.ranges), 2),
        _STEADY_SIDE if readout.reduced.steady else _UNSTEADY_SIDE,
    )
    grid = np.meshgrid(*[np.linspace(0, 1, side ** (3 - drawn))] * drawn)
    unit = np.full((grid[0].size, len(box.ranges)), 0.5)
    unit[:, :drawn] = np.column_stack([each.ravel() for each in grid])
    points = box.from_unit(unit)
    errors = np.ma.masked_invalid(readout.read(readout.reduced.solve(points)).field_errors)
    figure, (axes,) = plots.panels(1, 6.0, 4.2)
    labels, legend = [plots.label(view, each.name) for each in box.ranges], "estimated relative error"
    if drawn == 1:
        axes.plot(points[:, 0], errors)
        axes.set(ylabel=legend, yscale="log")
    elif errors.count():
        x, y, values = (each.reshape(side, side) for each in (*points.T[:2], errors))
        figure.colorbar(
            axes.pcolormesh(x, y, values, norm=LogNorm(), shading="gouraud"), ax=axes, label=legend
        )
        axes.set(ylabel=labels[1], yscale="log" if box.ranges[1].log else "linear")
    axes.set(xlabel=labels[0], xscale="log" if box.ranges[0].log else "linear")
    return figure
