"""A model's rigid-body modes and lowest frequencies, whatever its ports, by block Davidson on M x = θ(K + μM)x.

Each step adds loose solves on the residuals, so it takes a factorisation or AMG alike, and K and M may be singular.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..distributed.ranks import on_root, total
from ..distributed.system import System
from ..distributed.tall import column_dots, column_norms, combine, diagonal_of, multiply, random_block
from ..reduction.basis import Basis
from ..solvers.pencil import PencilSolver

TOL = 1e-4  # on the residuals, of which a lone frequency's error is about the square
SOLVE_TOL = 1e-2
ASSEMBLY = 1e-13  # of K's diagonal: what an FE program's own rounding leaves in a rigid mode, at any digits
SPARE = 2  # vectors beyond the wanted ones, so that the last is not slowed by its neighbour
MOST_RIGID, MOST_STEPS, MOST_BLOCKS = 60, 30, 6


@dataclass(frozen=True)
class Lowest:
    rigid: int  # MOST_RIGID stands for that many or more
    f_hz: np.ndarray  # of the elastic modes; each is an upper bound
    error: float  # a bound on each one's relative distance from a true frequency

    @property
    def converged(self) -> bool:
        return self.error <= TOL


def shift_range(system: System) -> tuple[float, float]:
    """The least μ that K's rounding leaves K + μM definite for, and a μ near the first mode of a usual part.

    Collective.
    """
    k, m = diagonal_of(system.K), diagonal_of(system.M)
    both = (k > 0) & (m > 0)
    logs, count, stiffness, mass = total(system.comm, [np.log(k[both] / m[both]).sum(), both.sum(), k.sum(), m.sum()])
    typical = np.exp(logs / count) if count else stiffness / mass or 1.0  # the ω² of one element
    least = typical * 10.0 ** (2 - system.digits)
    return least, max(least, 1e-6 * typical)


def lowest_modes(pencil: PencilSolver, count: int, progress: Callable[[str], None] = lambda _: None) -> Lowest:
    """The rigid-body modes, and the `count` frequencies after them, or as many as there are.

    Collective. Refuses a K or M that turns out to be indefinite.
    """
    system, comm = pencil.system, pencil.system.comm
    least, shift = shift_range(system)
    basis = Basis(system, shift)
    pencil.spectrum(shift)  # a bad model is refused here, with its cause

    def solve(B: np.ndarray) -> np.ndarray:
        shifted = pencil.at(basis.shift)
        deflation = basis.deflation(basis.shift) if shifted.recycles and basis.size else None
        return shifted.solve(B, SOLVE_TOL * column_norms(comm, B), deflation)

    drawn = rigid = 0
    top = np.inf
    for step in range(MOST_STEPS):
        # A block finds a repeated mode only as often as it has had random vectors.
        if fresh := max(0, min(max(rigid, 6) + count + SPARE, system.n) - drawn):
            loads = multiply(system.M, random_block(system.rows, fresh, seed=20 + step) / basis.weights)
            basis.append(solve(loads))
            drawn += fresh
        mass, stiffness, X, rigid = on_root(comm, partial(_ritz, basis, count))
        values, wanted = stiffness / mass, slice(rigid + count)
        R = combine(basis.MV, X / mass) - combine(basis.SV, X)
        W = solve(R)
        errors = np.sqrt(abs(column_dots(comm, R, W)))  # relative, in ω² + μ
        errors[rigid:] *= (1 + basis.shift / values[rigid:]) / 2
        found = Lowest(rigid, np.sqrt(values[rigid : rigid + count]) / (2 * np.pi), errors[wanted].max(initial=0))
        progress(f"the first frequencies: step {step + 1}, within {found.error:.0e}")
        if found.converged and drawn >= min(rigid + count + SPARE, system.n):
            break
        # The modes look alike from far above. But a value that is still falling may be a rigid mode's, and a shift
        # near that would drown the elastic ones in rounding.
        before, top = top, values[wanted][-1]
        if len(found.f_hz) and 3 * max(top, least) < basis.shift and before / 3 < top < 3 * before:
            kept, basis = combine(basis.V, X), Basis(system, max(top / 100, least))
            pencil.keep([])
            basis.append(kept)
        elif basis.size >= MOST_BLOCKS * drawn:
            kept = combine(basis.V, on_root(comm, lambda: basis.diagonalised(basis.size)[2][:, : 2 * drawn]))  # noqa: B023
            basis.truncate(0)
            basis.append(kept)
        basis.append(W[:, errors > TOL / 10])
    return found


def _ritz(basis: Basis, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The masses, stiffnesses and shapes of the block's modes, and how many are rigid."""
    mass, stiffness, X, is_rigid = basis.diagonalised(basis.size)
    is_rigid |= stiffness <= ASSEMBLY * np.einsum("ij,ij->j", X, basis.diagonal_K @ X)
    rigid = min(int(np.flatnonzero(is_rigid).max(initial=-1)) + 1, MOST_RIGID)
    width = rigid if rigid == MOST_RIGID else rigid + count + SPARE
    block = np.flatnonzero(basis.shift * mass > 1e-14)[:width]  # a direction without mass has no frequency
    return mass[block], stiffness[block], X[:, block], rigid
