"""The nodes so far: their positions and directions, their components, and which are selected."""

from collections.abc import Callable

import numpy as np
import scipy  # it imports scipy.spatial when that is first used

from ...fem.deck.constraints import axes_at
from ...fem.deck.model import MOST_MEMBERS, NONE
from .commands import Command
from .database import CARTESIAN, CYLINDRICAL, CoordinateSystem, Database

# How near NSEL takes a node to be: as a share of one value, to 0 itself, and as a share of a range.
NEAR_VALUE, NEAR_ZERO, NEAR_RANGE = 5e-3, 1e-6, 1e-8
COMBINED: dict[str, Callable[..., np.ndarray]] = {"A": np.union1d, "R": np.intersect1d, "U": np.setdiff1d}
MEMBERS_PER_NODE = 1000  # that selections and ranges may come to, beyond MOST_MEMBERS


def turned(angles: np.ndarray) -> np.ndarray:
    """The axes as lines, after THXY, THYZ and THZX: about z, then about the new x, then about the new y."""
    return scipy.spatial.transform.Rotation.from_euler("ZXY", angles, degrees=True).as_matrix().swapaxes(-1, -2)


class Nodes:
    def __init__(self, database: Database) -> None:
        self.database, self.count, self.members = database, 0, 0
        self.parts = [(NONE, np.zeros((0, 6)))]  # numbers; and positions and angles
        self.rotations: list[tuple[Command, int, np.ndarray, CoordinateSystem]] = []  # each after so many nodes
        self.selected: np.ndarray | Command | None = None  # None is all. After a command that is not followed, that

    def add(self, command: Command, numbers: np.ndarray, table: np.ndarray) -> None:
        self.parts.append((numbers, table))
        self.count += len(numbers)
        if table[:, 3:].any():
            self.database.rotation = self.database.rotation or command
        if isinstance(self.selected, np.ndarray):
            self.selected = self.counted(command, np.append(self.selected, numbers))

    def counted(self, command: Command, members: np.ndarray) -> np.ndarray:
        self.spend(command, len(members))
        return members

    def spend(self, command: Command, count: int) -> None:
        self.members += count
        if self.members > (most := MOST_MEMBERS[0] + MEMBERS_PER_NODE * self.count):
            raise command.fail(f"the ranges and selections of this model may have {most:,} members in all")

    def between(self, command: Command, first: int, last: int, step: int) -> np.ndarray:
        """Those of a range that are defined. A single one need not be yet."""
        if last <= first:
            return np.array([first])
        numbers = self.merged(command)[0]
        return numbers[(numbers >= first) & (numbers <= last) & ((numbers - first) % max(step, 1) == 0)]

    def merged(self, command: Command) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each node's number, its last definition, and how many came before that."""
        self.spend(command, self.count)
        numbers, table = (np.concatenate(each) for each in zip(*self.parts))
        self.parts = [(numbers, table)]
        numbers, from_the_end = np.unique(numbers[::-1], return_index=True)
        places = self.count - 1 - from_the_end
        return numbers, table[places], places

    def selection(self, command: Command) -> np.ndarray:
        if isinstance(self.selected, Command):
            raise command.fail(
                f"{command.name} acts on the nodes that {self.selected.name} has selected in line "
                f"{self.selected.line}, which is not supported. Let Ansys write the model with CDWRITE,DB"
            )
        return self.merged(command)[0] if self.selected is None else self.counted(command, self.selected)

    def named(self, command: Command, field: int) -> np.ndarray:
        """Those of a number, of ALL or of a component."""
        word, sets = command.word(field), self.database.node_sets
        if word == "ALL":
            return self.selection(command)
        if word in sets:
            return self.require_selected(command, self.counted(command, sets[word]))
        if not word or np.isnan(command.value(field)):
            raise command.fail(f"'{command.text(field)[:40]}' is neither a node nor a component of nodes")
        return self.require_selected(command, np.array([command.integer(field)]))

    def require_selected(self, command: Command, nodes: np.ndarray) -> np.ndarray:
        """Ansys passes over the others, which is seldom what is meant."""
        for node in () if self.selected is None else np.setdiff1d(nodes, self.selection(command))[:1]:
            raise command.fail(f"{command.name} names node {node}, which is not selected. Put NSEL,ALL before it")
        return nodes

    def select(self, command: Command, members: np.ndarray) -> None:
        """As the command's first field says."""
        combine = COMBINED.get(how := command.word(0) or "S")
        if how == "S":
            self.selected = members
        elif combine and not isinstance(self.selected, Command):
            self.selected = combine(self.selection(command), members)
        elif not combine:
            self.selected = command

    def nsel(self, command: Command, *, cartesian: bool) -> None:
        item, axis = command.word(1) or "NODE", command.word(2)
        if command.word(0) in ("ALL", "NONE"):
            self.selected = None if command.word(0) == "ALL" else NONE
        elif item == "NODE" and command.word(3) in self.database.node_sets:
            self.select(command, self.database.node_sets[command.word(3)])
        elif not command.text(3) or np.isnan([command.value(k) for k in (3, 4, 5)]).any() or command.value(6):
            self.selected = command
        elif item == "NODE":
            self.select(command, self.between(command, command.integer(3), command.integer(4), command.integer(5)))
        elif item == "LOC" and axis in ("X", "Y", "Z") and cartesian:
            low, high = sorted((command.number(3), command.number(4, command.number(3))))
            near = NEAR_RANGE * (high - low) or NEAR_VALUE * abs(low) or NEAR_ZERO
            numbers, table, _ = self.merged(command)
            along = table[:, "XYZ".index(axis)]
            self.select(command, numbers[(along >= low - near) & (along <= high + near)])
        else:
            self.selected = command

    def rotate(self, command: Command, system: CoordinateSystem) -> None:
        nodes = self.named(command, 0)
        if command.value(1) and len(nodes) == 1:
            nodes = self.between(command, int(nodes[0]), command.integer(1), command.integer(2))
        if system.kind not in (CARTESIAN, CYLINDRICAL):
            raise command.fail("NROTAT is supported in Cartesian and cylindrical systems only")
        self.rotations.append((command, self.count, nodes, system))
        self.database.rotation = self.database.rotation or command

    def finish(self, last: Command) -> None:
        database = self.database
        database.numbers, table, places = self.merged(last)
        database.xyz, rotated = table[:, :3].copy(), table[:, 3:].any(axis=1)
        axes = dict(zip(database.numbers[rotated].tolist(), turned(table[rotated, 3:]))) if rotated.any() else {}
        for command, count, nodes, system in self.rotations:
            index = self.places(command, nodes)
            index = index[places[index] < count]  # a later definition has its own angles
            own = np.tile(system.axes, (len(index), 1, 1))
            if system.kind == CYLINDRICAL:
                own = axes_at(database.xyz[index], system.origin, system.origin + system.axes[2], cylindrical=True)
            for node in database.numbers[index][np.isnan(own).any(axis=(1, 2))][:1]:
                raise command.fail(f"node {node} lies on the axis, so it has no radial direction")
            axes |= dict(zip(database.numbers[index].tolist(), own))
        database.axes = {node: own for node, own in axes.items() if abs(own - np.eye(3)).max() > np.finfo(float).eps}

    def places(self, command: Command, nodes: np.ndarray) -> np.ndarray:
        """Once the nodes are finished."""
        numbers = self.database.numbers
        index = np.searchsorted(numbers, nodes).clip(max=len(numbers) - 1)
        for node in nodes[numbers[index] != nodes][:1]:
            raise command.fail(f"{command.name} names node {node}, which is not defined")
        return index
