"""The strain operator of a law on cells, kept as two sparse factors: far less to read than their product."""

import ctypes
import math
from pathlib import Path

import numpy as np

from romkit.kernels.compiler import function

_PACK = 8


class _Factors(ctypes.Structure):
    _fields_ = [
        *[(name, ctypes.c_int64) for name in ("count", "points", "size", "operands", "width", "entries")],
        *[(name, ctypes.c_void_p) for name in ("starts", "columns", "into", "from", "table", "geometry")],
    ]


class Strains:
    """B = `geometry` (E, Q, K, R) times `table` (Q, R, width), which all cells share."""

    def __init__(self, geometry: np.ndarray, table: np.ndarray) -> None:
        (count, points, size, operands), width = geometry.shape, table.shape[2]
        self.unknowns, self.strains = (count, width), (count, points, size)
        flat = table.reshape(-1, width)
        rows, columns = np.nonzero(flat)
        into, source = np.nonzero(geometry.any(axis=(0, 1)))
        values = np.pad(geometry[..., into, source], [(0, -count % _PACK), (0, 0), (0, 0)])
        packs = values.reshape(len(values) // _PACK, _PACK, points, len(into)).transpose(0, 2, 3, 1)
        indices = (np.searchsorted(rows, np.arange(len(flat) + 1)), columns, into, source)
        self._arrays = [np.ascontiguousarray(each, dtype=np.int32) for each in indices]
        self._arrays += [flat[rows, columns], np.ascontiguousarray(packs)]
        sizes = (count, points, size, operands, width, len(into))
        self._factors = _Factors(*sizes, *[each.ctypes.data for each in self._arrays])

    def apply(self, unknowns: np.ndarray) -> np.ndarray:
        """(cases..., E, width) to (cases..., E, Q, K)."""
        return self._run("apply", unknowns, unknowns.shape[:-2], self.strains)

    def transpose(self, stress: np.ndarray) -> np.ndarray:
        """(cases..., E, Q, K) to (cases..., E, width)."""
        return self._run("transpose", stress, stress.shape[:-3], self.unknowns)

    def _run(
        self, name: str, values: np.ndarray, cases: tuple[int, ...], shape: tuple[int, ...]
    ) -> np.ndarray:
        values, out = np.ascontiguousarray(values, dtype=float), np.empty((*cases, *shape))
        run = function(Path(__file__).with_name("strains.c"), name, "pipp")
        run(ctypes.addressof(self._factors), math.prod(cases), values.ctypes.data, out.ctypes.data)
        return out
