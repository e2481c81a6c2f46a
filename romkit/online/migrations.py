"""Reads older model files. Formats 1 and 2 had one class for steady and one for unsteady models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from romkit.kernels.forms import FormTerm
from romkit.kernels.laws import LawTerm
from romkit.online.guess import Interpolant
from romkit.online.lifting import Lifting
from romkit.online.parameters import Box
from romkit.online.readout.outputs import ReducedOutputs, terms_of
from romkit.online.reduced import Reduced
from romkit.online.residual import ReducedResidual
from romkit.online.solvers.steady import OneStep
from romkit.online.solvers.unsteady import TimeSteps
from romkit.online.traits import reads_step


def current(reduced: Reduced, outputs: ReducedOutputs, version: int) -> Reduced:
    """A model from a file of any format.

    Before format 5, a square J had its Hessians stored, which the search for a root cannot start from. They
    only saved time. Before format 7, only the terms tell which other times a model can follow.
    """
    residual, steps = reduced.residual, reduced.steps
    if version < 5 and isinstance(steps, OneStep) and len(residual.test) == residual.modes:
        return Reduced(residual, OneStep.from_guess(steps.guess))
    if version < 7 and isinstance(steps, TimeSteps):
        terms = [*residual.sampled, *residual.lifting.terms]
        terms += [term for each in outputs.items.values() for term in terms_of(each)]
        ends = [
            max(float(each.timeline.times[-1]), float(steps.schedule[-1])) for each in terms if each.timeline
        ]
        any_step = steps.cuts > 0 and reads_step(residual)
        return Reduced(residual, replace(steps, any_step=any_step, horizon=min(ends, default=None)))
    return reduced


def _lspg(
    box: Box,
    template: np.ndarray,
    modes: int,
    lifting: Lifting,
    trial: np.ndarray,
    forms: list[FormTerm],
    test: np.ndarray,
    gram: np.ndarray,
    guess: Interpolant,
    anchors: np.ndarray,
    inverses: np.ndarray,
) -> Reduced:
    residual = ReducedResidual(box, template, modes, lifting, trial, test, forms, [], gram)
    return Reduced(residual, OneStep(guess, anchors, inverses))


def _galerkin(
    box: Box,
    template: np.ndarray,
    modes: int,
    lifting: Lifting,
    trial: np.ndarray,
    forms: list[FormTerm],
    laws: list[LawTerm],
    schedule: np.ndarray,
    tol: float,
    cuts: int,
    sizes: np.ndarray | None = None,
    test: np.ndarray | None = None,
) -> Reduced:
    """These files hold no Gram matrix. One is made of the sizes, with zeros off the diagonal."""
    sizes = _sampled_sizes(modes, trial, laws) if sizes is None else sizes
    test = trial[:modes] if test is None else test
    residual = ReducedResidual(box, template, modes, lifting, trial, test, forms, laws, np.diag(sizes**2))
    return Reduced(residual, TimeSteps(schedule, tol, cuts))


def _sampled_sizes(modes: int, trial: np.ndarray, laws: list[LawTerm]) -> np.ndarray:
    """An estimate of the norm of each coordinate's vector from the sampled entities. A mode's is one."""
    squares = np.sum(trial[:, len(trial) :] ** 2, axis=1)
    if laws:
        squares = np.sum(laws[0].operator ** 2, axis=(0, 1, 2))
    sizes = np.sqrt(squares / (squares[:modes].max(initial=0.0) or 1.0))
    return np.concatenate([np.ones(modes), sizes[modes:]])


# For each class that is gone, a function of its fields.
MIGRATIONS: dict[str, Callable[..., object]] = {"Lspg": _lspg, "Galerkin": _galerkin}
