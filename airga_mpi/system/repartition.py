"""Shares the rows out anew where their order makes the ranks exchange too much."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..distributed.partition import available_partitioner, partition_graph
from ..distributed.slabs import Slab, edges_of, exchange, look_up
from .system import System

POOR = 0.3  # other ranks' nodes that a product needs, as a share of all nodes
GAIN = 0.75  # a new layout must need at most this share of them
FEWEST_NODES = 16  # on a rank; below this nothing is gained, and the partitioners fail


def repartitioned(system: System) -> System:
    """The system itself if its order is good, or else a new one, with whole nodes moved between the ranks.

    Collective. `rows` keeps the user's numbering. The given system is left as it is, and its owner destroys both.
    """
    comm = system.comm
    partitioner = available_partitioner()
    if comm.size == 1 or partitioner is None:
        return system
    node = _nodes(system)
    edges = edges_of(comm, int(node.max(initial=-1)) + 1)
    if np.diff(edges).min() < FEWEST_NODES:
        return system
    graph = _graph(system, node, edges)
    before = _ghosts(graph, np.full(graph.local.shape[0], comm.rank))
    if before <= POOR * edges[-1]:
        return system
    part = partition_graph(graph, comm.size, partitioner)
    after = _ghosts(graph, part)
    if after > GAIN * before:
        return system

    # Each new owner numbers the rows in their old order, and tells the old owner.
    (asker,) = exchange(comm, part[node], np.full(len(node), comm.rank))
    row_edges = edges_of(comm, len(asker))
    (answers,) = exchange(comm, asker, row_edges[comm.rank] + np.arange(len(asker)))
    new = np.empty(len(node), np.int64)
    new[np.argsort(part[node], kind="stable")] = answers
    moved = system.renumbered(new, row_edges)
    moved.notes.append(f"The rows were shared out anew, so that ranks exchange {after:,} nodes instead of {before:,}.")
    return moved


def _nodes(system: System) -> np.ndarray:
    """For each of this rank's rows, its node, counted from 0."""
    if system.labels is None:
        return np.arange(len(system.rows)) // system.K.getBlockSize()
    numbers = system.labels[:, 0]
    return np.cumsum(np.diff(numbers, prepend=numbers[:1]) != 0)


def _graph(system: System, node: np.ndarray, edges: np.ndarray) -> Slab:
    """Which nodes K joins: symmetric, and without a diagonal."""
    comm, K = system.comm, Slab.from_petsc(system.comm, system.K).local
    first, count = edges[comm.rank], edges[comm.rank + 1] - edges[comm.rank]
    i = np.repeat(node.astype(PETSc.IntType), np.diff(K.indptr))
    j = look_up(comm, (node + first).astype(PETSc.IntType), K.indices)
    apart = i + first != j
    graph = Slab(comm, sp.csr_array((np.ones(apart.sum(), bool), (i[apart], j[apart])), (count, edges[-1])), edges)
    return graph.like(graph.local + graph.transposed().local)


def _ghosts(graph: Slab, part: np.ndarray) -> int:
    """How many pairs there are of a node and another part that needs it."""
    i, j, _ = graph.entries()
    neighbour = look_up(graph.comm, part, j)
    cut = neighbour != part[i - graph.first]
    return graph.comm.allreduce(len(np.unique(i[cut].astype(np.int64) * graph.comm.size + neighbour[cut])))
