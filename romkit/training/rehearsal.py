"""Tries before the first solve what training does after the last, so that nothing is refused late."""

from romkit.fem.mesh import identity
from romkit.fem.pictures import picture
from romkit.full.model import FullModel
from romkit.kernels.compiler import prepare
from romkit.online.lifting import Lifting
from romkit.snapshots.sampling import parameter_set

# Enough of each rank's cells to show that they can be drawn.
CELLS = 16


def rehearse(model: FullModel, lifting: Lifting, uses_test_set: bool) -> None:
    """Check the test set, and make every kernel that the model file will hold."""
    if uses_test_set and model.problem.test_set is not None:
        parameter_set(model.box, model.problem.test_set, "the test set")
    terms = [*model.output_terms(), *lifting.terms, picture(model, CELLS).term]
    prepare(term.kernels["value"] for term in terms)
    # A kernel is generated when it is first read, and saving reads them all.
    for term in [*terms, *model.terms]:
        dict(term.kernels)
    identity.mark(model.symbols.space)
