"""Node positions and groups for a model that comes as matrices, from a table or a mesh."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..distributed.checks import unstrained
from ..distributed.ranks import Comm, together, total
from ..distributed.slabs import how_many
from ..distributed.system import System
from ..errors import InputError
from .formats.numbers import CUT_SHORT, BadLine, ends_whole, table, whole_numbers
from .formats.stream import InputFile
from .mesh.rigid import rigid_vectors
from .spec import Labels
from .tables import NODE, table_text

_MOVES_NODES = ("SYSTEM", "NMAP", "NGEN", "NFILL", "NCOPY")
_COLUMNS = (NODE, *(rb"(coord[ _]?)?%b([ _-]?(coord(inate)?|location))?" % axis for axis in (b"x", b"y", b"z")))
# Two numbers first, or three decimals last: a row whose node is damaged must not pass for a title.
_FIRST_ROW = rb"^(?:[ \t]*+\d[\d.e+]*+[ \t,;]++[-+.\d]|.{0,30}?(?:[ \t,;]++[-+]?\d*+[.,]\d[-+\de]*+){3}[ \t\r]*+$)"


@dataclass
class Nodes:
    """All nodes, on rank 0. The other ranks have none."""

    numbers: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # ascending
    xyz: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    groups: dict[str, np.ndarray] = field(default_factory=dict)


def read_nodes(path: Path, comm: Comm) -> Nodes:
    """Collective."""
    nodes = Nodes()
    with together(comm):
        if comm.rank == 0:
            file = InputFile(path)
            if re.search(rb"(?im)^\s*(\$MeshFormat|\*(node|heading|include))", file.head):
                from .mesh.read import read_mesh

                try:
                    mesh = read_mesh(path)
                    nodes = Nodes(mesh.numbers, mesh.xyz, mesh.groups)
                except InputError:
                    if not (nodes := _deck_nodes(file)).numbers.size:
                        raise
            else:
                nodes = _read_table(file)
    return nodes


def _deck_nodes(file: InputFile) -> Nodes:
    """The *NODE cards of a deck that cannot be assembled, as of beams or shells; none unless they tell it all."""
    from .mesh import deck, deck_tables

    cards = deck.read_deck(file.path, file.text()).cards if file.head.lstrip().startswith(b"*") else []
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    moved = any(card.keyword in _MOVES_NODES and card.lines for card in cards)
    if moved or len(instances) > 1 or sum(card.keyword == "PART" for card in cards) > len(instances):
        return Nodes()
    tables, placement = [(np.zeros(0, int), np.zeros((0, 3)))], None
    for card in cards:
        if card.keyword in ("PART", "ENDPART", "INSTANCE", "ENDINSTANCE"):
            placement = None if card.keyword.startswith("END") else next(iter(instances), None)
        elif card.keyword == "NODE":
            numbers, xyz = deck_tables.node_table(card)
            tables.append((numbers, deck_tables.placed(xyz, placement)))
    return _in_order(file, *(np.concatenate(part) for part in zip(*tables)))


def _read_table(file: InputFile) -> Nodes:
    """Lines of `node x y z`, under any title."""
    text = table_text(file, [_COLUMNS], _FIRST_ROW, spare=True)
    if not text.strip():
        raise file.error("expected lines of a node's number, then x, y and z")
    try:
        columns = table(text, 4)
        numbers = whole_numbers(text, columns[:, 0], 0, 2**40, "node")
        if not ends_whole(text):
            raise BadLine(text.count(b"\n"), CUT_SHORT)
    except BadLine as bad:
        raise file.error(f"{bad.cause}. A line holds a node's number, then x, y and z", bad.index + 1) from None
    return _in_order(file, numbers, columns[:, 1:])


def _in_order(file: InputFile, numbers: np.ndarray, xyz: np.ndarray) -> Nodes:
    order = np.argsort(numbers)
    for twice in numbers[order][1:][np.diff(numbers[order]) == 0][:1]:
        raise file.error(f"node {twice} is there twice")
    return Nodes(numbers[order], xyz[order])


def placed(labels: Labels, nodes: Nodes, comm: Comm) -> Labels:
    """The labels with positions and groups. A node that is not listed lies at NaN.

    Collective.
    """

    def answer(wanted: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        index = np.searchsorted(nodes.numbers, wanted).clip(max=len(nodes.numbers) - 1)
        xyz = np.where((nodes.numbers[index] == wanted)[:, None], nodes.xyz[index], np.nan)
        return xyz, {name: members[np.isin(members, wanted)] for name, members in nodes.groups.items()}

    mine, position = np.unique(labels.node, return_inverse=True)
    asked = comm.gather(mine)
    xyz, groups = comm.scatter(None if asked is None else [answer(wanted) for wanted in asked])
    sizes = comm.bcast({name: len(members) for name, members in nodes.groups.items()})
    return Labels(labels.node, labels.direction, xyz[position], groups, group_sizes=sizes)


def rigid_motions(labels: Labels, comm: Comm) -> np.ndarray:
    """The translations of the labelled rows and, with positions, the rotations about the centre.

    Collective.
    """
    if labels.xyz is None:
        return np.asfortranarray(labels.direction[:, None] == (1, 2, 3), dtype=float)
    known = labels.xyz[np.isfinite(labels.xyz).all(axis=1)]
    *sums, count = total(comm, [*known.sum(axis=0), len(known)])
    vectors = rigid_vectors(labels, np.array(sums) / max(count, 1))
    assert vectors is not None
    return vectors


def positions_fit(system: System, labels: Labels) -> bool | None:
    """Whether K agrees with the positions of its rows' nodes, or None if it cannot tell.

    Collective. Where a translation needs no force, a rotation needs none either, unless the nodes are elsewhere.
    """
    comm = system.comm
    assert labels.xyz is not None
    if 2 * how_many(comm, np.isnan(labels.xyz[:, 0])) > system.n:
        return False
    motions = rigid_motions(labels, comm)
    free = unstrained(comm, system.K, motions[:, :3], system.digits)
    # Tables of positions often have only six digits.
    turning = free & unstrained(comm, system.K, motions[:, 3:], min(system.digits, 6))
    count = how_many(comm, free)
    return 10 * how_many(comm, turning) >= 7 * count if count else None
