"""Files of long vectors, which the first rank writes and reads one at a time for all."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from romkit.errors import InputError
from romkit.fem.mesh.collectives import broadcast
from romkit.snapshots.team import on_root
from romkit.writing import atomic_path

HEADER = "solve.json"


def write_vectors(comm: MPI.Comm, path: Path, about: dict[str, Any], vectors: Iterator[np.ndarray]) -> None:
    """Write a file atomically. All ranks run through `vectors`, even if the writing fails."""

    def write() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr(HEADER, json.dumps(about))
            for index, vector in enumerate(vectors):
                member = zipfile.ZipInfo(f"{index}.npy")
                if np.count_nonzero(vector) < len(vector) / 2:
                    member.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(member, "w", force_zip64=True) as stream:
                    np.save(stream, vector)

    def write_or_keep_up() -> None:
        try:
            if comm.rank == 0:
                write()
        finally:
            for _ in vectors:
                pass

    if comm.rank:
        write_or_keep_up()
    on_root(comm, write_or_keep_up)


def read_vectors(comm: MPI.Comm, path: Path) -> Iterator[np.ndarray]:
    """The vectors of a file in turn, on every rank. To ask for more than it has is an error."""
    loaded: list[np.ndarray] = []
    index = 0

    def load() -> None:
        with reading(path), zipfile.ZipFile(path) as archive, archive.open(f"{index}.npy") as stream:
            loaded.append(np.lib.format.read_array(stream))

    while True:
        on_root(comm, load)
        yield broadcast(comm, loaded.pop() if loaded else None)
        index += 1


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file whose content cannot be understood."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged ({error}); delete it, and its work will be done again"
        ) from error
