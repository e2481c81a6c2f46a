"""Figures of fields, meshes and outputs."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from romkit.fem.problem import View
from romkit.online.fields import DIMENSIONS, FACES, Frame
from romkit.writing import atomic_path

_FACES = {shape: faces for shape, faces in FACES.items() if DIMENSIONS[shape] == 3}
_MOST_PANELS = 9
# An axis below the first share of a domain's size is flat, and is drawn wider by the second.
_FLAT, _PADDING = 1e-12, 0.05


def panels(
    count: int, width: float = 4.2, height: float = 3.4, columns: int = 3, **settings: Any
) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1, **settings) for index in range(count)]


def label(view: View, name: str) -> str:
    """The label of a name, safe from Matplotlib's mathematics."""
    return view.labels.get(name, name).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """A figure as an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, bbox_inches="tight", metadata={"Software": "romkit"})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(png(figure))


def spatial_panels(count: int, frame: Frame, view: View) -> tuple[Figure, list[Any]]:
    """Labelled axes that fit a frame's domain."""
    low, high = _extent(frame)
    solid = frame.shape in _FACES or (frame.shape != "interval" and high[2] > low[2])
    figure, axes = panels(
        count, 4.4, 3.4 if frame.shape == "interval" else 4.4, projection="3d" if solid else None
    )
    for each in axes:
        first = long_axis(frame) if frame.shape == "interval" else 0
        each.set(xlabel=label(view, "xyz"[first]), xlim=(low[first], high[first]))
        if frame.shape != "interval":
            each.set(ylabel=label(view, "y"), ylim=(low[1], high[1]))
            each.set(**({"zlabel": label(view, "z"), "zlim": (low[2], high[2])} if solid else {}))
            each.set_aspect("equal")
        if solid:
            each.locator_params(nbins=3)
            each.set_box_aspect(high - low, zoom=0.85)
    return figure, axes


def long_axis(frame: Frame) -> int:
    """The coordinate along which a line is drawn: the one that varies most."""
    low, high = _extent(frame)
    return int(np.argmax(high - low))


def _extent(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a box around the finite points. Only in z may it be flat."""
    points = frame.points[np.isfinite(frame.points).all(1)]
    low, high = (points.min(0), points.max(0)) if len(points) else (np.zeros(3), np.zeros(3))
    size = (high - low).max() or np.abs(high).max() or 1.0
    flat = (high - low <= _FLAT * size) & [True, True, frame.shape in _FACES]
    return low - flat * _PADDING * size, high + flat * _PADDING * size


def fields(frames: Mapping[str, Frame], view: View, difference: bool = False) -> Figure:
    """The first field of each frame, by its title. With `difference`, also the second less the first."""
    first = next(iter(frames.values()))
    name = next(iter(first.fields))
    drawn = [(title, frame, frame.fields[name]) for title, frame in frames.items()]
    if difference:
        drawn.append(("difference", first, drawn[1][2] - drawn[0][2]))
    figure, axes = spatial_panels(len(drawn), first, view)
    for each, (title, frame, values) in zip(axes, drawn, strict=True):
        scalar = values.shape[1] == 1
        values, text = (
            values[:, 0] if scalar else np.linalg.norm(values, axis=1),
            label(view, name) + ", magnitude" * (not scalar),
        )
        each.set_title(title)
        if frame.shape == "interval":
            each.plot(frame.points[frame.cells, long_axis(frame)].T, values[frame.cells].T, "C0")
            each.set_ylabel(text)
            continue
        finite, signed = values[np.isfinite(values)], title == "difference" and scalar
        top = np.abs(finite).max(initial=0.0)
        norm = (
            Normalize(-top, top) if signed else Normalize(finite.min(initial=top), finite.max(initial=-top))
        )
        colours = ScalarMappable(norm, matplotlib.colormaps["RdBu_r" if signed else "viridis"])
        surface(each, frame, lambda corners, c=colours, v=values: c.to_rgba(v[corners].mean(1)))
        figure.colorbar(colours, ax=each, label=text, shrink=0.7, pad=0.12 if each.name == "3d" else 0.03)
    return figure


def surface(axes: Any, frame: Frame, colour: Any, **style: Any) -> None:
    """Draw the cells of a plane frame, or the outer faces of a solid one, in `colour(their corners)`."""
    corners = frame.cells
    if frame.shape in _FACES:
        corners = corners[:, _FACES[frame.shape]].reshape(-1, len(_FACES[frame.shape][0]))
        low, high = _extent(frame)
        centres = np.round((frame.points[corners].mean(1) - low) / np.max(high - low) * 1e7 + 0.318)
        _, index, copies = np.unique(centres, axis=0, return_index=True, return_counts=True)
        corners = corners[index[copies == 1]]
    colours = colour(corners)
    style = {"facecolors": colours, "edgecolors": colours, "linewidths": 0.3} | style
    if axes.name == "3d":
        axes.add_collection3d(Poly3DCollection(frame.points[corners], **style), autolim=False)
    else:
        axes.add_collection(PolyCollection(frame.points[corners, :2], **style))  # type: ignore[arg-type]


def outputs(results: Mapping[str, Mapping[str, np.ndarray]], view: View) -> Figure | None:
    """Each output over time, or the view's curves, for each of `results` by its legend."""
    first = next(iter(results.values()))
    pairs = (
        [(name, "time") for name in first if name != "time" and first[name].ndim == 1]
        if "time" in first and first["time"].ndim == 1
        else []
    )
    pairs = (list(view.curves.items()) or pairs)[:_MOST_PANELS]
    if not pairs:
        return None
    figure, axes = panels(len(pairs), 4.4 if len(pairs) > 1 else 6.5, 3.6)
    for each, (name, abscissa) in zip(axes, pairs, strict=True):
        for (legend, values), style in zip(
            results.items(), ["-", "--", "-.", ":"] * len(results), strict=False
        ):
            each.plot(*curve(values, name, abscissa), style, label=legend)
        each.set(xlabel=label(view, abscissa), ylabel=label(view, name))
        each.ticklabel_format(scilimits=(-2, 4))
        each.grid(alpha=0.3)
    axes[0].legend()
    return figure


def curve(values: Mapping[str, np.ndarray], name: str, abscissa: str) -> list[np.ndarray]:
    """The abscissae and the ordinates of one output over another. Lists are taken at the last step."""
    pair = (values[abscissa], values[name])
    return [each[-1] if abscissa != "time" and each.ndim > 1 else each for each in pair]


def samples(
    chosen: Mapping[str, np.ndarray], points: np.ndarray, labels: Sequence[str], log: Sequence[bool] = ()
) -> Figure:
    """Numbered points among the grey training `points`, in their first two coordinates, by title."""
    figure, axes = panels(len(chosen), 5.2, 4.0)
    for each, (title, sample) in zip(axes, chosen.items(), strict=True):
        each.plot(*points.T[:2], ".", color="0.8")
        each.plot(*sample.T[:2], "o", color="C3")
        for index, point in enumerate(sample, 1):
            each.annotate(str(index), point[:2], xytext=(4, 4), textcoords="offset points", fontsize=9)
        each.set(title=title, xlabel=labels[0], ylabel=labels[1])
        each.set(**{f"{axis}scale": "log" for axis, wanted in zip("xy", log, strict=False) if wanted})
        each.margins(0.08)
    return figure
