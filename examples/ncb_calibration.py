"""Calibration in time: the creep parameters of the containment wall, from noisy strains on its outer face.

    python cases/ncb/train.py
    python examples/ncb_calibration.py out/ncb/model.rom

The measurements are made up: a full-order solve, plus noise.
"""

import sys
from collections.abc import Mapping

import numpy as np
import scipy.optimize

import romkit

GAUGES, NOISE = ("strain_tt", "strain_zz"), 5e-6
TRUTH = {"eta_dc": 3e9, "kappa": 2e-4}


def with_noise(outputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """What each gauge reads after each step."""
    strains = np.concatenate([outputs[name] for name in GAUGES])
    return strains + NOISE * np.random.default_rng(0).standard_normal(len(strains))


def calibrate(model: romkit.Model, measured: np.ndarray) -> dict[str, tuple[float, float]]:
    """Each parameter with its relative standard deviation, by least squares on their logarithms."""
    low, high = np.array(list(model.parameters.values())).T

    def solve(logarithms: np.ndarray) -> romkit.Solution:
        return model.solve(dict(zip(model.parameters, np.clip(np.exp(logarithms), low, high), strict=True)))

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        outputs = solve(logarithms).outputs
        return (np.concatenate([outputs[name] for name in GAUGES]) - measured) / NOISE

    def slopes(logarithms: np.ndarray) -> np.ndarray:
        gradients = solve(logarithms).gradients
        columns = [np.concatenate([gradients[gauge][name] for gauge in GAUGES]) for name in model.parameters]
        return np.column_stack(columns) * np.exp(logarithms) / NOISE

    fit = scipy.optimize.least_squares(misfit, np.log(low * high) / 2, slopes, bounds=np.log([low, high]))
    deviations = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    return dict(zip(model.parameters, zip(np.exp(fit.x), deviations, strict=True), strict=True))


if __name__ == "__main__":
    from romkit_cases import ncb

    model = romkit.load(sys.argv[1])
    mesh = model.info["provenance"]["mesh"]
    measured = with_noise(romkit.solve(lambda comm, _: ncb.problem(comm, mesh), TRUTH).outputs)
    for name, (value, deviation) in calibrate(model, measured).items():
        print(f"{name} = {value:.3g} ± {deviation:.1%}; the truth is {TRUTH[name]:.3g}")
