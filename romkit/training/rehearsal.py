"""Tries before the first solve what training does after the last, so that nothing is refused late."""

from typing import Any

from romkit.fem import identity
from romkit.fem.view import picture
from romkit.kernels.compiler import prepare
from romkit.training.sampling import parameter_set
from romkit.training.trainer import Trainer

# Enough of each rank's cells to show that they can be drawn.
CELLS = 16


def rehearse(trainer: Trainer) -> None:
    """Check the test set, and make every kernel that the model file will hold."""
    model = trainer.model
    if trainer.options.test is None and model.problem.test_set is not None:
        parameter_set(model.box, model.problem.test_set, "the test set")
    terms: list[Any] = [*model.output_terms(), *trainer.reducer.lifting.terms, picture(model, CELLS).term]
    prepare(term.kernels["value"] for term in terms)
    # A kernel is generated when it is first read, and saving reads them all.
    for term in [*terms, *model.forms, *model.laws]:
        dict(term.kernels)
    identity.mark(model.symbols.space)
