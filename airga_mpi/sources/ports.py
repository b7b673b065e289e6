"""Ports, as the user writes them, turned into columns of B and of Cᵀ."""

import re
from collections.abc import Collection
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..distributed.ranks import Comm, on_root
from ..errors import InputError
from .formats.encoding import folded
from .job_facts import KEY_BASE, LONGEST_CHAIN, JobFacts, Weights
from .spec import Labels

FORMS = "[name=] then NODE.DIRECTION (2.1 or 2.x), row:17, group:tip:z or at:0,60,110:z"
DIRECTIONS = {
    word: number
    for number, words in enumerate(("x ux", "y uy", "z uz", "rx rotx", "ry roty", "rz rotz"), start=1)
    for word in words.split()
}
NEIGHBOURS = 6  # the distance from a node to this many others stands for the size of its elements


def port_vectors(
    ports: list[str], *, labels: Labels | None, rows: np.ndarray, user_size: int, comm: Comm, output: bool
) -> tuple[sp.csc_array, list[str]]:
    """This rank's rows of one column for each port, and the ports' names.

    Collective. `rows` is the user's 0-based number of each of this rank's rows, and `labels` describes the same rows.
    A group's nodes share a weight of 1 equally. Its fixed nodes count too: their share of a force goes into the
    support, and they stand still in the mean. A tied node passes its share on to those that it follows.
    """
    finder = _Finder(labels, np.asarray(rows), user_size, comm)
    role = "Output" if output else "Input"
    names, chosen, weights = [], [np.zeros(0, int)], [np.zeros(0)]
    places: dict[str, str] = {}
    for port in ports:
        name, _, place = (part.strip() for part in port.rpartition("="))
        try:
            if places.setdefault(name or place, place) != place:
                raise InputError(f"its name is already that of '{places[name or place]}'")
            column = finder.find(place)
        except InputError as error:
            raise InputError(f"{role} port '{port}': {error}.") from None
        names.append(name or place)
        chosen.append(np.flatnonzero(column))
        weights.append(column[chosen[-1]])
    starts = np.cumsum([len(found) for found in chosen])
    return sp.csc_array((np.concatenate(weights), np.concatenate(chosen), starts), (len(rows), len(ports))), names


def match_group(name: str, known: Collection[str]) -> str:
    """The known group that `name` means. Letter case matters only where it tells two groups apart.

    Not collective.
    """
    if name in known:
        return name
    alike = [group for group in known if folded(group) == folded(name)]
    if len(alike) == 1:
        return alike[0]
    listed = sorted(known, key=lambda group: (group.startswith("_"), group))
    more = f" and {len(listed) - 60} more" if len(listed) > 60 else ""
    others = f"The groups are: {', '.join(listed[:60])}{more}" if listed else "The model has no groups"
    raise InputError(f"there is no group '{name}'. {others}")


def _direction(word: str) -> int:
    word = word.strip().lower()
    if re.fullmatch(r"[0-9]{1,2}", word):
        return int(word)
    if word not in DIRECTIONS:
        raise InputError(f"'{word}' is not a direction. Use x, y, z, rx, ry, rz or 1 to 6")
    return DIRECTIONS[word]


def _position(text: str) -> np.ndarray:
    try:
        point = np.array([float(word) for word in text.split(",")])
    except ValueError:
        point = np.zeros(0)
    if len(point) != 3 or not np.isfinite(point).all():
        raise InputError(f"'{text}' is not a position. Give three numbers, as in at:0,60.5,110:z")
    return point


def _show(point: np.ndarray) -> str:
    return ",".join(f"{value:.7g}" for value in point)


class _Finder:
    """Finds a port's local rows. Every method is collective, and decides from global values alone."""

    def __init__(self, labels: Labels | None, rows: np.ndarray, user_size: int, comm: Comm) -> None:
        self._labels, self.rows, self.user_size, self.comm = labels, rows, user_size, comm
        self.free = np.ones(len(rows), bool) if labels is None or labels.fixed is None else ~labels.fixed

    @property
    def labels(self) -> Labels:
        if self._labels is None:
            raise InputError("the model does not say which node each row belongs to. Give a row map, or use row:N")
        return self._labels

    def count(self, mask: np.ndarray) -> int:
        return self.comm.allreduce(int(mask.sum()))

    def find(self, place: str) -> np.ndarray:
        """A port's weight on each local row."""
        if match := re.fullmatch(r"(?i)row\s*:\s*([+-]?[0-9]{1,18})", place):
            column = self.row(int(match[1]))
        elif match := re.fullmatch(r"(?is)group\s*:(.+):([^:]+)", place):
            column = self.group(match[1].strip(), _direction(match[2]))
        elif match := re.fullmatch(r"(?i)at\s*:(.+):([^:]+)", place):
            column = self.at(_position(match[1]), _direction(match[2]))
        elif match := re.fullmatch(r"(-?[0-9]{1,18})\.(\w+)", place):
            column = self.node(int(match[1]), _direction(match[2]))
        else:
            raise InputError(f"this is not a port. Write {FORMS}")
        return np.where(self.free, column, 0.0)

    def row(self, number: int) -> np.ndarray:
        if not 1 <= number <= self.user_size:
            raise InputError(f"the rows are numbered from 1 to {self.user_size}")
        mask = self.rows == number - 1
        if not self.count(mask & self.free):
            raise InputError(f"row {number} is fixed, or has neither stiffness nor mass, so it cannot move")
        return mask

    def node(self, number: int, direction: int) -> np.ndarray:
        on_node = self.labels.node == number
        mask = on_node & (self.labels.direction == direction)
        self.check_labels(mask)
        if self.count(mask & self.free):
            return mask
        job, key = self.labels.job, KEY_BASE * number + direction
        if job and self.comm.bcast(key in job.equations):
            return self.moving(self.spread({key: 1.0}, job), f"node {number}", direction)
        if self.count(mask) or (job and self.comm.bcast(key in job.fixed)):
            raise InputError(f"node {number} is fixed in direction {direction}, so it cannot move")
        held = "fixed or tied" if job else "fixed"
        if self.count(on_node):
            present = ", ".join(map(str, self.gather(self.labels.direction[on_node])))
            raise InputError(f"node {number} is {held} in direction {direction}, or lacks it. It has {present}")
        raise InputError(f"no row belongs to node {number}: it is {held}, unconnected, or not in the model")

    def at(self, point: np.ndarray, direction: int) -> np.ndarray:
        number, job = self.nearest(point), self.labels.job
        if job is None or self.count(self.labels.node == number):
            return self.node(number, direction)
        return self.moving(self.spread({KEY_BASE * number + direction: 1.0}, job), f"node {number}", direction)

    def group(self, name: str, direction: int) -> np.ndarray:
        name = match_group(name, set().union(*self.comm.allgather(list(self.labels.groups))))
        members = np.isin(self.labels.node, self.labels.groups.get(name, []))
        mask = members & (self.labels.direction == direction)
        job = self.labels.job
        # Our own assembly leaves out only the fixed nodes. In other matrices, each one without a row needs a reason.
        if job and (nodes := self.comm.bcast(job.groups.get(name, np.zeros(0, int)).tolist())):
            shares = {KEY_BASE * node + direction: 1 / len(nodes) for node in nodes}
            if self.count(self.labels.direction == direction):
                return self.moving(self.spread(shares, job), f"all of group '{name}'", direction)
        if not self.count(members):
            raise InputError(f"no node of group '{name}' belongs to a solid element and is free to move")
        if not self.count(mask):
            raise InputError(f"the nodes of group '{name}' have no direction {direction}")
        column = mask / max(self.count(mask), self.labels.group_sizes.get(name, 0))
        return self.moving(column, f"all of group '{name}'", direction)

    def moving(self, column: np.ndarray, subject: str, direction: int) -> np.ndarray:
        if not self.count((column != 0) & self.free):
            raise InputError(f"{subject} is fixed in direction {direction}, so it cannot move")
        return column

    def spread(self, weights: Weights, job: JobFacts) -> np.ndarray:
        """A sum of nodes' displacements as weights on the rows, with those that have none replaced as the job says."""
        keys = KEY_BASE * self.labels.node + self.labels.direction
        column = np.zeros(len(keys))
        for _ in range(LONGEST_CHAIN):
            mask = np.isin(keys, list(weights))
            self.check_labels(mask)
            column[mask] += [weights[key] for key in keys[mask].tolist()]
            found = set(self.gather(keys[mask]).tolist())
            rowless = {key: weight for key, weight in weights.items() if key not in found}
            weights = on_root(self.comm, partial(job.substituted, rowless))
            if not weights:
                return column
        raise InputError(f"the deck's equations for node {min(weights) // KEY_BASE} go round in a circle")

    def check_labels(self, mask: np.ndarray) -> None:
        """Refuse rows that are not the one displacement which their label names."""
        labels = self.labels
        keys = KEY_BASE * labels.node[mask] + labels.direction[mask]
        unique, uses = np.unique(np.concatenate(self.comm.allgather(keys)), return_counts=True)
        for key in unique[uses > 1][:1]:
            choices = ", ".join(f"row:{row + 1}" for row in self.gather(self.rows[mask][keys == key])[:8])
            raise InputError(f"several rows have the label {key // KEY_BASE}.{key % KEY_BASE}. Choose one of {choices}")
        if labels.leftover is not None:
            for row in self.gather(self.rows[mask & labels.leftover])[:1]:
                (node,) = self.gather(labels.node[self.rows == row])
                raise InputError(
                    f"node {node} seems to be a fixed or tied node of a shell or a beam. What CalculiX leaves of one "
                    "is not its displacement, so choose another node. If it is no such node, put the job's deck "
                    f"beside the matrices as NAME.inp, or give row:{row + 1}"
                )

    def nearest(self, point: np.ndarray) -> int:
        """The node nearest to a point that is no further from it than about an element, or 1% of the model."""
        if self.labels.xyz is None:
            raise InputError("the model has no coordinates. Give them, or name the node or the row")
        placed = np.isfinite(self.labels.xyz).all(axis=1)
        numbers, first = np.unique(self.labels.node[placed], return_index=True)
        xyz = self.labels.xyz[placed][first]
        # A node that has no rows may be tied, and the next one that has some is no substitute for it.
        rowless = np.zeros(len(numbers), bool)
        if (job := self.labels.job) and self.comm.rank == 0:
            numbers, xyz = np.concatenate([numbers, job.rowless]), np.vstack([xyz, job.rowless_xyz])
            rowless = np.concatenate([rowless, np.ones(len(job.rowless), bool)])

        def closest(centre: np.ndarray, count: int) -> list[tuple[float, bool, int, tuple[float, ...]]]:
            distance = np.sqrt(((xyz - centre) ** 2).sum(axis=1))
            best = np.argsort(distance, kind="stable")[:count]  # of equals, the lowest number that has rows
            mine = [(float(distance[i]), bool(rowless[i]), int(numbers[i]), tuple(xyz[i])) for i in best]
            return sorted(set().union(*self.comm.allgather(mine)))[:count]

        candidates = closest(point, 1)
        if not candidates:
            raise InputError("no node of the model has coordinates")
        distance, _, number, position = candidates[0]
        around = closest(np.array(position), NEIGHBOURS + 1)
        corners = np.vstack(self.comm.allgather([xyz.min(axis=0), xyz.max(axis=0)] if len(xyz) else xyz))
        if distance > max(around[-1][0], 0.01 * float(np.linalg.norm(np.ptp(corners, axis=0)))):
            raise InputError(
                f"no node is near. The nearest is {number}, {distance:.4g} away at {_show(np.array(position))}; "
                f"the model reaches from {_show(corners.min(axis=0))} to {_show(corners.max(axis=0))}"
            )
        there = [other for gap, lacks_rows, other, _ in around if gap == 0 and not lacks_rows]
        if len(there) > 1:
            raise InputError(f"nodes {there[0]} and {there[1]} are both there. Name one, as NODE.DIRECTION")
        return number

    def gather(self, values: np.ndarray) -> np.ndarray:
        return np.unique(np.concatenate(self.comm.allgather(values)))
