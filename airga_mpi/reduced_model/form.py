"""A small model of any laws: its terms, its ports, and the lumped parts that act on its joints.

The *open* model is the structure without those parts. If Ĝ is its response among the joints and Z their impedance, a
load moves the joints by u = (I + ĜZ)⁻¹·(their open motion), and the parts push back with Zu. So the *closed* model's
solution is the open model's for a combined load. modes.py and coupled.py solve the open model.

Modal damping belongs to the modes of all terms together, with the parts that share it. Those are then *joined* into the
open model, which is solved by its modes.

Where the open model may be singular or unsymmetric, the closed one is solved *whole*, as one matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg

from ..laws import Laws
from ..laws.laws import laplace
from ..threads import each
from .pair import diagonalise
from .port_facts import PortFacts, Readout
from .sampling import AROUND, RESOLVED, Band, grid, resolved

ENTRIES = 2**20  # of an array over frequencies, at a time
# A few joints count for more vectors each, so that a piece of frequencies stays in the cache. With many, none would.
FEW_JOINTS, PER_JOINT = 16, 6
PROBES = 4  # random complex loads. A mode has under a seventh of its usual share in all of them once in 600,000 times
ANY_SHIFT = 1.0  # for a sum of modes, whose matrices do not depend on it
STIFF = 1e4  # times the structure at its joint. Such a part gets a coordinate of its own, or it would drown the others
ROUGHLY = 1.2  # the change between two samples that is enough to steer by


class Solved(NamedTuple):
    """The closed model under a unit load on each input and then on each output."""

    y: np.ndarray  # [frequency, port, coordinate]
    motions: np.ndarray  # u, as [frequency, port, joint]
    reactions: np.ndarray  # Zu
    forces: np.ndarray  # those, and any that carry the parts along with a moving base
    # These two are empty if it is solved whole.
    open: np.ndarray  # the open model's solutions, as [frequency, port or joint, coordinate]
    among_joints: np.ndarray  # Ĝ


class JoinedModes(NamedTuple):
    """With xᵀSx = 1, where S is the joined stiffness plus the form's shift times the joined mass."""

    mass: np.ndarray
    stiffness: np.ndarray
    shapes: np.ndarray  # in the form's coordinates
    forces: np.ndarray  # S times the shapes, in the coordinates of `parts_apart`


def in_pieces(function: Callable[[np.ndarray], Any], f_hz: np.ndarray, entries: int) -> list[Any]:
    """Of a function that needs so many entries for each frequency."""
    return each(function, np.array_split(f_hz, max(1, min(len(f_hz), len(f_hz) * entries // ENTRIES))))


def transposed(X: np.ndarray) -> np.ndarray:
    return X.swapaxes(-1, -2)


def solve_each(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """For a stack of matrices. One that is exactly singular gives NaN."""
    try:
        return np.linalg.solve(A, B)
    except np.linalg.LinAlgError:
        regular = (np.linalg.slogdet(A)[0] != 0)[:, None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, A, np.eye(A.shape[1])), B), np.nan)


class Form(ABC):
    """Its coordinates are the undamped modes of the open model, with the parameters at the values of the run."""

    B: np.ndarray
    C: np.ndarray
    laws: Laws
    joints: np.ndarray | None  # a column for each
    facts: PortFacts | None
    shift: float  # an ω² of the band's size
    mass: np.ndarray  # of each coordinate
    stiffness: np.ndarray

    @property
    @abstractmethod
    def matrices(self) -> np.ndarray:
        """As [term, coordinate, coordinate]."""

    @property
    @abstractmethod
    def diagonals(self) -> np.ndarray:
        """As [term, coordinate]."""

    @abstractmethod
    def _solutions(self, f_hz: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """`solutions`, unless the model is joined."""

    @abstractmethod
    def unbalanced(self, f_hz: np.ndarray, loads: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What the open model's equations leave of `loads` at the solutions `y`, beyond the rounding of each mode."""

    @property
    def order(self) -> int:
        return len(self.B)

    @property
    def ports(self) -> np.ndarray:
        """A column for each input, then for each output, then for each joint."""
        return np.hstack([self.B, self.C.T] + ([] if self.joints is None else [self.joints]))

    @property
    def is_diagonal(self) -> bool:
        """Whether the response is a sum over the coordinates."""
        return not (self.laws.is_coupled or self.laws.parts)

    @property
    def entries(self) -> int:
        """About how many numbers a solution at one frequency takes."""
        joints = 2 * self.laws.joint_count + PER_JOINT * min(self.laws.joint_count, FEW_JOINTS)
        is_dense = self.laws.is_coupled or self.laws.is_solved_whole
        return self.order * (self.B.shape[1] + len(self.C) + joints + self.order * is_dense)

    @property
    def direct(self) -> np.ndarray:
        """What the outputs have of the inputs at once, as [output, input]. It is a part of `response`."""
        direct = self.facts.direct if self.facts else None
        return np.zeros((len(self.C), self.B.shape[1])) if direct is None else direct

    @property
    def all_facts(self) -> PortFacts:
        """`facts`, or those of plain forces and displacements."""
        return self.facts or PortFacts.plain(len(self.C), self.B.shape[1], self.laws.joint_count)

    def readout(self, derivative: int = 0) -> Readout:
        return self.all_facts.readout(self.laws, derivative)

    def under(self, laws: Laws) -> Self:
        return replace(self, laws=laws)  # type: ignore[type-var]

    def channels(self, outputs: np.ndarray, inputs: np.ndarray) -> Self:
        facts = self.facts and self.facts.of_channels(outputs, inputs)
        return replace(self, B=self.B[:, inputs], C=self.C[outputs], facts=facts)  # type: ignore[type-var]

    def gains(self, f_hz: np.ndarray) -> np.ndarray:
        """Each coordinate's response to a unit force while the others are held, as [frequency, coordinate]."""
        if self.laws.is_joined:  # the others then move too
            return self._joined_gains(f_hz) @ self.joined_modes.shapes.T**2
        return 1 / (self.laws.coefficients(f_hz).T @ self.diagonals)

    def parts_apart(self, shift: float) -> np.ndarray:
        """The form's coordinates, or a rotation of them in which very stiff parts act on the first few alone."""
        laws, root = self.laws, np.sqrt(self.stiffness + shift * self.mass)[:, None]
        if self.joints is None:
            return np.eye(self.order)
        columns = []
        for part in (part for part in laws.parts if part.kind != "bearing"):
            stiffness, damping, mass = map(laws.number, (part.stiffness, part.damping, part.mass))
            column = np.sqrt(stiffness + np.sqrt(shift) * damping + shift * mass) * self.joints[:, [part.joint]] / root
            if (column**2).sum() > STIFF:
                columns.append(column)
        return scipy.linalg.qr(np.hstack(columns), pivoting=True)[0] / root if columns else np.eye(self.order)

    @cached_property
    def joined_modes(self) -> JoinedModes:
        laws, T = self.laws, self.parts_apart(self.shift)
        J = T.T @ self.ports[:, self.B.shape[1] + len(self.C) :]
        K, M = (
            T.T @ np.tensordot(laws.scales * laws.of_role(role), self.matrices, axes=1) @ T + J * of_parts @ J.T
            for role, of_parts in zip(("stiffness", "mass"), laws.shared)
        )
        mass, stiffness, X = diagonalise(M, K, self.shift)
        return JoinedModes(mass, stiffness, T @ X, (K + self.shift * M) @ X)

    def _joined_gains(self, f_hz: np.ndarray) -> np.ndarray:
        return self.laws.of_joined_modes.gains_at(laplace(f_hz), self.joined_modes.mass, self.joined_modes.stiffness)

    def solutions(self, f_hz: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The open model's, for each column of `loads`, as [frequency, load, coordinate]."""
        if not self.laws.is_joined:
            return self._solutions(f_hz, loads)
        X = self.joined_modes.shapes
        y = self._joined_gains(f_hz)[:, None] * (loads.T @ X)
        return (y.reshape(-1, self.order) @ X.T).reshape(y.shape)

    def of_pencil(self, coefficients: np.ndarray, loads: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """The solutions of one of the laws' pencils. Where it is the only one, they are the `whole` model's."""
        return loads * (1 / (coefficients.T @ self.diagonals))[:, None] if self.laws.modal else whole

    def solved(self, f_hz: np.ndarray) -> Solved:
        return self.whole(f_hz) if self.laws.is_solved_whole else self.looped(f_hz)

    def both_sides(self, f_hz: np.ndarray) -> tuple[Solved, Solved]:
        """With A, which is for the inputs; and with Aᵀ, which is for the outputs."""
        right = self.solved(f_hz)
        return right, right if self.laws.is_symmetric else self.whole(f_hz, left=True)

    def whole(self, f_hz: np.ndarray, *, left: bool = False) -> Solved:
        """With Aᵀ if `left`."""
        laws, m, count = self.laws, self.B.shape[1], self.B.shape[1] + len(self.C)
        ports, J = np.hsplit(self.ports, [count])
        carrying = np.zeros((len(f_hz), count, laws.joint_count), complex)
        if self.facts and laws.parts:
            carrying[:, :m] = self.facts.inertia(laws, f_hz)
        y, Z = self._whole(f_hz, ports - J @ transposed(carrying), left=left), laws.impedance_matrices(f_hz)
        reactions = y @ J @ (Z if left else transposed(Z))
        return Solved(y, y @ J, reactions, reactions + carrying, y[:, :0], y[:, :0])

    def _whole(self, f_hz: np.ndarray, loads: np.ndarray, *, left: bool = False) -> np.ndarray:
        coefficients, J = self.laws.coefficients(f_hz).T, self.ports[:, self.B.shape[1] + len(self.C) :]
        A = np.tensordot(coefficients, self.matrices, axes=1)
        if self.laws.parts:
            A += J @ self.laws.impedance_matrices(f_hz) @ J.T
        # Pivoting compares entries, so the coordinates are scaled to one size first.
        scale = 1 / np.sqrt(self.stiffness + self.shift * self.mass)[:, None]
        A *= scale * scale.T
        return transposed(scale * solve_each(transposed(A) if left else A, scale * loads + np.zeros((len(A), 1, 1))))

    def looped(self, f_hz: np.ndarray) -> Solved:
        """From the open model's solutions."""
        Y, count = self.solutions(f_hz, self.ports), self.B.shape[1] + len(self.C)
        y, of_joints, carrying = (
            Y[:, :count],
            Y[:, count:],
            np.zeros((len(f_hz), count, self.laws.joint_count), complex),
        )
        if self.facts and any(self.laws.number(part.mass) for part in self.laws.parts):
            carrying[:, : self.B.shape[1]] = self.facts.inertia(self.laws, f_hz)
            y = y - carrying @ of_joints
        motions, reactions = self._closed(f_hz, y, among_joints := self.at_joints(of_joints))
        return Solved(y - reactions @ of_joints, motions, reactions, reactions + carrying, Y, among_joints)

    def at_joints(self, y: np.ndarray) -> np.ndarray:
        return y[:, :, :0] if self.joints is None else np.tensordot(y, self.joints.astype(y.dtype), axes=1)

    def _closed(self, f_hz: np.ndarray, y: np.ndarray, among_joints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The joints' motions and the parts' forces, from the open model's solutions for some loads, and its Ĝ."""
        if self.joints is None:
            return y[:, :, :0], y[:, :, :0]
        Z = self.laws.impedances(f_hz)[:, None]
        feedback = np.eye(Z.shape[2]) + transposed(among_joints) * Z
        sizes = self.joint_sizes[:, None]  # joints may differ in their units
        motions = transposed(sizes * np.linalg.solve(feedback * sizes.T / sizes, transposed(self.at_joints(y)) / sizes))
        return motions, motions * Z

    @property
    def joint_sizes(self) -> np.ndarray:
        sizes = np.zeros(0) if self.joints is None else np.linalg.norm(self.joints, axis=0)
        return np.where(sizes > 0, sizes, 1)

    def response(self, f_hz: np.ndarray) -> np.ndarray:
        """H[frequency, output, input]."""
        H = np.concatenate(in_pieces(self._response, f_hz, self.entries))
        return (H * self.facts.factors(f_hz) if self.facts else H) + self.direct

    def _response(self, f_hz: np.ndarray) -> np.ndarray:
        """In a form that is stationary in the solutions, so that their rounding counts only squared."""
        (right, left), m, ports = self.both_sides(f_hz), self.B.shape[1], self.ports.T
        count, y = right.y.shape[1], right.y[:, :m]
        inputs, outputs = (
            ports[:m] - right.forces[:, :m] @ ports[count:],
            ports[m:count] - left.forces[:, m:] @ ports[count:],
        )
        H = outputs @ transposed(y) + left.motions[:, m:] @ transposed(right.reactions[:, :m])
        return H + left.y[:, m:] @ transposed(self.unbalanced(f_hz, inputs, y))

    # Where to sample:

    def samples(self, band: Band, offsets: tuple[float, ...] = AROUND) -> np.ndarray:
        """Frequencies that show each resonance: enough to steer by. `offsets` serve where the poles are known."""
        if self.laws.is_first_order and self.laws.is_ordinary:  # all its poles are real
            return grid(band, np.zeros(0), offsets[:1])
        return resolved(grid(band, np.zeros(0), offsets), lambda f_hz: self.signature(f_hz)[:, :1], ROUGHLY)

    def resolving(self, f_hz: np.ndarray, change: float = RESOLVED) -> np.ndarray:
        """These frequencies and more, until no gap is longer than `change` times the distance to the nearest pole."""
        return resolved(f_hz, self.signature, change)

    def signature(self, f_hz: np.ndarray) -> np.ndarray:
        """Vectors that change as fast as the nearest pole's gain, whatever the ports: [frequency, vector, entry].

        They are the closed and the open model's motions under random loads, both weighted by the root of the mass.
        """
        return np.concatenate(in_pieces(self._signature, f_hz, self.entries))

    def _signature(self, f_hz: np.ndarray) -> np.ndarray:
        laws, s, r = self.laws, laplace(f_hz), self.order
        heavy = [part for part in laws.parts if laws.number(part.mass)]
        random = np.random.default_rng(0).normal(size=(r + len(heavy), PROBES, 2)) @ [1, 1j]
        root = np.sqrt(np.maximum((laws.scales * laws.of_role("mass")) @ self.diagonals, 0))
        if laws.is_solved_whole:
            motions = (self._whole(f_hz, root[:, None] * random[:r]) * root).reshape(len(s), 1, -1)
            # An absorber on a stiff point rings while the structure hardly moves.
            hung = [part.mass_motion(s, laws.number)[:, None, None] for part in heavy if part.kind == "absorber"]
            return np.concatenate([motions, *(np.broadcast_to(own, motions.shape) for own in hung)], axis=1)
        loads = np.hstack([root[:, None] * random[:r], self.ports[:, self.B.shape[1] + len(self.C) :]])
        alone, of_joints = np.split(self.solutions(f_hz, loads), [PROBES], axis=1)
        if not laws.parts:
            return (alone * root).reshape(len(s), 1, -1)
        y, follows = alone.copy(), [part.mass_motion(s, laws.number)[:, None] for part in heavy]
        weights = [np.sqrt(laws.number(part.mass)) * follow for part, follow in zip(heavy, follows)]
        for part, weight, load in zip(heavy, weights, random[r:]):
            y += (weight * load)[:, :, None] * of_joints[:, None, part.joint]
        motions, forces = self._closed(f_hz, y, self.at_joints(of_joints))
        vectors = np.zeros((len(s), 2, PROBES, len(random)), complex)
        vectors[:, 0, :, :r], vectors[:, 1, :, :r] = (y - forces @ of_joints) * root, alone * root
        for k, (part, weight, follow) in enumerate(zip(heavy, weights, follows), start=r):
            vectors[:, 0, :, k] = weight * motions[:, :, part.joint] + random[k] * (1 - follow) / s[:, None] ** 2
        return vectors.reshape(len(s), 2, -1)
