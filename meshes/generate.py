"""Runs a gmsh script once, and keeps its arrays."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from romkit.errors import InputError, RomkitError
from romkit.files import cached_file

Arrays = dict[str, np.ndarray]
_LIBRARIES = "libglu1-mesa libgl1 libxft2 libxcursor1 libxinerama1 libopengl0 libgomp1"


def generated(script: Callable[[Any, int], Arrays], level: int, levels: Collection[int]) -> Arrays:
    """The arrays that `script(gmsh, level)` returns."""
    if level not in levels:
        raise InputError(
            f"there is no mesh {level}; the meshes are 1 to {max(levels)}, and 0 for quick trials"
        )

    def make(path: Path) -> None:
        try:
            import gmsh
        except (ImportError, OSError) as error:
            raise RomkitError(
                f"gmsh does not load ({error}); install it with pip, and its libraries with: "
                f"apt-get install {_LIBRARIES}"
            ) from error
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.option.setNumber("General.NumThreads", 1)
            np.savez(path, **script(gmsh, level))  # type: ignore[arg-type]
        finally:
            gmsh.finalize()

    source = Path(inspect.getfile(script)).read_text(encoding="utf-8")
    with np.load(cached_file("meshes", [source, level], ".npz", make)) as arrays:
        return dict(arrays)


def elements(gmsh: Any, element_type: int, order: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes' coordinates, the cells with their nodes in `order`, and the row of each node tag."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    rows = np.zeros(int(tags.max()) + 1, dtype=np.int64)
    rows[tags] = np.arange(len(tags))
    cells = gmsh.model.mesh.getElementsByType(element_type)[1].reshape(-1, len(order))
    return coordinates.reshape(-1, 3), rows[cells[:, order]], rows
