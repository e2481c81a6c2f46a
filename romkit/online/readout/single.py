"""One steady answer, with as little Python as will do. After other work has emptied the processor's caches,
each call of NumPy costs as much as a small model's whole solve."""

from array import array
from typing import Any

import numpy as np

from romkit.online.readout.table import Columns
from romkit.online.residual import Answer
from romkit.online.runtime.entries import Rows, entry
from romkit.online.runtime.records import Record
from romkit.online.solvers.steady import answer_in


class Single:
    """Solves in a plain row, for the compiled `readout` of a model."""

    def __init__(self, readout: Record, layout: Rows, columns: Columns) -> None:
        self._readout, self._layout, self._run = readout, layout, entry("answer", True)
        self._address = readout.address
        self._padding, self._field = bytes(8 * (layout.length - layout.mu.stop)), layout.readings.start
        self._places = [
            (name, self._field + 1 + part.start, columns.shapes[name])
            for name, part in columns.slices.items()
        ]
        self._width = columns.width

    def __call__(self, point: list[float]) -> tuple[dict[str, Any], dict[str, Any], float, array] | None:
        """The outputs, their errors, that of the field, and the row; or None if it has failed."""
        row, outputs, errors = array("d", point), {}, {}
        row.frombytes(self._padding)
        address, length = row.buffer_info()
        if self._run(self._address, 1, length, address):
            return None
        for name, at, shape in self._places:
            if shape:
                errors[name] = np.ndarray(shape, float, row, 8 * at)
                outputs[name] = np.ndarray(shape, float, row, 8 * (at + self._width))
            else:
                errors[name], outputs[name] = row[at], row[at + self._width]
        return outputs, errors, row[self._field], row

    def answer(self, row: array) -> Answer:
        """That of such a row."""
        return answer_in(np.array(row), self._layout)
