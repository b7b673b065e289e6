"""Sharing a mesh out among the ranks."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ..parallel.partition import available_partitioner, partition_graph
from ..parallel.slabs import Slab
from .mesh import Cells, Mesh, Share

FEWEST_NODES = 4  # in a part, on average; the graph partitioners need some to work with


def split(
    mesh: Mesh, graph: sp.csr_array, materials: list[np.ndarray], fixed: np.ndarray, ranks: int
) -> Iterator[Share]:
    """Each rank's share in turn. The nodes are partitioned, and an element goes with the middle one of its owners.

    Not collective.
    """
    # A mesher's numbering scatters neighbours, which slows every product with K.
    free = sp.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    free = free[~fixed[free].all(axis=1)]
    owner = np.zeros(len(mesh.numbers), int)
    owner[free] = partition(graph[free][:, free], mesh.xyz[free], ranks)
    slots = np.full(len(owner), -1)
    slots[free[np.argsort(owner[free], kind="stable")]] = np.arange(len(free))
    # An element's fixed nodes have no say, and its place in the order of assembly follows its rows.
    leaders = [_middle(slots[block.nodes]) for block in mesh.cells]
    edges = np.cumsum([0, *np.bincount(owner[free], minlength=ranks)])
    orders = [np.argsort(leader, kind="stable") for leader in leaders]
    cuts = [np.searchsorted(leader[order], edges) for leader, order in zip(leaders, orders)]
    members = {name: np.searchsorted(mesh.numbers, numbers) for name, numbers in mesh.groups.items()}
    local = np.zeros(len(owner), np.int32)

    for rank in range(ranks):
        chosen = [order[cut[rank] : cut[rank + 1]] for order, cut in zip(orders, cuts)]
        needed = owner == rank
        for block, mine in zip(mesh.cells, chosen):
            needed[block.nodes[mine]] = True
        nodes = np.flatnonzero(needed)
        nodes = nodes[np.argsort(slots[nodes], kind="stable")]
        local[nodes] = np.arange(len(nodes))
        yield Share(
            cells=[Cells(b.kind, local[b.nodes[mine]], b.numbers[mine]) for b, mine in zip(mesh.cells, chosen)],
            materials=[table[mine] for table, mine in zip(materials, chosen)],
            xyz=mesh.xyz[nodes],
            numbers=mesh.numbers[nodes],
            indices=nodes,
            slots=slots[nodes],
            owned=owner[nodes] == rank,
            fixed=fixed[nodes],
            groups={name: mesh.numbers[group[owner[group] == rank]] for name, group in members.items()},
            node_count=len(owner),
            names=mesh.names,
            abaqus=mesh.abaqus,
            b_bar=mesh.b_bar,
        )


def _middle(slots: np.ndarray) -> np.ndarray:
    """The median of each line's slots that are not negative, or 0."""
    middle = (slots.shape[1] - 1 + (slots < 0).sum(axis=1)) // 2 + 1
    return np.maximum(np.sort(slots, axis=1)[np.arange(len(slots)), np.minimum(middle, slots.shape[1] - 1)], 0)


def partition(graph: sp.csr_array, xyz: np.ndarray, parts: int) -> np.ndarray:
    """The part of each node: by Scotch or METIS, or by its position if PETSc has neither.

    Not collective.
    """
    partitioner = available_partitioner()
    if parts == 1 or len(xyz) < FEWEST_NODES * parts or partitioner is None:
        return bisect(xyz, parts)
    return partition_graph(Slab.of(MPI.COMM_SELF, graph), parts, partitioner)


def bisect(points: np.ndarray, parts: int) -> np.ndarray:
    """The part of each point, by recursive cuts across the longest side. The parts' sizes differ by 1 at most.

    Not collective.
    """
    owner = np.zeros(len(points), int)
    edges = np.arange(parts + 1) * len(points) // parts

    def cut(members: np.ndarray, first: int, last: int) -> None:
        if last - first == 1 or not len(members):
            owner[members] = first
            return
        longest = np.ptp(points[members], axis=0).argmax()
        members = members[np.lexsort((members, points[members, longest]))]
        middle = (first + last) // 2
        cut(members[: edges[middle] - edges[first]], first, middle)
        cut(members[edges[middle] - edges[first] :], middle, last)

    cut(np.arange(len(points)), 0, parts)
    return owner
