"""Gathers and broadcasts of Python objects of any size.

MPI-3 counts the bytes of a collective in 32 bits, so mpi4py's own fail at 2 GiB. These send pieces. They
need only the communicator's methods, so `kernels` may use them without importing mpi4py.
"""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
# The bytes of one collective, from all ranks together: far below 2 GiB, and enough to hide the latency.
PIECE = 2**26


def allgather(comm: Any, item: T) -> list[T]:
    """Every rank's item, on every rank."""
    return _collect(comm, item, comm.allgather)


def gather(comm: Any, item: T) -> list[T]:
    """Every rank's item, on the first rank. The others get an empty list."""
    return _collect(comm, item, comm.gather)


def broadcast(comm: Any, item: T) -> T:
    """The first rank's item, on every rank."""
    sent = pickle.dumps(item, pickle.HIGHEST_PROTOCOL) if comm.rank == 0 else b""
    received = bytearray()
    for first in range(0, comm.bcast(len(sent)), PIECE):
        received += comm.bcast(sent[first : first + PIECE])
    del sent
    return pickle.loads(received)


def _collect(comm: Any, item: T, exchange: Callable[[bytes], list[bytes] | None]) -> list[T]:
    sent = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
    share = max(PIECE // comm.size, 1)
    received: dict[int, bytearray] = {}
    for first in range(0, max(comm.allgather(len(sent))), share):
        for rank, piece in enumerate(exchange(sent[first : first + share]) or ()):
            received.setdefault(rank, bytearray()).extend(piece)
    del sent
    # Each rank's bytes are freed as soon as they are an object again.
    return [pickle.loads(received.pop(rank)) for rank in range(len(received))]
