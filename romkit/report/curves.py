"""Checks that a view's curves and labels can be drawn."""

from collections.abc import Mapping

import numpy as np

from romkit.errors import InputError
from romkit.fem.problem import View
from romkit.report import plots


def check_view(view: View, shapes: Mapping[str, tuple[int, ...]], steps: int | None) -> None:
    """Refuse a view that does not fit outputs of these `shapes`. A steady problem has no `steps`."""
    for name, text in view.labels.items():
        if not isinstance(text, str):
            raise InputError(f"the view's label of {name!r} must be text, not {text!r}")
    values = {name: np.zeros((steps or 1, *shape)) for name, shape in shapes.items()}
    values |= {} if steps is None else {"time": np.zeros(steps)}
    for name, abscissa in view.curves.items():
        for each in (name, abscissa):
            if not isinstance(each, str) or each not in values:
                known = ", ".join(values) or "none"
                raise InputError(
                    f"the view's curves name {each!r}, which is no output; the outputs are: {known}"
                )
        x, y = plots.curve(values, name, abscissa)
        columns = {each.shape[1] for each in (x, y) if each.ndim == 2} - {1}
        if len(x) != len(y) or max(x.ndim, y.ndim) > 2 or len(columns) > 1:
            raise InputError(
                f"the view cannot draw {name!r}, of shape {y.shape}, over {abscissa!r}, of shape {x.shape}"
            )
