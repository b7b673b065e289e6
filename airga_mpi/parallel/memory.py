"""How much memory a rank may still take, and how much it keeps of what it has freed."""

import ctypes
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from .ranks import Comm

# For cgroup v2 and v1: the folder under /sys/fs/cgroup, the limit, the use, and the cache that would give way.
CGROUPS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options
# An array is taken from the heap up to this share of the free memory, between glibc's own limit and so many bytes.
HEAP_SHARE, USUAL_HEAP_ARRAY, LARGEST_HEAP_ARRAY = 1 / 32, 2**25, 2**28
KEPT_ARRAYS = 4  # of that size, that may lie free at the heap's end


def _figure(path: Path, name: str) -> int:
    return next((int(line.split()[1]) for line in path.read_text().splitlines() if line.split()[0] == name), 0)


def _limits(root: Path) -> Iterator[int]:
    try:
        yield 1024 * _figure(root / "proc/meminfo", "MemAvailable:")
    except OSError:
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
        return
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for mount, limit, use, cache in (CGROUPS[name] for name in controllers.split(",") if name in CGROUPS):
                # A batch system sets its limit on the job, some levels above the task.
                for level in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                    folder = root / "sys/fs/cgroup" / mount / level
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        room = int((folder / limit).read_text()) - int((folder / use).read_text())
                        yield room + _figure(folder / "memory.stat", cache)


def give_back() -> None:
    """Return to the system what glibc keeps of freed memory. Tall blocks get pages of their own, and cannot reuse it.

    Not collective.
    """
    with suppress(AttributeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def reuse_freed_memory(comm: Comm) -> None:
    """Else each large array gets new pages, and the system takes a tenth of a run to clear them.

    Collective. It lasts as long as the process, so it is only for one that is ours.
    """
    size, library = int(min(HEAP_SHARE * free_per_rank(comm), LARGEST_HEAP_ARRAY)), ctypes.CDLL(None)
    if size > USUAL_HEAP_ARRAY and hasattr(library, "mallopt") and library.mallopt(M_MMAP_THRESHOLD, size):
        library.mallopt(M_TRIM_THRESHOLD, KEPT_ARRAYS * size)


def free_on_node(root: Path = Path("/")) -> int:
    """The bytes that are free on this machine, within the limits of this process's cgroups. Not collective."""
    return max(0, min(_limits(root)))


def free_per_rank(comm: Comm) -> float:
    """The least share, in bytes, that any rank has of its node's free memory. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = free_on_node() / node.size
    node.Free()
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:  # ulimit -v
        with suppress(OSError):
            share = min(share, max(0, cap - 1024 * _figure(Path("/proc/self/status"), "VmSize:")))
    return comm.allreduce(share, op=MPI.MIN)
