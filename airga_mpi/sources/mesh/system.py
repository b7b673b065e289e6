"""From the ranks' shares of a mesh to a system with its ports."""

import numpy as np

from ...distributed.ranks import Comm, total
from ...distributed.slabs import Slab
from ...system.system import System
from ..ports import port_vectors
from ..spec import Labels
from .assemble import assemble
from .model import Share
from .rigid import rigid_vectors


def system_from_share(
    share: Share, inputs: list[str], outputs: list[str], comm: Comm, name: str
) -> tuple[System, Labels]:
    """The undamped system, and the labels of its rows. With no outputs, the inputs are read.

    Collective. `name` is the mesh's, for messages.
    """
    # Ports see the fixed nodes too: they count in a group, and may be the nearest to a position.
    every, every_row = _labels(share, share.owned)
    labels, rows = _labels(share, share.owned & (share.slots >= 0))
    for counts in comm.allgather({group: len(nodes) for group, nodes in every.groups.items()}):
        for group, count in counts.items():
            labels.group_sizes[group] = labels.group_sizes.get(group, 0) + count
    kept = np.repeat(share.slots[share.owned] >= 0, 3)
    user_size = 3 * share.node_count
    (B, input_names), (Ct, output_names) = (
        port_vectors(ports, labels=every, rows=every_row, user_size=user_size, comm=comm, output=output)
        for ports, output in ((inputs, False), (outputs or inputs, True))
    )
    K, M = assemble(share, comm, name)
    system = System(
        M,
        K,
        Slab.of(comm, B[kept]),
        Slab.of(comm, Ct[kept]),
        comm=comm,
        input_names=input_names,
        output_names=output_names,
        rows=rows,
        user_size=user_size,
        labels=np.column_stack([labels.node, labels.direction]),
    )
    centre = total(comm, share.xyz[share.owned].sum(axis=0)) / share.node_count
    system.rigid_vectors = rigid_vectors(labels, centre)
    return system, labels


def _labels(share: Share, nodes: np.ndarray) -> tuple[Labels, np.ndarray]:
    """The labels and the user's numbers of the rows of some nodes."""
    numbers = share.numbers[nodes]
    labels = Labels(
        node=np.repeat(numbers, 3),
        direction=np.tile([1, 2, 3], len(numbers)),
        xyz=np.repeat(share.xyz[nodes], 3, axis=0),
        groups={name: members[np.isin(members, numbers)] for name, members in share.groups.items()},
        fixed=share.fixed[nodes].ravel(),
    )
    return labels, (3 * share.indices[nodes, None] + np.arange(3)).ravel()
