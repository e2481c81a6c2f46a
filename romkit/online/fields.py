"""Whole fields, and their pictures: plain cells with values at their corners."""

import base64
import functools
import itertools
import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from romkit.errors import InputError
from romkit.kernels.inputs import State
from romkit.kernels.points import PointTerm
from romkit.writing import refuse_foreign, write_text

_VTK_TYPES = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}
DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
# The sides of a cell whose corners are in VTK's order.
FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}


def lattice_points(shape: str, divisions: int) -> np.ndarray:
    """The points of a picture in each cell, as whole numbers from zero to `divisions`."""
    grid = np.array(list(itertools.product(range(divisions + 1), repeat=DIMENSIONS[shape])))
    return grid[grid.sum(1) <= divisions] if shape in ("triangle", "tetrahedron") else grid


@dataclass(frozen=True)
class Frame:
    """`points` (P, 3), `cells` (C, corners) of one `shape` in VTK's order, and `fields` (P, components)."""

    shape: str
    points: np.ndarray
    cells: np.ndarray
    fields: dict[str, np.ndarray]

    def write(self, path: Path) -> None:
        """Write a .vtu file."""
        count, corners = self.cells.shape
        # ParaView draws only three components as a vector.
        fields = {k: np.pad(v, [(0, 0), (0, int(v.shape[1] == 2))]) for k, v in self.fields.items()}
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
            f'<UnstructuredGrid><Piece NumberOfPoints="{len(self.points)}" NumberOfCells="{count}">',
            f"<Points>{_data_array('points', self.points)}</Points><Cells>",
            _data_array("connectivity", self.cells.ravel()),
            _data_array("offsets", corners * np.arange(1, count + 1)),
            _data_array("types", np.full(count, _VTK_TYPES[self.shape], dtype=np.uint8)),
            "</Cells><PointData>",
            *[_data_array(name, values) for name, values in fields.items()],
            "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
        ]
        write_text(path, "\n".join(lines))


@dataclass(frozen=True)
class Picture:
    """Turns a canonical vector into a `Frame`.

    Attributes:
        term: The position and then each field, on a lattice in every cell.
        sizes: The components of each field.
        shape: The cell type.
        pieces: (S, corners) the lattice's cells.
    """

    term: PointTerm
    sizes: dict[str, int]
    shape: str
    pieces: np.ndarray

    def frame(self, constants: np.ndarray, u: np.ndarray) -> Frame:
        """The picture of one field."""
        count, points = self.term.weights.shape
        values = self.term.values(State(constants, u)).reshape(count * points, -1)
        position, *fields = np.split(values, np.cumsum([3, *self.sizes.values()])[:-1], axis=1)
        cells = (points * np.arange(count)[:, None, None] + self.pieces).reshape(-1, self.pieces.shape[1])
        return Frame(self.shape, position, cells, dict(zip(self.sizes, fields, strict=True)))


@dataclass(frozen=True)
class Fields:
    """The part of a model that grows with the mesh: its `basis` of canonical vectors, and their `picture`.

    `mark` tells its mesh and space from others.
    """

    basis: np.ndarray
    picture: Picture
    mark: dict[str, object]


def write_series(
    path: str | os.PathLike[str],
    times: np.ndarray,
    frame: Callable[[int], Frame],
    run: Callable[[Callable[[], Any]], Any] = operator.call,
) -> None:
    """Write the last step's `frame` to a .vtu file; or every step's, and then the .pvd file that lists them.

    Each file is written through `run`.
    """
    target = Path(path)
    if target.suffix.lower() == ".vtu":
        run(functools.partial(frame(len(times) - 1).write, target))
        return
    if target.suffix.lower() != ".pvd":
        raise InputError(f"{target} must end in .vtu (one field), or in .pvd (every time step)")
    files = [target.with_name(f"{target.stem}_{step:04d}.vtu") for step in range(len(times))]
    entries = [
        f'<DataSet timestep="{t!r}" file={quoteattr(f.name)}/>'
        for t, f in zip(times.tolist(), files, strict=True)
    ]
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="Collection" version="1.0"><Collection>'
    run(lambda: refuse_foreign([target, *files]))
    for step, file in enumerate(files):
        run(functools.partial(frame(step).write, file))
    run(lambda: write_text(target, "\n".join([head, *entries, "</Collection></VTKFile>\n"])))


def _data_array(name: str, values: np.ndarray) -> str:
    kind, code = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}[values.dtype.kind]
    raw = np.ascontiguousarray(values, dtype=code).tobytes()
    text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    width = values.shape[1] if values.ndim == 2 else 1
    return (
        f'<DataArray type="{kind}" Name={quoteattr(name)} NumberOfComponents="{width}" '
        f'format="binary">{text}</DataArray>'
    )
