"""Finite-element matrices of beams, frames, plates and layered strips, without supports. Each is returned as K, M."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Material(NamedTuple):
    young: float
    poisson: float
    density: float


STEEL = Material(2.1e11, 0.3, 7850.0)
ALUMINIUM = Material(7e10, 0.33, 2700.0)
SHEAR_CORRECTION = 5 / 6

# Integrals of products of shape functions over an element of length 1. Cubic ones, for a deflection and a slope:
CUBIC_VALUES = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
CUBIC_SLOPES = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / 30
CUBIC_CURVATURES = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
CUBIC_CURVATURE_VALUE = np.array([[-36, -3, 36, -3], [-33, -4, 3, 1], [36, 3, -36, 3], [-3, 1, 33, -4]]) / 30
# Linear ones:
VALUES = np.array([[2, 1], [1, 2]]) / 6
MIDPOINT_VALUES = np.ones((2, 2)) / 4  # one Gauss point, against locking
SLOPES = np.array([[1, -1], [-1, 1]])
SLOPE_VALUE = np.array([[-1, -1], [1, 1]]) / 2


def assemble(blocks, rows):
    """The sum of blocks[element], each on its rows[element]."""
    i, j = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
    return sp.coo_array((np.ravel(blocks), (i.ravel(), j.ravel())), dtype=float).tocsr()


def in_line(blocks):
    """Elements of two nodes, end to end."""
    count, size, _ = blocks.shape
    return assemble(blocks, size // 2 * np.arange(count)[:, None] + np.arange(size))


def cubic_blocks(table, lengths, derivatives):
    scale = lengths[:, None] ** np.array([0, 1, 0, 1])
    return table * (scale[:, :, None] * scale[:, None, :]) * lengths[:, None, None] ** (1 - derivatives)


def cubic(table, lengths, derivatives):
    return in_line(cubic_blocks(table, lengths, derivatives))


def linear(table, weights):
    return in_line(table * weights[:, None, None])


def by_node(blocks):
    """From the blocks {(direction, direction): matrix} of an upper triangle, a matrix whose rows go node by node."""
    unit = np.eye(max(max(pair) for pair in blocks) + 1)
    placed = {(a, b): sp.kron(block, np.outer(unit[a], unit[b]), format="csr") for (a, b), block in blocks.items()}
    return sum(block if a == b else block + block.T for (a, b), block in placed.items())


def springs(stiffnesses):
    """K alone, of a chain."""
    return linear(SLOPES, stiffnesses)


def beam(lengths, rigidity, mass_per_length):
    """Euler-Bernoulli. Each node has a deflection and a slope."""
    return rigidity * cubic(CUBIC_CURVATURES, lengths, 4), mass_per_length * cubic(CUBIC_VALUES, lengths, 0)


def frame(points, members, material, area, inertia):
    """Plane beams that also stretch, each between two points. Each node has x, y and a rotation."""
    spans = points[members[:, 1]] - points[members[:, 0]]
    lengths = np.hypot(*spans.T)
    turns = np.array([np.kron(np.eye(2), [[c, s, 0], [-s, c, 0], [0, 0, 1]]) for c, s in spans / lengths[:, None]])
    along, across = turns[:, [0, 3]], turns[:, [1, 2, 4, 5]]
    rows = (3 * members[:, :, None] + np.arange(3)).reshape(-1, 6)

    def turned(stretching, bending):
        return assemble(along.mT @ stretching @ along + across.mT @ bending @ across, rows)

    K = turned(area * SLOPES / lengths[:, None, None], inertia * cubic_blocks(CUBIC_CURVATURES, lengths, 4))
    M = turned(VALUES * lengths[:, None, None], cubic_blocks(CUBIC_VALUES, lengths, 0))
    return material.young * K, material.density * area * M


def plate_rigidity(material, thickness):
    return material.young * thickness**3 / (12 * (1 - material.poisson**2))


def kirchhoff_plate(dx, dy, material, thickness):
    """Bicubic rectangles, of sides dx and dy. Each node has a deflection, two slopes and a twist."""

    def product(x_table, x_derivatives, y_table, y_derivatives):
        return sp.kron(cubic(x_table, dx, x_derivatives), cubic(y_table, dy, y_derivatives), format="csr")

    bending = product(CUBIC_CURVATURES, 4, CUBIC_VALUES, 0) + product(CUBIC_VALUES, 0, CUBIC_CURVATURES, 4)
    coupling = product(CUBIC_CURVATURE_VALUE, 2, CUBIC_CURVATURE_VALUE.T, 2)
    twisting = product(CUBIC_SLOPES, 2, CUBIC_SLOPES, 2)
    K = bending + material.poisson * (coupling + coupling.T) + 2 * (1 - material.poisson) * twisting
    M = product(CUBIC_VALUES, 0, CUBIC_VALUES, 0)
    order = np.arange(K.shape[0]).reshape(len(dx) + 1, 2, len(dy) + 1, 2).transpose(0, 2, 1, 3).ravel()
    return plate_rigidity(material, thickness) * K[order][:, order], material.density * thickness * M[order][:, order]


class Line:
    """The integrals of linear elements along one side of a rectangle, each element's times its weight."""

    def __init__(self, lengths, weights=1.0):
        self.values = linear(VALUES, weights * lengths)
        self.midpoints = linear(MIDPOINT_VALUES, weights * lengths)
        self.slopes = linear(SLOPES, weights / lengths)
        self.mixed = linear(SLOPE_VALUE, weights * np.ones(len(lengths)))


def mindlin_plate(dx, dy, material, thickness):
    """MITC4 rectangles. Each node has a deflection and two rotations. The thinner, the more shear outweighs bending."""
    x, y, poisson = Line(dx), Line(dy), material.poisson
    xx, yy, xy = sp.kron(x.slopes, y.values), sp.kron(x.values, y.slopes), sp.kron(x.mixed, y.mixed.T)
    bending, twist = plate_rigidity(material, thickness), (1 - poisson) / 2
    shear = SHEAR_CORRECTION * material.young / (2 * (1 + poisson)) * thickness
    K = {
        (0, 0): shear * (xx + yy),
        (0, 1): -shear * sp.kron(x.mixed, y.values),
        (0, 2): -shear * sp.kron(x.values, y.mixed),
        (1, 1): shear * sp.kron(x.midpoints, y.values) + bending * (xx + twist * yy),
        (2, 2): shear * sp.kron(x.values, y.midpoints) + bending * (yy + twist * xx),
        (1, 2): bending * (poisson * xy + twist * xy.T),
    }
    mass = material.density * thickness * sp.kron(x.values, y.values)
    rotary = thickness**2 / 12 * mass
    return by_node(K), by_node({(0, 0): mass, (1, 1): rotary, (2, 2): rotary})


def layered_strip(dx, dy, materials):
    """Plane strain, with a material for each layer dy. Each node has x and y."""
    young, poisson, density = np.transpose(materials)
    x, shear = Line(dx), Line(dy, young / (2 * (1 + poisson)))
    bulk = Line(dy, young * poisson / ((1 + poisson) * (1 - 2 * poisson)))
    xx, yy = sp.kron(x.slopes, shear.values), sp.kron(x.values, shear.slopes)
    K = {
        (0, 0): 2 * xx + yy + sp.kron(x.slopes, bulk.midpoints),
        (1, 1): xx + 2 * yy + sp.kron(x.midpoints, bulk.slopes),
        (0, 1): sp.kron(x.mixed.T, shear.mixed) + sp.kron(x.mixed, bulk.mixed.T),
    }
    mass = sp.kron(x.values, Line(dy, density).values)
    return by_node(K), by_node({(0, 0): mass, (1, 1): mass})
