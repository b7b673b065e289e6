"""From the ranks' shares of a mesh to a system with its ports."""

from collections.abc import Sequence

import numpy as np

from ...distributed.ranks import Comm, total
from ...distributed.slabs import Slab
from ...laws import Laws
from ...notes import Note
from ...system.matrices import CheckedMatrices, GivenMatrix
from ...system.ports import inputs_and_outputs
from ...system.system import RigidMotions, System
from ..nodes.labels import TRANSLATIONS, Labels
from ..nodes.rigid import rigid_vectors
from ..ports.vectors import port_vectors
from ..spec import ModelSpec
from .assemble import assemble
from .loose import LoosePart, repair_of
from .model import Share


def system_from_share(
    share: Share,
    spec: ModelSpec,
    laws: Laws,
    comm: Comm,
    name: str,
    *,
    loose: Sequence[LoosePart] = (),
    notes: Sequence[Note] = (),
) -> tuple[System, Labels]:
    """The system with `spec`'s ports and rigid modes, and the labels of its rows. With no outputs, the inputs are read.

    Collective. `name` is the mesh's, for messages. `loose` are its unsupported parts, and `notes` those on its file.
    """
    labels, rows = _labels(share, share.owned & (share.slots >= 0))
    labels.group_sizes = _group_sizes(share, comm)
    B, input_names = _port_columns(share, spec.inputs, comm, output=False)
    Ct, output_names = _port_columns(share, spec.outputs or spec.inputs, comm, output=True)
    K, M = assemble(share, comm, name)
    given = {"K": GivenMatrix(K), "M": GivenMatrix(M)}
    matrices = CheckedMatrices(comm, given, rows=rows, user_size=3 * share.node_count, labels=labels.pairs())
    with matrices.destroyed_on_refusal():
        inputs, outputs = inputs_and_outputs(matrices.given_rows, B, Ct, input_names, output_names)
        centre = total(comm, share.xyz[share.owned].sum(axis=0)) / share.node_count
        repair = repair_of(matrices, labels, loose, spec.rigid_modes)
        modes = repair.count if repair else spec.rigid_modes or 0
        rigid = RigidMotions(rigid_vectors(labels, centre), modes, repair)
        return System.from_parts(matrices, laws, inputs, outputs, rigid=rigid, notes=notes), labels


def _port_columns(share: Share, ports: list[str], comm: Comm, *, output: bool) -> tuple[Slab, list[str]]:
    """The columns of B or of Cᵀ on the rows of K, and their names."""
    # Ports see the fixed nodes too: they count in a group, and may be the nearest to a position.
    labels, rows = _labels(share, share.owned)
    columns, names = port_vectors(
        ports, labels=labels, rows=rows, user_size=3 * share.node_count, comm=comm, output=output
    )
    in_K = np.repeat(share.slots[share.owned] >= 0, 3)
    return Slab.of(comm, columns[in_K]), names


def _group_sizes(share: Share, comm: Comm) -> dict[str, int]:
    """The number of nodes in each group, on all ranks and with the fixed ones."""
    sizes: dict[str, int] = {}
    for counts in comm.allgather({group: len(nodes) for group, nodes in share.groups.items()}):
        for group, count in counts.items():
            sizes[group] = sizes.get(group, 0) + count
    return sizes


def _labels(share: Share, nodes: np.ndarray) -> tuple[Labels, np.ndarray]:
    """The labels and the user's numbers of the rows of some nodes."""
    numbers = share.numbers[nodes]
    labels = Labels(
        node=np.repeat(numbers, 3),
        direction=np.tile(TRANSLATIONS, len(numbers)),
        xyz=np.repeat(share.xyz[nodes], 3, axis=0),
        groups={name: members[np.isin(members, numbers)] for name, members in share.groups.items()},
        fixed=share.fixed[nodes].ravel(),
    )
    return labels, (3 * share.indices[nodes, None] + np.arange(3)).ravel()
