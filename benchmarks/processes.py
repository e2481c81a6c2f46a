"""Kriging in two parameters, with or without derivatives, by GPy."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import GPy
import numpy as np

# A list is kriged in so many of its POD coefficients at most.
_MODES = 30
# GPy adds 1e-8 to the diagonal, so the data are scaled to this size, where that is negligible.
_SIZE = 1e3
# The fit starts from each of these length scales.
_LENGTHS = ((1.0, 1.0), (2.0, 0.3))


class Matern(GPy.kern.Matern52):
    """GPy differentiates only its Gaussian kernel by the inputs. This one is fitted without gradients."""

    def dK_dX(self, X: np.ndarray, X2: np.ndarray, dimX: int) -> np.ndarray:
        r, slopes = self._parts(X, X2)
        return -5 / 3 * self.variance.values * (1 + r) * np.exp(-r) * slopes[dimX]

    def dK_dX2(self, X: np.ndarray, X2: np.ndarray, dimX2: int) -> np.ndarray:
        return -self.dK_dX(X, X2, dimX2)

    def dK2_dXdX2(self, X: np.ndarray, X2: np.ndarray, dimX: int, dimX2: int) -> np.ndarray:
        r, slopes = self._parts(X, X2)
        straight = (1 + r) * (dimX == dimX2) / self.lengthscale.values[dimX] ** 2
        return 5 / 3 * self.variance.values * np.exp(-r) * (straight - 5 * slopes[dimX] * slopes[dimX2])

    def dgradients_dX(self, X: np.ndarray, X2: np.ndarray, *dimensions: int) -> list[np.ndarray]:
        return [np.zeros((len(X), len(X2))), np.zeros((2, len(X), len(X2)))]

    dgradients_dX2 = dgradients2_dXdX2 = dgradients_dX

    def _parts(self, X: np.ndarray, X2: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """√5 times the scaled distance, and half the derivatives of its square over 5."""
        lengths = self.lengthscale.values[:, None, None]
        gaps = (X.T[:, :, None] - (X if X2 is None else X2).T[:, None]) / lengths
        return np.sqrt(5 * np.sum(gaps**2, axis=0)), gaps / lengths


KERNELS = (Matern, GPy.kern.RBF)


def predict(points: np.ndarray, data: np.ndarray, kind: Callable[..., Any], unit: np.ndarray) -> np.ndarray:
    """The entries at `unit`, from `data` (1 or 3, points, entries): values, then any derivatives."""
    mean, centred = data[0].mean(0), data.copy()
    centred[0] -= mean
    modes = np.linalg.svd(centred.reshape(-1, len(mean)), full_matrices=False)[2][:_MODES]
    return mean + np.column_stack([_fitted(points, centred @ mode, kind, unit) for mode in modes]) @ modes


def _fitted(points: np.ndarray, data: np.ndarray, kind: Callable[..., Any], unit: np.ndarray) -> np.ndarray:
    """By the process with the largest likelihood."""
    scale, found = _SIZE / np.abs(data).max(), []
    for lengths in _LENGTHS:
        with warnings.catch_warnings(), contextlib.suppress(np.linalg.LinAlgError):
            warnings.simplefilter("ignore")
            process = _process(points, scale * data[..., None], kind(2, _SIZE**2, lengths, ARD=True))
            process.likelihood.fix()
            # Positive parameters are otherwise on a linear scale, and the variance spans many decades.
            process.kern.constrain(GPy.constraints.Exponent(), warning=False)
            process.optimize("simplex", max_iters=120, max_f_eval=200, xtol=1e-2, ftol=1e-2)
            found.append(process)
    best = min(found, key=lambda each: each.objective_function())
    return best.predict_noiseless(unit if len(data) == 1 else [unit, unit[:0], unit[:0]])[0].ravel() / scale


def _process(points: np.ndarray, data: np.ndarray, kernel: Any) -> Any:
    if len(data) == 1:
        return GPy.models.GPRegression(points, data[0], kernel, noise_var=1e-6)
    kernels = [kernel, *[GPy.kern.DiffKern(kernel, axis) for axis in range(2)]]
    noises = [GPy.likelihoods.Gaussian(variance=1e-6) for _ in kernels]
    return GPy.models.MultioutputGP([points] * 3, list(data), kernels, noises)
