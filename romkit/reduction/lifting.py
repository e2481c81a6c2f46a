"""Finds the lifting g(μ, t) = Σ cⱼ(μ, t) gⱼ that carries the Dirichlet data.

Data that are sums of factors c(μ, t) times fixed shapes are met exactly, whatever those factors do. A shape
that varies too is interpolated from its values at a few points, which samples choose.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from mpi4py import MPI

from romkit.errors import InputError
from romkit.fem.dirichlet import Conditions, Moving
from romkit.full.model import FullModel
from romkit.kernels.inputs import PARAMETERS, TIME
from romkit.kernels.points import PointTerm
from romkit.kernels.subsets import chunks, join, take
from romkit.online.lifting import Lifting
from romkit.reduction.lifting_samples import CHUNK, Samples

# A value that is round-off beside the shape's others, such as sin(π), must not count as a feature. So no
# value is scaled up by more than this.
_MOST_GAIN = 1e3
# How many of the samples that a fit misses join the next, and how many fits are tried.
_ADDED, _MOST_FITS = 64, 30


@dataclass(frozen=True)
class _Data:
    """What is separated, and what its author can do if that fails.

    Attributes:
        missed: By how much a fit may miss one shape, which belongs to one component of one field, relative
            to its largest value.
        left_out: The same at the samples that it is fitted to.
        most: How many terms it may have.
    """

    name: str
    advice: str
    missed: float
    left_out: float
    most: int

    def check_finite(self, values: np.ndarray, comm: MPI.Comm) -> None:
        if comm.allreduce(int(not np.isfinite(values).all())):
            raise InputError(f"the {self.name} are not finite for some parameters in the box")


_DIRICHLET = _Data("Dirichlet data", "smooth them, or impose them weakly", 1e-11, 1e-13, 200)
# Initial values need not be exact: these are shares of the model's tolerance. They may have as many terms as
# its basis has modes.
_INITIAL = _Data("initial values", "smooth them, narrow the box, or raise tol", 5e-2, 5e-3, 500)


def find_lifting(model: FullModel) -> tuple[Lifting, np.ndarray]:
    """The coefficients c, and the owned vectors gⱼ, which extend the data harmonically."""
    lifting, rows = _separate(model, model.conditions, _DIRICHLET)
    return lifting, model.nullspace.without(model.test_norm.extend(rows))


def find_initial(model: FullModel, values: Conditions | np.ndarray, tol: float) -> tuple[Lifting, np.ndarray]:
    """The same for the initial values of a function, which need only be well within a tolerance."""
    if isinstance(values, Conditions):
        tol = max(tol, _DIRICHLET.missed / _INITIAL.missed)
        kind = dataclasses.replace(_INITIAL, missed=tol * _INITIAL.missed, left_out=tol * _INITIAL.left_out)
        return _separate(model, values, kind)
    count = int(model.comm.allreduce(int(values.any())) > 0)
    return Lifting(len(model.box.ranges), [], np.zeros(count, dtype=int)), values[None][:count]


def _separate(model: FullModel, conditions: Conditions, kind: _Data) -> tuple[Lifting, np.ndarray]:
    data, samples, count = conditions.separated(), Samples(model), len(model.box.ranges)
    places: dict[int | None, int] = {None: 0, TIME: 1} | {PARAMETERS + i: 2 + i for i in range(count)}
    chosen, vectors = [places[slot] for slot in data.direct], [*data.direct.values(), *data.vectors]
    terms, first = [], 2 + count
    if data.factors is not None:
        kind.check_finite(samples.values(data.factors, samples.first()), model.comm)
        terms.append(data.factors)
        chosen += range(first, first + data.factors.size)
        first += data.factors.size
    for part in data.moving:
        term, columns, rows = _interpolate(part, samples, kind, model.comm)
        if len(columns):
            terms.append(term)
            chosen += (first + columns).tolist()
            vectors += list(rows)
            first += term.weights.size
    rows = np.reshape(vectors, (len(vectors), model.layout.owned))
    kind.check_finite(rows, model.comm)
    return Lifting(count, terms, np.array(chosen, dtype=int)), rows


@dataclass(frozen=True)
class _Fit:
    """A shape's values on this rank are those `columns` of `term`, over `sizes`, times `shares`.

    `largest` has the largest value of the shape alone, and with its factor. The fit must hold beside both:
    where the shape is at its smallest, the factor may make up for that.
    """

    term: PointTerm
    columns: np.ndarray
    sizes: np.ndarray
    shares: np.ndarray
    largest: np.ndarray


def _interpolate(
    part: Moving, samples: Samples, kind: _Data, comm: MPI.Comm
) -> tuple[PointTerm, np.ndarray, np.ndarray]:
    """A term, the columns of its values that are coefficients, and their owned vectors."""
    fit = _settled_fit(part, samples, kind, comm)
    vectors = np.reshape(
        [part.spread(row) for row in fit.shares], (len(fit.shares), samples.model.layout.owned)
    )
    # Points of a cell that are off the boundary add nothing to the data.
    largest = _largest(np.abs(vectors).max(1, initial=0.0), comm)
    needed = largest > kind.left_out * largest.max(initial=0.0)
    whole = dataclasses.replace(fit.term, kernels=part.whole.kernels)
    return whole, fit.columns[needed], (vectors / fit.sizes[:, None])[needed]


def _settled_fit(part: Moving, samples: Samples, kind: _Data, comm: MPI.Comm) -> _Fit:
    """Fit, check far more samples, and fit again with those that were missed, until none is."""
    rows, checked = samples.first(), samples.everywhere()
    if part.switches is not None:
        found = samples.switching(part.switches, checked, 2 * kind.most)
        checked = np.vstack([checked, found, samples.around(found)])
    for _ in range(_MOST_FITS):
        fit = _fit(part, samples, rows, kind, comm)
        if len(fit.columns) > kind.most:
            break
        gaps = np.array([_gaps(fit, each, samples, checked, comm) for each in (part.shape, part.whole)])
        missed = np.flatnonzero((gaps > kind.missed * fit.largest[:, None]).any(0))
        if not len(missed):
            return fit
        added = checked[samples.random.permutation(missed)[:_ADDED]]
        rows, checked = np.vstack([rows, added]), np.vstack([checked, samples.around(added)])
    raise InputError(
        f"the {kind.name} need more than {kind.most} terms to be met, as a moving front does; {kind.advice}"
    )


def _fit(part: Moving, samples: Samples, rows: np.ndarray, kind: _Data, comm: MPI.Comm) -> _Fit:
    """Each rank keeps the cells whose values span its own; then all choose among those."""

    def both(term: PointTerm) -> np.ndarray:
        terms = [dataclasses.replace(term, kernels=each.kernels) for each in (part.shape, part.whole)]
        return np.array([samples.values(each, rows) for each in terms])

    def stacked(values: np.ndarray) -> np.ndarray:
        return np.vstack(list(values / np.where(largest > 0, largest, 1.0)[:, None, None]))

    values = both(part.shape)
    kind.check_finite(values, comm)
    largest = _largest(np.abs(values).max(axis=(1, 2), initial=0.0), comm)
    values = stacked(values)
    term = join(take(part.shape, np.unique(_pivots(values, kind) // part.shape.weights.shape[1])), comm)
    features = stacked(both(term))
    columns = comm.bcast(np.sort(_pivots(features, kind)))
    sizes = np.abs(features[:, columns]).max(0, initial=0.0)
    basis, triangle = np.linalg.qr(features[:, columns] / sizes)
    shares = scipy.linalg.solve_triangular(triangle, basis.T @ values)
    return _Fit(term, columns, sizes, shares, largest)


def _gaps(fit: _Fit, shape: PointTerm, samples: Samples, rows: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The largest error of a fit at each row. Data that are not finite count as met: no solve has them."""
    gaps, term = np.zeros(len(rows)), dataclasses.replace(fit.term, kernels=shape.kernels)
    for part in chunks(len(rows), CHUNK):
        with np.errstate(invalid="ignore"):
            fitted = samples.values(term, rows[part])[:, fit.columns] / fit.sizes @ fit.shares
            gaps[part] = np.abs(samples.values(shape, rows[part]) - fitted).max(1, initial=0.0)
    gaps = _largest(np.where(np.isfinite(gaps), gaps, np.inf), comm)
    return np.where(np.isfinite(gaps), gaps, 0.0)


def _pivots(values: np.ndarray, kind: _Data) -> np.ndarray:
    """Columns that span all."""
    if not values.any():
        return np.empty(0, dtype=int)
    values = values / np.abs(values).max()
    sizes = np.linalg.norm(values, axis=0)
    r, order = scipy.linalg.qr(values / np.maximum(sizes, sizes.max() / _MOST_GAIN), mode="r", pivoting=True)
    return order[: np.sum(np.abs(np.diag(r)) > kind.left_out)]


def _largest(values: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    out = np.empty(len(values))
    comm.Allreduce(np.ascontiguousarray(values), out, MPI.MAX)
    return out
