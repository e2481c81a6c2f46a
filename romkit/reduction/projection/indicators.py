"""From the full residual of a reduced solution to the size of its error."""

from collections.abc import Sequence

import numpy as np

from romkit.full.linearisation import Linearisation, solve_transposed
from romkit.full.model import FullModel, Snapshot
from romkit.online.guess import distances
from romkit.reduction.projection.anchors import Anchors

# Random loads. With so many, 99 % of estimates are within a factor 2.2 of the norm that they estimate.
_LOADS = 10
# The leading modes along which two Jacobians are compared.
_DIRECTIONS = 3
_TINY = 1e-300


class ResidualIndicator:
    """The paper's: the dual norm of the residual. Divided by ‖Jζ₁‖ nearby, it is about an error.

    Attributes:
        least_worth: The error that an estimate of one stands for at least, whatever the last solves show.
    """

    least_worth = 0.0

    def __init__(self, model: FullModel, anchors: Anchors) -> None:
        self.model, self.anchors = model, anchors
        self.reset()

    def reset(self) -> None:
        """Forget what depends on the scales of the fields."""
        self._stiffnesses: list[float] = []

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> None:
        """Take in the snapshots and the basis so far."""
        for each in self.anchors.at_snapshots[len(self._stiffnesses) :]:
            self._stiffnesses.append(
                float(self.model.test_norm.dual_norms(each.apply(basis[:1])).sum()) or 1.0
            )

    def measure(
        self, points: np.ndarray, times: np.ndarray, residuals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The indicator and the estimated error, for each owned residual with its parameters and time."""
        norms = self.model.test_norm.dual_norms(residuals)
        return norms, norms / self._between_snapshots(np.array(self._stiffnesses), points)

    @property
    def probes(self) -> np.ndarray | None:
        """Owned vectors whose products with a residual are all that `from_products` needs, if any are."""
        return None

    def from_products(
        self, points: np.ndarray, times: np.ndarray, products: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`measure`, from a row of those products for each residual."""
        raise NotImplementedError

    def _between_snapshots(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        solved = np.array([each.snapshot.mu for each in self.anchors.at_snapshots])
        return between(self.model.box.to_unit(solved), values, self.model.box.to_unit(points))


class ErrorIndicator(ResidualIndicator):
    """‖Jₖ⁻¹R‖ in the norm of the error, for the anchors nearby: the length of a Newton step.

    It takes no solve. Each anchor keeps Jₖ⁻ᵀ times a few random loads, whose products with R have the mean
    square ‖Jₖ⁻¹R‖². The snapshots show how much stiffer than each anchor the problem is elsewhere. That
    is taken where it is least, since an anchor that is too stiff in one direction would hide errors there.
    """

    # The worst parameters are checked, and those are where an estimate is most likely too high.
    least_worth = 1.0

    def reset(self) -> None:
        super().reset()
        self._tried = 0
        self._probes: list[tuple[Linearisation, np.ndarray]] = []

    def update(self, snapshots: Sequence[Snapshot], basis: np.ndarray) -> None:
        if new := self.anchors.jacobians[self._tried :]:
            loads = self._loads()
            found = solve_transposed(self.model, [(each, loads) for each in new])
            self._probes += [(each, rows) for each, rows in zip(new, found, strict=True) if rows is not None]
            self._tried += len(new)
        if not self._probes:
            super().update(snapshots, basis)
            return
        responses = np.array(
            [self._products(j.apply(basis[:_DIRECTIONS])) for j in self.anchors.at_snapshots]
        )
        self._gains = np.ones((len(snapshots), len(self._probes)))
        for column, (anchor, _) in enumerate(self._probes if len(basis) else ()):
            own = next(row for row, each in enumerate(snapshots) if each is anchor.snapshot)
            self._gains[:, column] = _least_gains(responses[:, :, column], responses[own, :, column])
        self._gains = self.model.comm.bcast(self._gains)

    def measure(
        self, points: np.ndarray, times: np.ndarray, residuals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self._probes:
            return super().measure(points, times, residuals)
        return self.from_products(points, times, self._products(residuals))

    @property
    def probes(self) -> np.ndarray | None:
        return np.vstack([rows for _, rows in self._probes]) if self._probes else None

    def from_products(
        self, points: np.ndarray, times: np.ndarray, products: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        lengths = np.sqrt(np.mean(products.reshape(len(points), -1, _LOADS) ** 2, axis=2))
        lengths /= self._between_snapshots(self._gains, points)
        anchors = np.vstack(
            [self._places(j.snapshot.mu[None], j.snapshot.times[[j.step]]) for j, _ in self._probes]
        )
        errors = np.exp(
            np.sum(_shares(anchors, self._places(points, times)) * np.log(lengths + _TINY), axis=1)
        )
        errors[~lengths.any(1)] = 0.0
        return errors, errors

    def _places(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.column_stack([self.model.box.to_unit(points), self.model.progress(times)])

    def _products(self, residuals: np.ndarray) -> np.ndarray:
        """(residuals, anchors, loads)."""
        return self.model.total(np.stack([residuals @ rows.T for _, rows in self._probes], axis=1))

    def _loads(self) -> np.ndarray:
        """Their covariance is the diagonal of the norm's matrix. They are the same on any partition."""
        layout, random = self.model.layout.portable, np.random.default_rng(0)
        noise = [layout.blend(random.standard_normal(layout.length)) for _ in range(_LOADS)]
        return np.array(noise) * np.sqrt(np.abs(self.model.norm.diagonal()))


def _least_gains(responses: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each of `responses` (snapshots, directions, loads), its least ratio to `own` in any combination of
    the directions. One where that says nothing."""
    if not np.isfinite(responses).all():
        return np.ones(len(responses))
    mixing, sizes, _ = np.linalg.svd(own, full_matrices=False)
    if not sizes.all():
        return np.ones(len(responses))
    gains = np.linalg.svd((mixing / sizes).T @ responses, compute_uv=False)[:, -1]
    return np.where(gains > 0, gains, 1.0)


def between(centres: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, a geometric mean of the positive `values` at the centres, which favours the nearest."""
    return np.exp(_shares(centres, points) @ np.log(values))


def _shares(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    weights = 1 / (distances(points, centres) ** 2 + 1e-12)
    return weights / weights.sum(1, keepdims=True)
