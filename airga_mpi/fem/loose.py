"""The parts of a mesh that its supports leave free to move as rigid bodies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..full_model.matrices import CheckedMatrices
from ..full_model.rigid_repair import MOST_RIGID_MODES, RigidRepair
from ..notes import Note
from .labels import Labels
from .mesh import Mesh
from .rigid import rigid_vectors

PARTS_NAMED = 5  # in the notes; the rest are only counted
HELD = 1e-6  # of a part's size: supports that lie on a line to within this leave it free to turn


@dataclass(frozen=True)
class LoosePart:
    nodes: np.ndarray | None  # their numbers; None for the whole mesh
    centre: np.ndarray
    size: float
    motions: np.ndarray  # a column for each free one: its share of three translations and three rotations


def loose_parts(mesh: Mesh, graph: sp.csr_array, fixed: np.ndarray) -> tuple[list[LoosePart], list[Note]]:
    """The parts that can move as rigid bodies; and notes on those, and on parts that share no node with each other.

    Not collective.
    """
    count, part = sp.csgraph.connected_components(graph, directed=False)
    parts, notes = [], []
    for nodes in np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1]):
        node, axis = np.nonzero(fixed[nodes])
        xyz = mesh.xyz[nodes]
        centre, size = xyz.mean(axis=0), np.ptp(xyz, axis=0).max(initial=np.finfo(float).tiny)
        held = rigid_vectors(Labels(node, axis + 1, (xyz[node] - centre) / size))
        assert held is not None
        motions = scipy.linalg.null_space(np.linalg.qr(held, mode="r"), rcond=HELD) if len(node) else np.eye(6)
        if not (freedom := motions.shape[1]):
            continue
        parts.append(LoosePart(mesh.numbers[nodes] if count > 1 else None, centre, size, motions))
        subject = f"The part with node {mesh.numbers[nodes[0]]} ({len(nodes):,} nodes)" if count > 1 else "The model"
        if freedom == 6:
            notes.append(Note(f"{subject} is not connected to any support: it has 6 rigid-body modes."))
        else:
            modes = "1 rigid-body mode" if freedom == 1 else f"{freedom} rigid-body modes"
            notes.append(Note(f"{subject} is only partly supported: it has {modes}."))
    if len(notes) > PARTS_NAMED:
        notes[PARTS_NAMED:] = [Note(f"{len(notes) - PARTS_NAMED} more parts can move as rigid bodies.")]
    if count > 1:
        notes.insert(0, Note(f"The mesh is in {count} parts that share no node. Parts that only touch are not joined."))
    return parts, notes


def repair_of(
    matrices: CheckedMatrices, labels: Labels, parts: Sequence[LoosePart], asked: int | None
) -> RigidRepair | None:
    """The change of K that takes from the parts' rigid motions the stiffness that rounding has left them.

    Collective. `labels` holds the positions of the matrices' rows. There is none if the motions have more stiffness
    than that, or if the user has `asked` for another number of rigid modes.
    """
    count = sum(part.motions.shape[1] for part in parts)
    if not 0 < count <= MOST_RIGID_MODES or asked not in (None, count):
        return None
    assert labels.xyz is not None
    blocks = []
    for part in parts:
        motions = rigid_vectors(replace(labels, xyz=(labels.xyz - part.centre) / part.size))
        assert motions is not None
        if part.nodes is not None:
            motions[~np.isin(labels.node, part.nodes)] = 0
        blocks.append(motions @ part.motions)
    repair = RigidRepair.of(matrices.comm, matrices.K, matrices.M, np.asfortranarray(np.hstack(blocks)))
    if repair and repair.removes_only_rounding(matrices.K, matrices.digits["K"]):
        return repair
    return None
