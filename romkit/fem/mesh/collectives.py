"""Collective calls on arrays of any size. MPI 3 counts in 32 bits, so large ones go in pieces."""

import numpy as np
from mpi4py import MPI

# Half of what a signed 32-bit count can hold.
MESSAGE_BYTES = 2**30


def broadcast(comm: MPI.Comm, array: np.ndarray | None, root: int = 0) -> np.ndarray:
    """The array that `root` passes, on every rank."""
    shape, kind = comm.bcast(None if array is None else (array.shape, array.dtype), root)
    out = np.ascontiguousarray(array) if comm.rank == root else np.empty(shape, kind)
    for piece in _pieces(out):
        comm.Bcast(piece, root)
    return out


def add_up(comm: MPI.Comm, array: np.ndarray) -> np.ndarray:
    """Replace a contiguous array by its sum over the ranks, and return it."""
    for piece in _pieces(array):
        comm.Allreduce(MPI.IN_PLACE, piece)
    return array


def gather_rows(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """The rows of all ranks in turn, on the first. The others get no rows."""
    counts = comm.allgather(len(rows))
    if comm.rank:
        for piece in _pieces(np.ascontiguousarray(rows)):
            comm.Send(piece, 0)
        return rows[:0]
    out = np.empty((sum(counts), *rows.shape[1:]), rows.dtype)
    own, *others = np.split(out, np.cumsum(counts)[:-1])
    own[:] = rows
    for rank, part in enumerate(others, 1):
        for piece in _pieces(part):
            comm.Recv(piece, rank)
    return out


def scatter_rows(comm: MPI.Comm, rows: np.ndarray, count: int) -> np.ndarray:
    """The reverse of `gather_rows`: each rank gets its `count` of the first rank's rows."""
    counts = comm.allgather(count)
    if comm.rank:
        out = np.empty((count, *rows.shape[1:]), rows.dtype)
        for piece in _pieces(out):
            comm.Recv(piece, 0)
        return out
    own, *others = np.split(np.ascontiguousarray(rows), np.cumsum(counts)[:-1])
    for rank, part in enumerate(others, 1):
        for piece in _pieces(part):
            comm.Send(piece, rank)
    return own.copy()


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    flat, size = array.reshape(-1), MESSAGE_BYTES // array.itemsize
    return [flat[first : first + size] for first in range(0, len(flat), size)]
