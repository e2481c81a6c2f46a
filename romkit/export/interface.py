"""What an exported model takes and gives."""

import math
from dataclasses import dataclass

import numpy as np

from romkit.online.parameters import Range, component_name
from romkit.online.readout.readout import Readout
from romkit.online.solvers.unsteady import TimeSteps


@dataclass(frozen=True)
class Variable:
    """A parameter, a signal or an output. Its numbers follow each other from the place `first`."""

    name: str
    shape: tuple[int, ...]
    first: int

    @property
    def size(self) -> int:
        """How many numbers it has."""
        return math.prod(self.shape)

    @property
    def indices(self) -> list[str]:
        """What follows its name for each of those: nothing, or such as [2][0]."""
        return [component_name("", index) for index in np.ndindex(self.shape)]


@dataclass(frozen=True)
class Interface:
    """The numbers of the parameters, and then those of the signals, have the `ranges`.

    Attributes:
        steps: Those of an unsteady model.
        has_errors: Whether the model estimates its errors.
    """

    parameters: list[Variable]
    signals: list[Variable]
    ranges: list[Range]
    outputs: list[Variable]
    steps: TimeSteps | None
    has_errors: bool

    @classmethod
    def of(cls, readout: Readout) -> "Interface":
        """That of a model."""
        box, steps, columns = readout.reduced.residual.box, readout.reduced.steps, readout.columns.of_step
        inputs, first = [], 0
        for name, value in box.grouped([0.0] * len(box.ranges)).items():
            inputs.append(Variable(name, np.shape(value), first))
            first += inputs[-1].size
        count = len(box.of_parameters.ranges)
        return cls(
            [each for each in inputs if each.first < count],
            [each for each in inputs if each.first >= count],
            box.ranges,
            [Variable(name, shape, columns.slices[name].start) for name, shape in columns.shapes.items()],
            steps if isinstance(steps, TimeSteps) else None,
            readout.estimator is not None,
        )

    @property
    def middle(self) -> list[float]:
        """The middle of each range, on its own scale."""
        return [math.sqrt(e.low) * math.sqrt(e.high) if e.log else (e.low + e.high) / 2 for e in self.ranges]


def size_of(variables: list[Variable]) -> int:
    """How many numbers they have."""
    return sum(each.size for each in variables)
