"""One steady answer, with as little Python as will do. After other work has emptied the processor's caches,
each call of NumPy costs as much as a small model's whole solve."""

import functools
from array import array
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from romkit.online.parameters import ORDINARY, Box
from romkit.online.readout.table import Columns
from romkit.online.residual import Answer
from romkit.online.runtime.entries import Rows, entry
from romkit.online.runtime.records import Record
from romkit.online.solvers.steady import answer_in


class Single:
    """Solves in a plain row, for the compiled `readout` of a model."""

    def __init__(self, readout: Record, layout: Rows, columns: Columns, box: Box) -> None:
        self._readout, self._layout, self._empty = readout, layout, array("d", bytes(8 * layout.length))
        self._bounds = [(index, each.name, each.low, each.high) for index, each in enumerate(box.ranges)]
        self._field, self._width, self._box = layout.readings.start, columns.width, box
        self._places = [
            (name, self._field + 1 + part.start, columns.shapes[name])
            for name, part in columns.slices.items()
        ]

    def __call__(self, values: dict[str, Any]) -> dict[str, Any] | None:
        """The fields of a `Solution`. None unless the `values` are ordinary numbers inside the box, under
        exactly its names, and the solve converges."""
        start, row, parameters = perf_counter(), self._empty[:], {}
        if len(values) != len(self._bounds):
            return None
        for index, name, low, high in self._bounds:
            value: Any = values.get(name)
            if type(value) not in ORDINARY or not low <= value <= high:
                return None
            row[index] = value
            parameters[name] = row[index]
        if self._run(row.buffer_info()[0]):
            return None
        outputs: dict[str, Any] = {}
        errors: dict[str, Any] = {}
        for name, at, shape in self._places:
            if shape:
                errors[name] = np.ndarray(shape, float, row, 8 * at)
                outputs[name] = np.ndarray(shape, float, row, 8 * (at + self._width))
            else:
                errors[name], outputs[name] = row[at], row[at + self._width]
        return {
            "parameters": self._box.grouped(list(parameters.values())) if self._box.shapes else parameters,
            "outputs": outputs,
            "converged": True,
            "message": "",
            "seconds": perf_counter() - start,
            "errors": errors,
            "field_error": row[self._field],
            "_found": row,
        }

    @functools.cached_property
    def _run(self) -> Callable[[int], int]:
        """Nothing is compiled for values that are refused."""
        return functools.partial(entry("answer", True), self._readout.address, 1, 0)

    def answer(self, row: array) -> Answer:
        """That of such a row."""
        return answer_in(np.array(row), self._layout)
