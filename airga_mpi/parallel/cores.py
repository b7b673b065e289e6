"""The ranks' cores, lent to rank 0 for its threads and for the programs that it starts."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from mpi4py import MPI

from ..threads import on_cores
from .memory import free_per_rank
from .ranks import Comm, T, on_root, together

NAP = 0.002  # seconds
THREAD_BYTES = 2**29  # for its stack, its heap, its arrays and the buffers of BLAS, which ends the process without them


def share_of_machine(comm: Comm) -> tuple[int, frozenset[int]]:
    """How many programs the ranks on this machine can run side by side, and on which cores. Collective."""
    if comm.size == 1:
        return 1, frozenset()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    of_ranks = node.allgather(os.sched_getaffinity(0))
    node.Free()
    cores = frozenset[int]().union(*of_ranks)
    return min(len(of_ranks), len(cores)), cores


@contextmanager
def lending_cores(comm: Comm) -> Iterator[tuple[int, frozenset[int]]]:
    """For a block of rank 0's, which gets the `share_of_machine`. Collective, and like `together`.

    A rank that is through the block sleeps until all are: in MPI's own waits it would keep its core busy.
    """
    count, cores = share_of_machine(comm)
    threads = min(count, int(free_per_rank(comm) / THREAD_BYTES))
    with together(comm):
        try:
            with on_cores(threads, cores):
                yield count, cores
        finally:
            arrival = comm.Ibarrier()
            while not arrival.Test():
                time.sleep(NAP)


def on_lent_cores(comm: Comm, work: Callable[[], T]) -> T:
    """Like `on_root`, for long work that comes in pieces. Collective."""
    if comm.size == 1:
        return work()
    with lending_cores(comm):
        value = work() if comm.rank == 0 else None
    return on_root(comm, lambda: cast(T, value))
