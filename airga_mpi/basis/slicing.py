"""Where in the band to put the shifts of K − ω²M, for a band that is high or holds many modes.

A real expansion point finds the modes from the lowest upwards, at about 2.5 vectors each. A shift inside the band finds
those around it, but costs a factorisation.
"""

from typing import NamedTuple

import numpy as np

from ..parallel.tall import column_dots, diagonal_of, multiply
from ..rounding import EPS
from ..solvers.linear import solve_loosely
from ..solvers.pencil import PencilSolver
from .arnoldi import random_loads
from .steering import Goal

LOADS, ROUGHLY = 2, 0.2
MODES_GROW = 1.5  # the power of the frequency with which their number grows: 0.5 in a beam, 1 in a plate, 3 in a block
SOFT_COUNT = 0.83  # for that power, Σ (μ/(ω² + μ))² over the number of modes with ω² < μ
# Numbers of modes: so many, and so many more for each solve that a factorisation costs.
WORTH_A_SHIFT = 40, 5  # beneath the band's top. One beneath the band counts twice, since a shift saves all its vectors
IN_A_SLICE = 150, 10
HIGH = 1 / 4  # of its top: a band that starts higher is a high one
# With more modes than this for each column of a block, over the damping ratio, they overlap. A real point then needs
# fewer vectors than there are modes.
OVERLAPPING = 10
PATIENCE, LEAST_STEPS = 5, 20  # times the columns that the band's modes and so many steps should need
WIDEST, MODES_PER_COLUMN = 16, 25  # of a block, for the modes in the band


def modes_beneath(pencil: PencilSolver, shift: float, f_hz: float) -> float:
    """Their number, to within a factor of about 2. It costs one block solve.

    Collective. A random load with the covariance of M drives all modes alike, and those with ω² < μ answer.
    """
    system, norm = pencil.system, pencil.norm(shift)
    with pencil.clock("probe"):
        loads = random_loads(system, LOADS)
        X = norm.precondition(loads) if pencil.at(shift).is_direct else solve_loosely(norm, loads, ROUGHLY)[0]
    weighted = multiply(system.M, X), diagonal_of(system.M)[:, None] * X
    energy, on_diagonal = system.comm.bcast([column_dots(system.comm, X, Y).mean() for Y in weighted])
    if not on_diagonal > 0:
        return 0.0
    # The load has only the covariance of M's diagonal, which is less than M for a smooth motion.
    soft_count = shift**2 * energy * (energy / on_diagonal)
    return float(soft_count / SOFT_COUNT * (2 * np.pi * f_hz / np.sqrt(shift)) ** MODES_GROW)


class Slices(NamedTuple):
    centres: list[float]  # in rad/s and rising; none if a real point will do
    width: int = 0  # of the blocks, at least. Wider ones are faster for each column, but need more columns
    columns: float = 0  # the size of the basis at which these shifts have not helped, and are given up


def plan(goal: Goal, modes: float, width: int, cost: float) -> Slices:
    """Slices of equally many modes. `modes` lie beneath the band's top, and a factorisation takes `cost` solves."""
    low, top = goal.band
    p, q = goal.laws.coefficients(np.geomspace(low or top / 1000, top))[:2]
    least_ratio = float((abs((q / p).imag) / abs(q / p)).min()) / 2
    resolvable = OVERLAPPING * width / max(least_ratio, EPS)
    beneath = (low / top) ** MODES_GROW
    if modes * (1 + beneath) < WORTH_A_SHIFT[0] + WORTH_A_SHIFT[1] * cost or (modes > resolvable and low < HIGH * top):
        return Slices([])
    inside = min(modes, resolvable) * (1 - beneath)
    count = max(1, round(inside / (IN_A_SLICE[0] + IN_A_SLICE[1] * cost)))
    centres = 2 * np.pi * top * (beneath + (1 - beneath) * (np.arange(count) + 0.5) / count) ** (1 / MODES_GROW)
    return Slices(
        centres.tolist(), int(min(WIDEST, inside / MODES_PER_COLUMN)), PATIENCE * (inside + LEAST_STEPS * width)
    )
