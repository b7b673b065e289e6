"""Random structures. Each function takes a random generator. Most of what it draws is small, and some is large."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from . import elements
from .elements import ALUMINIUM, STEEL, Material

MOST_BEAM_ELEMENTS = 2000
MOST_CELLS = 4000
STIFFEST_PENALTY = 1e14
MILD_PENALTY = 1e4  # times the stiffness beside it: about rigid, and still harmless to an eigensolver
LARGE_SHARE = 0.08
LIMIT_SHARE = 0.15  # of the draws that are to reach a stated limit


@dataclass
class Structure:
    K: sp.csr_array
    M: sp.csr_array
    rigid_modes: int = 0
    B: np.ndarray | None = None  # where the ports are part of the design; else they are drawn later
    C: np.ndarray | None = None
    stand_in: "Structure | None" = None  # has about the same low frequencies, and they are easier to compute

    def __post_init__(self):
        # Assembly rounds the two triangles differently, and the product and the reference must see the same matrix.
        self.K, self.M = (sp.csr_array((A + A.T) / 2) for A in (self.K, self.M))

    @property
    def n(self):
        return self.K.shape[0]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def up_to(rng, low, limit):
    """Log-uniform, and sometimes the limit itself."""
    return limit if rng.random() < LIMIT_SHARE else log_uniform(rng, low, limit)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def unit_vectors(n, rows):
    return (np.arange(n)[:, None] == np.asarray(rows)).astype(float)


def supported(K, M, fixed):
    free = np.delete(np.arange(K.shape[0]), fixed)
    return Structure(K[free][:, free], M[free][:, free])


def mesh(rng, length, count):
    """The elements' lengths: equal, so that all round alike, or uneven."""
    lengths = pick(rng, np.ones(count), rng.uniform(0.7, 1.3, count))
    return lengths * (length / lengths.sum())


def loose_beam(rng, count):
    material, length = pick(rng, STEEL, ALUMINIUM), log_uniform(rng, 0.2, 5)
    side = length / log_uniform(rng, 20, 200)
    return elements.beam(mesh(rng, length, count), material.young * side**4 / 12, material.density * side**2)


def beam(rng, count=None):
    K, M = loose_beam(rng, count or round(log_uniform(rng, 10, 200)))
    cantilever, pinned, propped, clamped = [0, 1], [0, -2], [0, 1, -2], [0, 1, -2, -1]
    return supported(K, M, pick(rng, cantilever, cantilever, pinned, propped, clamped))


def long_beam(rng):
    return beam(rng, round(up_to(rng, 200, MOST_BEAM_ELEMENTS)))


def edge_rows(nx, ny, directions, edges):
    """All rows of the nodes on the first few of a rectangle's edges: left, right, bottom, top."""
    rows = np.arange((nx + 1) * (ny + 1) * directions).reshape(nx + 1, ny + 1, directions)
    return np.concatenate([edge.ravel() for edge in (rows[0], rows[-1], rows[:, 0], rows[:, -1])[:edges]])


def plate(rng):
    nx, ny = rng.integers((12, 8), (21, 12)) if rng.random() < LARGE_SHARE else rng.integers((5, 4), (11, 7))
    length = log_uniform(rng, 0.1, 2)
    dx, dy = mesh(rng, length, nx), mesh(rng, length * rng.uniform(0.3, 1), ny)
    element, directions = pick(rng, (elements.kirchhoff_plate, 4), (elements.mindlin_plate, 3))
    K, M = element(dx, dy, pick(rng, STEEL, ALUMINIUM), thickness=length / log_uniform(rng, 50, 5000))
    return supported(K, M, edge_rows(nx, ny, directions, edges=pick(rng, 1, 1, 2, 4)))


def frame(rng):
    """Storeys and bays on clamped feet, with a few braces."""
    storeys, columns, pieces = rng.integers(3, 7, 3) if rng.random() < LARGE_SHARE else rng.integers((1, 2, 2), 4)
    bay, height = rng.uniform(3, 8), rng.uniform(2.5, 4)
    points = [np.array([bay * column, height * storey]) for storey in range(storeys + 1) for column in range(columns)]
    joints = np.arange(len(points)).reshape(storeys + 1, columns)
    posts = zip(joints[:-1].flat, joints[1:].flat)
    girders = zip(joints[1:, :-1].flat, joints[1:, 1:].flat)
    braces = [ends for ends in zip(joints[:-1, :-1].flat, joints[1:, 1:].flat) if rng.random() < 0.2]
    members = []
    for start, end in [*posts, *girders, *braces]:
        nodes = [start, *range(len(points), len(points) + pieces - 1), end]
        points.extend(np.linspace(points[start], points[end], pieces + 1)[1:-1])
        members.extend(pairwise(nodes))
    area, gyration = log_uniform(rng, 1e-3, 2e-2), height / log_uniform(rng, 20, 1000)
    K, M = elements.frame(np.array(points), np.array(members), STEEL, area, area * gyration**2)
    return supported(K, M, np.arange(3 * columns))


def ties(n, first, second):
    """K of a unit spring between each row of `first` and its partner in `second`."""
    stretch = sp.csr_array(unit_vectors(n, first) - unit_vectors(n, second))
    return stretch @ stretch.T


def tied_beams(rng):
    """A cantilever in two halves, whose deflection and slope are joined by a penalty, in SI units."""
    count = int(rng.integers(5, 40))
    K, M = elements.beam(np.full(count, 1 / count), log_uniform(rng, 50, 5000), log_uniform(rng, 0.3, 5))
    half = K.shape[0]
    K, M = (sp.block_diag([A, A], format="csr") for A in (K, M))
    joint = ties(2 * half, [half - 2, half - 1], [half, half + 1])
    return supported(K + up_to(rng, 1e8, STIFFEST_PENALTY) * joint, M, [0, 1])


def tied_chain(rng):
    """Springs near 1, so that the penalty is a ratio too. Whole numbers keep K exact, and so definite."""
    n = int(rng.integers(20, 120))
    soft, tied = rng.integers(1, 9, n), rng.random(n) < 0.15
    M = sp.diags_array(rng.uniform(0.5, 2, n + 1), format="csr")

    def chain(penalty):
        return supported(elements.springs(np.where(tied, penalty, soft)), M, [0])

    return replace(chain(round(up_to(rng, 1e6, STIFFEST_PENALTY))), stand_in=chain(MILD_PENALTY))


def penalty_ties(rng):
    return pick(rng, tied_beams, tied_beams, tied_chain)(rng)


def equal_cells(rng):
    """A row of equal cells on a bed, under a uniform load. Their rounding errors are equal too, and do not cancel."""
    count, size = round(up_to(rng, 20, MOST_CELLS)), int(rng.integers(2, 4))
    soft, masses = round(log_uniform(rng, 1e2, 1e5)), rng.uniform(0.3, 3, size)
    # A cell is a chain from the ground: the bed, a penalty, and perhaps one more spring.
    cell = elements.springs(np.array([soft, up_to(rng, 1e7, STIFFEST_PENALTY), 2 * soft])[:size])[1:, 1:]
    neighbours = elements.springs(np.full(count - 1, soft * pick(rng, 1, 30)))
    K = sp.kron(sp.eye_array(count), cell) + sp.kron(neighbours, sp.eye_array(size))
    load = np.tile(np.eye(size)[:, -1:], (count, 1))
    # Means over the cells. A sensor on one cell would see hundreds of modes in the band.
    sensors = np.tile(np.eye(size)[:, rng.integers(size) :], (count, 1)) / count
    # Under this load all cells move as one, and the penalty makes one mass of two.
    rigid_cell = elements.springs(np.array([soft, 2 * soft])[: size - 1])[1:, 1:]
    stand_in = Structure(rigid_cell, sp.diags_array([masses[0] + masses[1], *masses[2:]], offsets=0))
    return Structure(K, sp.diags_array(np.tile(masses, count)), B=load, C=sensors.T, stand_in=stand_in)


def soft_mounts(rng):
    """A beam on two springs, which bounces up to about 1,000 times more slowly than it bends."""
    count = int(rng.integers(8, 40))
    K, M = loose_beam(rng, count)
    mounts = np.zeros(K.shape[0])
    mounts[[0, -2]] = K[0, 0] / count**3 * log_uniform(rng, 1e-5, 1) * rng.uniform(0.5, 2, 2)
    return Structure(K + sp.diags_array(mounts), M)


def rubber_layer(rng):
    """Nearly incompressible rubber between two metal sheets, clamped at one end."""
    rubber = Material(log_uniform(rng, 3e5, 2e7), 0.5 - log_uniform(rng, 1e-4, 1e-2), 1100.0)
    layers = [STEEL, *[rubber] * int(rng.integers(1, 4)), pick(rng, STEEL, ALUMINIUM)]
    nx = int(rng.integers(60, 150) if rng.random() < LARGE_SHARE else rng.integers(8, 30))
    dx, dy = mesh(rng, rng.uniform(0.1, 0.5), nx), rng.uniform(1e-3, 4e-3, len(layers))
    return supported(*elements.layered_strip(dx, dy, layers), edge_rows(nx, len(layers), 2, edges=1))


def square_plate(rng):
    """Its modes come in pairs, and a force at the centre does not tilt the centre."""
    count = pick(rng, 4, 6)
    sides = np.full(count, rng.uniform(0.02, 0.2))
    K, M = elements.kirchhoff_plate(sides, sides, STEEL, thickness=log_uniform(rng, 5e-4, 5e-3))
    square = supported(K, M, edge_rows(count, count, 4, edges=4))
    centre = (count - 1) ** 2 // 2 * 4
    B, C = unit_vectors(square.n, [centre, centre + 1]), unit_vectors(square.n, [centre, centre + 2, 0]).T
    return replace(square, B=B, C=C)


def round_shaft(rng):
    """It bends alike in two planes, and a force along any direction moves nothing across it."""
    plane, angle = beam(rng, int(rng.integers(8, 60))), pick(rng, 0.0, rng.uniform(0, np.pi))
    along, across = [[np.cos(angle)], [np.sin(angle)]], [[-np.sin(angle)], [np.cos(angle)]]
    driven, measured = (unit_vectors(plane.n, [row]) for row in rng.integers(plane.n, size=2))
    K, M = (sp.kron(A, sp.eye_array(2)) for A in (plane.K, plane.M))
    return Structure(K, M, B=np.kron(driven, along), C=np.kron(measured, np.hstack([along, across])).T)


def ring(rng):
    """Equal masses in a circle. The two neighbours of the driven one move alike, so their difference is zero."""
    n, stiffness = int(rng.integers(8, 100)), log_uniform(rng, 1e3, 1e8)
    K = ties(n, np.arange(n), np.roll(np.arange(n), 1)) + log_uniform(rng, 1e-3, 1) * sp.eye_array(n)
    unit = np.eye(n)
    return Structure(stiffness * K, sp.eye_array(n), B=unit[:, :1], C=np.array([unit[1] - unit[-1], unit[n // 2]]))


def symmetric(rng):
    return pick(rng, square_plate, round_shaft, ring)(rng)


def singular_mass(rng):
    """A beam whose slopes have no mass, or a chain with each mass midway between two nodes."""
    if rng.random() < 0.5:
        K, M = loose_beam(rng, int(rng.integers(10, 100)))
        lumped = M.diagonal() * (np.arange(M.shape[0]) % 2 == 0)
        return supported(K, sp.diags_array(lumped, format="csr"), [0, 1])
    count = 2 * int(rng.integers(10, 50))
    masses = rng.uniform(0.5, 2, count) * (np.arange(count) % 2)
    K = elements.springs(log_uniform(rng, 1e3, 1e8) * rng.uniform(0.3, 3, count))
    return supported(K, elements.linear(elements.MIDPOINT_VALUES, masses), [0])


def everyday(rng):
    return pick(rng, beam, plate, frame)(rng)


def mixed_units(rng):
    """Each row in a unit of its own, and any size from a MEMS device to a bridge."""
    plain = everyday(rng)
    units = sp.diags_array(10.0 ** rng.choice([-6, -3, 0, 3], plain.n))
    mass, frequency = log_uniform(rng, 1e-12, 1e6), log_uniform(rng, 1e-2, 1e4)
    plain = Structure(mass * frequency**2 * plain.K, mass * plain.M)
    return Structure(units @ plain.K @ units, units @ plain.M @ units, stand_in=plain)


def free_body(rng):
    """Whole numbers and powers of two, so that K is exactly singular."""
    count, stiffness = round(log_uniform(rng, 10, 200)), 2.0 ** rng.integers(4, 24)
    if rng.random() < 0.5:
        lengths = np.full(count, 2.0 ** rng.integers(-7, -1))
        return Structure(*elements.beam(lengths, stiffness, log_uniform(rng, 0.3, 30)), rigid_modes=2)
    K = elements.springs(stiffness * rng.integers(1, 100, count))
    return Structure(K, elements.linear(elements.VALUES, rng.uniform(0.5, 2, count)), rigid_modes=1)
