"""Groups of ranks, and the sharing of independent work among them."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import threadpoolctl
from mpi4py import MPI

from romkit.errors import InputError, RomkitError, describe
from romkit.kernels.compiler import usable_cores
from romkit.kernels.subsets import chunks
from romkit.messages import allgather, broadcast
from romkit.progress import report_share

T = TypeVar("T")
# By default, a solve gets one rank for so many unknowns.
UNKNOWNS_PER_RANK = 500_000
_GRACE_SECONDS = 3.0


class Team:
    """The ranks of `comm`, in `count` groups of `size` neighbours. This rank's is `group`."""

    def __init__(self, comm: MPI.Comm, size: int) -> None:
        if comm.size % size:
            raise InputError(f"{size} ranks per solve do not divide the {comm.size} ranks of this run")
        self.comm, self.size, self.count = comm, size, comm.size // size
        self.group = (
            comm if self.count == 1 else MPI.COMM_SELF if size == 1 else comm.Split(comm.rank // size)
        )

    @classmethod
    def suited(cls, comm: MPI.Comm, unknowns: int) -> "Team":
        """The smallest groups that hold a solve, since independent solves scale best."""
        sizes = [size for size in range(1, comm.size + 1) if comm.size % size == 0]
        return cls(comm, next((size for size in sizes if unknowns <= size * UNKNOWNS_PER_RANK), comm.size))

    def share(self, count: int, work: Callable[[int], T], what: str = "") -> dict[int, T]:
        """Run `work` for each index below `count`, on whichever group is free. Return this group's.

        `what` names it in reports of progress."""

        def reported(index: int) -> T:
            if what:
                report_share(what, index, count)
            return work(index)

        if self.count == 1:
            return {index: reported(index) for index in range(count)}
        window = MPI.Win.Allocate(8 if self.comm.rank == 0 else 0, 8, comm=self.comm)  # type: ignore[arg-type]
        if self.comm.rank == 0:
            window.Lock(0)
            window.Put(np.array([self.count], dtype=np.int64), 0)
            window.Unlock(0)
        self.comm.Barrier()
        results, index = {}, self.comm.rank // self.size
        while index < count:
            results[index] = reported(index)
            ticket = np.zeros(1, dtype=np.int64)
            if self.group.rank == 0:
                # A checked lock would wait until the first rank has finished its own piece of work.
                window.Lock(0, MPI.LOCK_SHARED, MPI.MODE_NOCHECK)
                window.Fetch_and_op(np.ones(1, dtype=np.int64), ticket, 0)
                window.Unlock(0)
            index = self.group.bcast(int(ticket[0]))
        window.Free()
        return results

    def map(self, count: int, work: Callable[[int], T], what: str = "") -> list[T]:
        """`share`, with all results on every rank."""
        mine = self.share(count, work, what)
        if self.count > 1:
            parts = allgather(self.comm, mine if self.group.rank == 0 else {})
            mine = {index: result for part in parts for index, result in part.items()}
        return [mine[index] for index in range(count)]

    def map_rows(self, work: Callable[[np.ndarray], list[T]], rows: np.ndarray, block: int) -> list[T]:
        """A result for each row, from reduced solves on `block` rows at a time."""
        blocks = chunks(len(rows), block)
        return [
            each
            for part in self.map(len(blocks), lambda i: work(rows[blocks[i]]), "reduced solves")
            for each in part
        ]


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on the first rank. Every rank gets its result, or raises its error."""
    result, error = None, None
    if comm.rank == 0:
        try:
            result = work()
        except (RomkitError, OSError) as caught:
            error = caught
    result, error = broadcast(comm, (result, error))
    if error is not None:
        raise error
    return result  # type: ignore[return-value]


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a collective block without oversubscribing the cores, and without leaving a rank waiting.

    An error on every rank is raised as usual. An error on only some is printed once, and ends the job.
    """
    if comm.size == 1:
        yield
        return
    node, private = comm.Split_type(MPI.COMM_TYPE_SHARED), comm.Dup()  # type: ignore[attr-defined]
    cores = set().union(*node.allgather(usable_cores()))
    threads = max(min(len(cores) // node.size, len(usable_cores())), 1)
    threads = min([threads, *[each["num_threads"] for each in threadpoolctl.threadpool_info()]])
    node.Free()
    try:
        with threadpoolctl.threadpool_limits(threads):
            yield
    except BaseException as error:
        # Later ranks wait longer, so that the first one's message is the only one.
        request, end = private.Ibarrier(), time.monotonic() + _GRACE_SECONDS + 0.4 * min(comm.rank, 8)
        while not request.Test():
            if time.monotonic() > end:
                _abort(comm, error)
            time.sleep(0.01)
        raise
    finally:
        private.Free()


def _abort(comm: MPI.Comm, error: BaseException) -> None:
    text = describe(error) or "\n" + "".join(traceback.format_exception(error)).rstrip()
    print(f"romkit: error on rank {comm.rank}: {text}", file=sys.stderr, flush=True)
    time.sleep(0.2)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    comm.Abort(1)
