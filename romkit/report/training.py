"""report.html: what a training run did, and how good its model is."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from romkit.fem.mesh.entities import KINDS
from romkit.fem.problem import View
from romkit.online.fields import Frame
from romkit.online.parameters import Box
from romkit.report import plots
from romkit.report.estimates import estimates_section
from romkit.report.page import Section, write_page
from romkit.report.words import accuracy, duration
from romkit.training.validation.accuracy import Accuracy
from romkit.training.validation.assess import Comparison

COSTS = {
    "rob": "basis",
    "test_space": "test space",
    "quadrature": "quadrature",
    "search": "search",
    "hf": "full-order solves",
    "overhead": "overhead",
    "errors": "true errors and estimates",
    "total": "total",
}


@dataclass(frozen=True)
class Findings:
    """What the report shows.

    Attributes:
        info: The model's.
        points: The training set.
        example: One comparison; `full` and `reduced` are its fields at the last step.
        places: (S, 3) where each sampled entity is drawn; `kinds` says what it is.
        fixed: A row for each thing that is held fixed.
        accuracy: The true errors and their estimates.
    """

    info: dict[str, Any]
    view: View
    box: Box
    points: np.ndarray
    example: Comparison
    full: Frame
    reduced: Frame
    places: np.ndarray
    kinds: np.ndarray
    fixed: list[list[str]]
    accuracy: Accuracy


def write_report(path: Path, found: Findings) -> None:
    """Write the page."""
    summary, origin = found.info["summary"], found.info["provenance"]
    facts = [
        ["Error", accuracy(summary)],
        [
            "Reduced solve",
            f"{duration(summary['online_seconds'])}; a full-order one from a good guess took "
            f"{duration(summary['full_seconds'])}",
        ],
        [
            "Basis",
            f"{summary['modes']} modes from {summary['hf_solves']} full-order solves ({summary['strategy']})",
        ],
        ["Test space", f"{summary['projection'].capitalize()}, {summary['test_vectors']} vectors"],
        ["Sampled entities", f"{summary['quadrature_nnz']:,} of {summary['entities']:,}"],
        ["Full-order model", f"{summary['cells']:,} cells, {summary['unknowns']:,} unknowns"],
    ]
    tables: list[list[list[Any]]] = [[["Quantity", "Value"], *facts]]
    if summary["output_error"]:
        tables.append(
            [
                ["Output", "Largest relative error on the test set"],
                *map(list, summary["output_error"].items()),
            ]
        )
    costs = [[f"{each} (s)" for each in COSTS.values()], [round(summary["seconds"][key], 1) for key in COSTS]]
    sections = [
        Section("Result", [f"Warning: {each}." for each in summary["warnings"]], tables),
        estimates_section(found.accuracy, summary, found.view),
        Section(
            "Held fixed",
            ["Each of these is the same in every solve, whatever the script does to it between solves."],
            [[["Kind", "Which", "Values"], *found.fixed]],
        ),
        Section(
            "Greedy history",
            images=[
                (
                    "Each iteration's error is measured at its new parameters, before they join the basis.",
                    plots.png(_history(summary)),
                )
            ],
        ),
        Section(
            "Chosen parameters",
            images=[
                (
                    "Numbered in the order of their solves; grey points are the training set.",
                    plots.png(_chosen(found)),
                )
            ],
        ),
        _quadrature(found),
        _comparison(found),
        Section("Cost", [f"Wall-clock time on {summary['ranks']} rank(s), without the test set."], [costs]),
    ]
    write_page(path, f"Reduced model of {origin.get('case', 'a problem')}, mesh {origin['mesh']}", sections)


def _quadrature(found: Findings) -> Section:
    if not len(found.places):
        return Section("Sampled entities", ["None: every term of the residual is reduced exactly."])
    caption = "The only entities that an online solve visits."
    return Section("Sampled entities", images=[(caption, plots.png(_sampled(found)))])


def _comparison(found: Findings) -> Section:
    example, unseen = found.example, found.info["summary"]["test_error"] is not None
    where = (
        "the worst parameter of the test set"
        if unseen
        else "a parameter that training solved, for lack of a test set"
    )
    steady = found.info["kind"] == "steady"
    frames = {"full order": found.full, "reduced": found.reduced}
    images = [
        (
            "The field" + " at the last step" * (not steady) + ".",
            plots.png(plots.fields(frames, found.view, difference=True)),
        )
    ]
    times = {} if steady else {"time": example.times}
    if curves := plots.outputs(
        {"full order": times | example.full, "reduced": times | example.reduced}, found.view
    ):
        images.append(("Outputs.", plots.png(curves)))
    text = (
        f"At {found.box.describe(example.snapshot.mu)}, {where}. The relative "
        f"error there is {example.error:.1e}."
    )
    return Section("Full and reduced solutions", [text], images=images)


def _history(summary: dict[str, Any]) -> Figure:
    figure, (errors, indicators, sizes) = plots.panels(3)
    rounds = summary["history"]

    def draw(axes: Any, key: str, name: str, lag: int) -> None:
        pairs = [(rounds[i - lag]["solves"], each[key]) for i, each in enumerate(rounds) if each.get(key)]
        if pairs:
            axes.plot(*np.transpose(pairs), "o-", label=name, markersize=4)

    draw(errors, "error", "true relative error", 1)
    draw(indicators, "indicator", "largest indicator", 1)
    if (test := summary["test_error"]) and test["max"]:
        errors.plot([summary["hf_solves"]], [test["max"]], "k*", label="largest test error", markersize=9)
    if summary["tol"]:
        errors.axhline(summary["tol"], color="grey", linestyle=":", label="tol")
    draw(sizes, "quadrature_nnz", "sampled entities", 0)
    draw(sizes, "modes", "modes", 0)
    for axes, name in ((errors, "error"), (indicators, "indicator"), (sizes, "count")):
        drawn = bool(axes.lines)
        axes.set(xlabel="full-order solves in the basis", ylabel=name, yscale="log" if drawn else "linear")
        axes.set_xlim(0, summary["hf_solves"] + 1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        if drawn:
            axes.legend()
        else:
            axes.set_yticks([])
            axes.text(
                0.5, 0.5, "training ended with\nits first sample", ha="center", transform=axes.transAxes
            )
    return figure


def _chosen(found: Findings) -> Figure:
    ranges, points = found.box.ranges[:2], found.points
    chosen = np.array([list(each.values()) for each in found.info["summary"]["selected"]])
    if len(ranges) == 1:
        chosen, points = (
            np.column_stack([chosen, np.arange(1, len(chosen) + 1)]),
            np.pad(points, [(0, 0), (0, 1)]),
        )
    signals = found.box.of_signals.names
    labels = [plots.label(found.view, e.name) + ": which signal" * (e.name in signals) for e in ranges]
    labels.append("solve")
    return plots.samples({"": chosen}, points, labels, [each.log for each in ranges])


def _sampled(found: Findings) -> Figure:
    figure, (axes,) = plots.spatial_panels(1, found.full, found.view)
    figure.set_size_inches(7, 6.5 if found.full.shape != "interval" else 2)
    solid = axes.name == "3d"
    if found.full.shape != "interval":
        plots.surface(axes, found.full, lambda _: "none", edgecolors=(0.5, 0.5, 0.5, 0.15 if solid else 0.35))
    for kind in np.unique(found.kinds):
        places = found.places[found.kinds == kind, : 2 + solid]
        if found.full.shape == "interval":
            places = found.places[found.kinds == kind, plots.long_axis(found.full), None] * [1, 0]
        axes.scatter(*places.T, s=10, zorder=3, label=f"{KINDS[kind].replace('_', ' ')}: {len(places)}")
    axes.legend(loc="upper left", bbox_to_anchor=(1.1 if solid else 1.0, 1))
    return figure
