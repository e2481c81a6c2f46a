"""What a run says of its outputs' errors and of its estimates."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit.training.validation.assess import Assessment
from romkit.training.validation.targets import Targets
from romkit.training.validation.validator import Validation
from romkit.training.verdict import LIMITS


@dataclass(frozen=True)
class Accuracy:
    """The errors of a finished model.

    Attributes:
        counted: The mask of the validation's points at which the tolerances must hold.
        stopped: Why training ended.
    """

    validation: Validation
    counted: np.ndarray
    tested: Assessment
    targets: Targets
    stopped: str

    @functools.cached_property
    def output_errors(self) -> dict[str, float]:
        """The largest of each output in the validation and on the test set, as `output_tol` measures it."""
        found, columns = self.validation, self.validation.readout.columns
        gaps, sizes = map(columns.largest, (self.tested.errors[:, 1:], self.tested.values))
        both = {
            name: np.concatenate([each[self._rows], found.relative(name, gaps[name], sizes[name])])
            for name, each in found.output_errors.items()
        }
        return {name: float(np.fmax.reduce(each, initial=np.nan)) for name, each in both.items()}

    @property
    def missed(self) -> list[str]:
        """The outputs that are not known to meet their tolerance."""
        return [name for name, tol in self.targets.outputs.items() if not self.output_errors[name] <= tol]

    def figures(self) -> dict[str, Any]:
        """Its keys of the summary."""
        found, correction = self.validation, self.validation.readout.correction
        fields = found.errors[self._rows, 0]
        return {
            "output_tol": self.targets.outputs or None,
            "output_tol_reached": not self.missed if self.targets.outputs else None,
            "validation": {
                "count": len(fields),
                "unsolved": len(found.unsolved),
                "mean": float(fields.mean()) if len(fields) else None,
                "max": float(fields.max()) if len(fields) else None,
                "outputs": self.output_errors,
            },
            "coverage": self._coverage(),
            "corrected": correction.names if correction else [],
        }

    def warnings(self, field_holds: bool) -> list[str]:
        """Where the field misses its tolerance, only the outputs that the user has asked for are named."""
        found, texts = self.validation, []
        for name in self.missed:
            if field_holds or name in self.targets.asked:
                tol, error = self.targets.outputs[name], self.output_errors[name]
                measured = f"its error is {error:.1e}" if np.isfinite(error) else "no error could be measured"
                texts.append(
                    f"the output {name} misses output_tol = {tol:g}: {measured}. {self._cause(name)}"
                )
        if found.readout.estimator is None:
            texts.append("too few true errors could be found, so the answers have no estimates of theirs")
        elif len(found.unsolved):
            texts.append(
                f"the model answers at {len(found.unsolved)} unseen parameter(s) where the full-order solve "
                "fails. Its estimates are calibrated without those, and may be too low near them"
            )
        return texts

    @property
    def _rows(self) -> np.ndarray:
        return self.counted if self.counted.any() else ~self.counted

    def _cause(self, name: str) -> str:
        found = self.validation
        values, errors = (
            each[:, found.readout.columns.slices[name]] for each in (found.values, found.errors[:, 1:])
        )
        if np.any(np.isnan(values) & (errors > 0) | (values != 0) & (errors == np.abs(values))):
            return (
                "It is not finite in one of the two models. Guard the operand of a root, a power or a "
                "logarithm, as in ufl.max_value(T - 300, 0) ** 1.25"
            )
        if name in found.rough:
            return "No sparse quadrature suits it. Give it an output_tol, and it is summed over every entity"
        if self.stopped not in ("tolerance", "budget"):
            return f"Training stopped at {LIMITS[self.stopped]}"
        if name not in self.targets.asked:
            return "The default may take twice the solves of the field; give it an output_tol to train on"
        return "Training saw no such error, or could not lower it"

    def _coverage(self) -> dict[str, Any] | None:
        """On the test set if there is one. Otherwise each error of the validation is left out in turn."""
        source = self.tested if self.tested.trials else self.validation
        rows = np.isfinite(source.estimates[:, 0])
        if not rows.any():
            return None
        over = 1.0 * (source.errors[rows] > source.estimates[rows])
        outputs = self.validation.readout.columns.largest(over[:, 1:])
        return {
            "on": "test set" if self.tested.trials else "validation",
            "count": int(rows.sum()),
            "field": float(1 - over[:, 0].mean()),
            "outputs": {name: float(1 - each.mean()) for name, each in outputs.items()},
        }
