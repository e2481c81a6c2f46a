"""What can be told of a problem only at some parameters: before any solve, and at each solution."""

import numpy as np

from romkit.fem.motion.inversion import check_box, check_points
from romkit.full.equations import FullEquations
from romkit.full.linearisation import Linearisation
from romkit.full.model import FullModel, Snapshot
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


def admitted(model: FullModel, snapshot: Snapshot) -> Snapshot:
    """A solution, unless it shows that a null space is none. A trajectory is tried in its last step, and in
    the one that is furthest out of balance."""
    if len(model.nullspace):
        forces = model.total(model.residuals(model.state(snapshot)) @ model.nullspace.vectors.T)
        for step in {len(forces) - 1, int(np.abs(forces).max(1).argmax())}:
            equations = Linearisation(model, snapshot, step).equations()
            jacobian, tol = equations.jacobian(), snapshot.cost.tol
            model.nullspace.check_solution(snapshot.rows[step], equations.residual, jacobian, tol)
    return snapshot
