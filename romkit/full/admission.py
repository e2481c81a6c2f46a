"""What can be told of a problem only at some parameters, and still before any solve."""

import numpy as np

from romkit.fem.motion.inversion import check_box, check_points
from romkit.full.equations import FullEquations
from romkit.full.model import FullModel
from romkit.full.unsteady import UnsteadyModel
from romkit.online.parameters import constants_at


def admit(model: FullModel, mu: np.ndarray | None = None) -> None:
    """Refuse a motion that inverts cells at μ, or anywhere in the box; and a null space that is none."""
    box, motion = model.box, model.symbols.motion
    if motion is not None and mu is None:
        check_box(motion, box)
    elif motion is not None and mu is not None:
        check_points(motion, box, mu[None])
    if len(model.nullspace):
        # Away from the middle, where a parameter is often zero.
        mu = box.from_unit(np.full(len(box.ranges), 0.6)) if mu is None else mu
        equations = FullEquations(model)
        if isinstance(model, UnsteadyModel):
            start, end = model.schedule[:2]
            equations.begin(constants_at(model.template, mu, end, end - start), model.first_past(mu))
        else:
            equations.begin(constants_at(model.template, mu))
        equations.residual(model.initial)
        model.nullspace.check(equations.jacobian())
