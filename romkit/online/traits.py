"""What the kernels of a reduced residual depend on. Their text tells, in a file of any format."""

from collections.abc import Iterator

from romkit.kernels.forms import FormTerm
from romkit.kernels.inputs import STEP, TIME
from romkit.kernels.laws import LawTerm
from romkit.kernels.subsets import Term
from romkit.online.lifting import TIME_FEATURE, Lifting
from romkit.online.residual import ReducedResidual


def reads_time(reduced: ReducedResidual) -> bool:
    """Whether the equations or the Dirichlet data vary with the time itself."""
    terms = [*_terms(reduced), *reduced.lifting.terms]
    return TIME_FEATURE in reduced.lifting.chosen or any(_is_timed(each) for each in terms)


def outputs_drift(terms: list[Term]) -> bool:
    """Whether a sampled term of the outputs varies with the time itself, or has internal variables. Its
    quadrature then holds only for the trained times."""
    has_state = any(isinstance(each, LawTerm) and len(each.initial) for each in terms)
    return has_state or any(isinstance(each, FormTerm | LawTerm) and _is_timed(each) for each in terms)


def reads_step(reduced: ReducedResidual) -> bool:
    """Whether the equations hold the length of the step."""
    return any(_reads(each, STEP) for each in _terms(reduced))


def has_moving_data(lifting: Lifting) -> bool:
    """Whether data were fitted at points of the mesh, and so only for the times that were sampled."""
    return any(each.data.shape[-1] and _is_timed(each) for each in lifting.terms)


def switches(reduced: ReducedResidual) -> bool:
    """Whether the Jacobian may change by far in one step. The derivative of a condition, a bound, a root or
    an exponential holds a choice."""
    if reduced.is_linear:
        return False
    return bool(reduced.laws) or any(e.timeline or "?" in e.kernels["tangent"] for e in reduced.forms)


def _terms(reduced: ReducedResidual) -> Iterator[Term]:
    yield from reduced.sampled
    if reduced.exact is not None:
        yield reduced.exact.factors


def _is_timed(term: Term) -> bool:
    return term.timeline is not None or _reads(term, TIME)


def _reads(term: Term, slot: int) -> bool:
    roles = [each for each in ("value", "residual") if each in term.kernels]
    return any(f"constants[{slot} + i]" in term.kernels[role] for role in roles)
