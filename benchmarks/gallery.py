"""python -m benchmarks.gallery [NAME]...: draws the figures of docs/gallery.md, and prints its numbers."""

import functools
import math
import runpy
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from mpi4py import MPI  # isort: skip
from dolfinx import fem
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

import romkit
from benchmarks.job import SEED, timed
from benchmarks.plain import Script
from romkit.fem.problem import as_list
from romkit.online.fields import Frame
from romkit.report import plots
from romkit.report.words import duration

ROOT = Path(__file__).parents[1]
TESTS = 5
# Each example's mesh and tolerance, the parameters of its figure, and an output to draw beside the field.
EXAMPLES: dict[str, tuple[int, float, dict[str, Any], str | None]] = {
    "diffusion": (2, 1e-4, {"k": 5, "f": 15}, None),
    "thermal_block": (2, 1e-4, {f"k{i}": (0.1, 1)[i % 2] for i in range(9)}, None),
    "calibration": (1, 1e-6, {"slope": 0.7, "source": 12}, None),
    "cavity": (1, 1e-4, {"Re": 400}, None),
    "hyperelasticity": (1, 1e-4, {"pull": 0.5, "contrast": 4}, None),
    "helmholtz": (1, 1e-3, {"k": 18, "contrast": 0.8}, "intensity"),
    "bracket": (1, 1e-4, {}, None),
    "dynamics": (1, 1e-3, {"young": 2.1e11, "pull": [1, 1.5]}, "tip"),
    "cylinder": (2, 1e-3, {"viscosity": 1e-3, "twist": 2}, "lift"),
    "thermostat": (
        1,
        1e-4,
        {"convection": 35, "power": lambda time: 200 * (time % 400 > 200 or time == 1200)},
        "sensor",
    ),
    "plasticity": (1, 1e-4, {"strength": 250, "hardening": 20e3}, "elongation"),
    "plasticity_3d": (1, 1e-3, {"strength": 250, "waist": 0.3}, "force"),
}


def reference(problem: Any) -> Callable[[dict[str, Any]], Iterator[int]]:
    """`Script.steps`; or the same by romkit's full-order solver, for a law that DOLFINx cannot state."""

    def ours(values: dict[str, Any]) -> Iterator[int]:
        solution = romkit.solve(problem, values)
        for step in range(len(problem.times) - 1):
            solution.field(problem.u, step)
            yield step

    return ours if any(each.unknowns for each in getattr(problem, "laws", ())) else Script(problem).steps


def field_error(answer: romkit.Solution, problem: Any, steps: Iterator[int]) -> float:
    """The largest relative L² error of a field, over all steps."""
    right = as_list(problem.u)
    found = [fem.Function(each.function_space) for each in right]
    pairs = [
        pair for a, b in zip(found, right, strict=True) for pair in zip(_parts(a), _parts(b), strict=True)
    ]
    forms = [[fem.form(ufl.inner(e, e) * ufl.dx) for e in (a - b, b)] for a, b in pairs]
    squares = np.zeros((len(forms), 2))
    for step in steps:
        answer.field(found, step)
        squares += [[fem.assemble_scalar(each) for each in pair] for pair in forms]
    return float(np.sqrt(squares[:, 0] / squares[:, 1]).max())


def _parts(function: fem.Function) -> tuple[Any, ...]:
    return ufl.split(function) if function.ufl_element().is_mixed else (function,)


def random_values(model: romkit.Model, random: np.random.Generator) -> dict[str, Any]:
    """Each signal is a clipped sine, which is no kind that training makes."""
    values = {name: random.uniform(*bounds) for name, bounds in model.parameters.items()}
    for name, (low, high) in model.signals.items():
        rate = random.uniform(5, 40) / model._reduced.steps.times[-1]
        values[name] = functools.partial(_clipped_sine, low, high, rate)
    return values


def _clipped_sine(low: float, high: float, rate: float, time: float) -> float:
    return low + (high - low) * min(max(0.5 + math.sin(rate * time), 0.0), 1.0)


def measured(model: romkit.Model, problem: Any) -> str:
    """A row of the gallery's table."""
    random, solve, rows = np.random.default_rng(SEED), reference(problem), []
    for _ in range(TESTS):
        values = random_values(model, random)
        online, answer = timed(functools.partial(model.solve, values), 5)
        error = field_error(answer, problem, solve(values))
        full, _ = timed(functools.partial(list, solve(values)))
        rows.append((error, online, full))
    summary, (_, online, full) = model.info["summary"], np.median(rows, 0)
    gains = [f"{float(f'{each / online:.2g}'):,g}×" for each in (full, summary["full_seconds"])]
    cells = [f"{summary['unknowns']:,}", summary["hf_solves"], duration(summary["seconds"]["total"])]
    cells += [f"{summary['tol']:.0e}", f"{np.max(rows, 0)[0]:.0e}", duration(online), *gains]
    return " | ".join(map(str, cells))


def drawn(model: romkit.Model, answer: romkit.Solution, output: str | None) -> Figure:
    """The first field at the last step, and an output."""
    constants = model._reduced.state(answer._answer).constants[-1]
    frame = model._fields().picture.frame(constants, answer.field())
    figure = Figure(figsize=(9 if output else 5.5, 3), layout="constrained")
    is_solid = np.ptp(frame.points[:, 2]) > 0
    _draw_field(figure.add_subplot(1, 1 + bool(output), 1, projection="3d" if is_solid else None), frame)
    if output:
        axes, values = figure.add_subplot(1, 2, 2), answer.outputs[output]
        axes.plot(answer.outputs.get("time", np.linspace(0, 1, len(values))), values, ".-")
        axes.set(xlabel="time" if "time" in answer.outputs else "x", ylabel=output)
        axes.ticklabel_format(scilimits=(-2, 4))
        axes.grid(alpha=0.3)
    return figure


def _draw_field(axes: Any, frame: Frame) -> None:
    name, values = next(iter(frame.fields.items()))
    values = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
    if frame.shape == "interval":
        axes.plot(frame.points[frame.cells, 0].T, values[frame.cells].T, "C0")
        axes.set(xlabel="x", ylabel=name)
        return
    colours = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
    plots.surface(axes, frame, lambda corners: colours.to_rgba(values[corners].mean(1)))
    low, high = frame.points.min(0), frame.points.max(0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    if axes.name == "3d":
        axes.set(zlim=(low[2], high[2]))
        axes.set_box_aspect(high - low, zoom=1.25)
    else:
        axes.set_aspect("equal")
    axes.set_axis_off()
    axes.figure.colorbar(colours, ax=axes, label=name, shrink=0.7, format="%.2g")


def main(names: list[str]) -> None:
    """Train each example, on one rank."""
    for name in names or EXAMPLES:
        level, tol, values, output = EXAMPLES[name]
        example = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        model = romkit.train(example["problem"], mesh=level, tol=tol)
        answer = model.solve(values) if values else example["stiffest"](model)
        plots.save(drawn(model, answer, output), ROOT / "docs" / "figures" / f"gallery-{name}.png")
        print(f"{name}: {measured(model, example['problem'](MPI.COMM_SELF, level))}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
