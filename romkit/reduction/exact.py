"""Reduces polynomial terms to small tensors."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from romkit.fem.terms.exact import Polynomial, Shape, are_loads, split_residual
from romkit.full.model import FullModel
from romkit.kernels.exact import ExactTerm, Monomial
from romkit.kernels.forms import FormTerm, assemble
from romkit.kernels.inputs import State
from romkit.kernels.subsets import pieces

Total = Callable[[np.ndarray], np.ndarray]
# About the size of a rule; and the most entries of quadratic tensors, which take long to make.
_ENTITIES_PER_MODE, _LARGEST = 5, 2**22


@dataclass(frozen=True)
class Split:
    """A model's residual as a `polynomial`, if it has such terms, and a `rest` that needs a quadrature."""

    polynomial: Polynomial | None
    rest: FullModel

    @classmethod
    def of(cls, model: FullModel, degree: int) -> "Split":
        """With the terms of up to a `degree` in the unknown."""
        polynomial, forms = split_residual(model.forms, model.symbols, degree)
        return cls(polynomial, model if polynomial is None else model.with_forms(forms))

    @property
    def only_loads(self) -> bool:
        """See `ReducedResidual`."""
        return self.polynomial is not None and are_loads(self.rest.terms, self.rest.symbols)

    def is_affordable(self, width: int, size: int) -> bool:
        """Whether the quadratic tensors for `width` coordinates and `size` test vectors are quicker than a
        quadrature. That multiplies both bases on its unknowns, and takes as long again in kernels."""
        shapes = self.polynomial.shapes if self.polynomial else []
        quadratic = {(each.factor, each.operands) for each in shapes if len(each.operands) == 2}
        sampled = min(self.rest.unknowns, _ENTITIES_PER_MODE * width * self.rest.layout.dofs.shape[1])
        return len(quadratic) * size * width**2 <= min(2 * (width + size) * sampled, _LARGEST)

    def reduced(self, trial: np.ndarray, test: np.ndarray) -> ExactTerm | None:
        """The polynomial on local vectors. Collective."""
        return reduce_exactly(self.polynomial, trial, test, self.rest.total) if self.polynomial else None


def reduce_exactly(
    polynomial: Polynomial, trial: np.ndarray, test: np.ndarray | None, total: Total
) -> ExactTerm:
    """A residual on local `trial` and `test` vectors; or, without the latter, an output. Collective."""
    size, width = 1 if test is None else len(test), len(trial)
    tensors: dict[tuple[str, ...], dict[int, np.ndarray]] = defaultdict(dict)
    terms: dict[FormTerm, list[Shape]] = defaultdict(list)
    for shape in polynomial.shapes:
        tensors[shape.operands][shape.factor] = np.zeros((size, *[width] * len(shape.operands)))
        terms[shape.term].append(shape)
    for term, shapes in terms.items():
        for piece in pieces(term):
            used, places = np.unique(piece.dofs, return_inverse=True)
            short = dataclasses.replace(piece, dofs=places.reshape(piece.dofs.shape))
            own = np.ascontiguousarray(trial[:, used])
            tested = None if test is None else test[:, used].astype(float)
            for shape in shapes:
                _add(tensors[shape.operands][shape.factor], shape, short, own, tested)
    monomials = [
        Monomial(list(operands), np.array(list(each)), total(np.array(list(each.values()))))
        for operands, each in tensors.items()
    ]
    return ExactTerm(polynomial.factors, size, width, monomials)


def _add(out: np.ndarray, shape: Shape, term: FormTerm, trial: np.ndarray, test: np.ndarray | None) -> None:
    degree, state = len(shape.operands), State(shape.constants, np.zeros(trial.shape[1]))
    state = state.along(state.u)
    if test is None:
        if not degree:
            out += term.elements(state).sum()
            return
        out, test, degree = out[0], trial, degree - 1
    if degree == 0:
        out += test @ assemble([term], state)
    elif degree == 1:
        out += test @ assemble([term], state.along(trial), "tangent").T
    else:
        is_symmetric = len(set(shape.operands)) == 1
        for index, vector in enumerate(trial):
            first = index if is_symmetric else 0
            block = test @ assemble([term], State(shape.constants, vector, trial[first:]), "tangent").T
            out[:, index, first:] += block
            if is_symmetric:
                out[:, index + 1 :, index] += block[:, 1:]


def with_results(
    trial: np.ndarray, test: np.ndarray, exact: ExactTerm | None
) -> tuple[np.ndarray, np.ndarray]:
    """Both on a short local vector with the further entries to which an exact term adds, if there is one."""
    size = 0 if exact is None else exact.size
    return np.pad(trial, [(0, 0), (0, size)]), np.hstack([test, np.eye(len(test), size, dtype=test.dtype)])
