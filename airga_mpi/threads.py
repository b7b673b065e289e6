"""Independent pieces of work on arrays, side by side on cores that have been lent to this process.

NumPy and SciPy let other threads run while they compute. The values do not depend on the number of threads.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")
MOST_THREADS = 8  # each holds a piece's arrays
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def each(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """The values in the items' order, or the first failure in that order. The function must not use MPI or PETSc."""
    items, pool, on_errors = list(items), _pool.get(), np.geterr()
    if not pool or len(items) < 2:
        return list(map(function, items))

    def in_thread(item: Item) -> Value:
        with np.errstate(**on_errors):
            return function(item)

    return list(pool.map(in_thread, items))


@contextmanager
def on_cores(count: int, cores: frozenset[int]) -> Iterator[None]:
    """Within the block, `each` uses so many of these cores."""
    if count < 2:
        yield
        return
    with ThreadPoolExecutor(min(count, MOST_THREADS), initializer=_start, initargs=(cores,)) as pool:
        before = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(before)


def _start(cores: frozenset[int]) -> None:
    _pool.set(None)  # a piece that waited for other pieces could wait for ever
    with suppress(OSError):  # mpirun may have bound the process to a single core
        os.sched_setaffinity(0, cores)
