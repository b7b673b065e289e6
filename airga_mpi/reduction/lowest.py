"""A model's lowest modes, whatever its ports, by block Davidson on M x = θ(K + μM)x.

Each step adds loose solves on the residuals, so it takes a factorisation or AMG alike, and K and M may be singular.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..distributed.ranks import on_root, total
from ..distributed.tall import column_dots, column_norms, combine, diagonal_of, multiply, random_block
from ..reduced.frequencies import CONFIRMED
from ..reduced.low_modes import classify
from ..solvers.pencil import PencilSolver
from ..system.system import System
from .basis import Basis

TOL = 1e-4  # on the residuals, of which a lone frequency's error is about the square
TIGHT_TOL = 1e-11  # for a mode that is to be made rigid: its shape's error changes the response in proportion
SOLVE_TOL = 1e-2
SPARE = 2  # vectors beyond the wanted ones, so that the last is not slowed by its neighbour
FREE_BODY = 6  # rigid-body modes
MOST_LOW, MOST_STEPS, MOST_BLOCKS = 60, 30, 6
FIRST_MODE = 1e-6  # a usual part's first ω², over that of one element
LOOSE = 1e-12  # of the stiff rows' ω²: a mode beneath it is lost in their rounding
LEAST_MASS = 1e-14  # of a direction's energy; one with less has no frequency
SETTLED = 3  # the factor within which an ω² has stopped falling
SHIFT_SHARE = 1e-2  # of the highest wanted ω², for a new shift
COUNTING_LOADS = 32


@dataclass(frozen=True)
class Shifts:
    """The values of μ for a search."""

    least: float  # that K's rounding leaves K + μM definite for
    first: float
    loose: float = 0.0  # an ω² beneath it counts as near zero


@dataclass(frozen=True)
class Lowest:
    """Modes by rising frequency. The first `low` are rigid or near zero, and MOST_LOW stands for that many or more."""

    low: int
    rigid: int  # those of them that are known to be rigid
    squares: np.ndarray  # ω², each from above
    errors: np.ndarray  # at most each elastic mode's relative distance from a true frequency
    shapes: np.ndarray  # this rank's rows

    @property
    def f_hz(self) -> np.ndarray:
        """Negative where rounding has made ω² so."""
        return np.sign(self.squares) * np.sqrt(abs(self.squares)) / (2 * np.pi)

    @property
    def confirmed_hz(self) -> np.ndarray:
        """The elastic modes, up to the first that is not confirmed."""
        return self.f_hz[self.low :][np.logical_and.accumulate(self.errors[self.low :] <= CONFIRMED)]


def shifts_to_try(system: System) -> list[Shifts]:
    """Those that suit a typical row; and those that suit the stiff rows, whose rounding may drown the others.

    Collective.
    """
    k, m = diagonal_of(system.K), diagonal_of(system.M)
    both = (k > 0) & (m > 0)
    logs, count, stiffness, mass = total(system.comm, [np.log(k[both] / m[both]).sum(), both.sum(), k.sum(), m.sum()])
    stiff = stiffness / mass or 1.0
    typical = np.exp(logs / count) if count else stiff
    least = 10.0 ** (2 - system.digits)
    found = [Shifts(least * typical, max(least, FIRST_MODE) * typical)]
    if stiff > SETTLED * typical:
        found.append(Shifts(least * stiff, max(least, FIRST_MODE) * stiff, LOOSE * stiff))
    return found


def lowest_modes(
    pencil: PencilSolver, shifts: Shifts, count: int, progress: Callable[[str], None] = lambda _: None, tight: int = 0
) -> Lowest:
    """The modes near zero and the `count` after them, or as many as there are; and the first `tight` very accurately.

    Collective. Refuses a K or M that turns out to be indefinite.
    """
    system, comm = pencil.system, pencil.system.comm
    basis = Basis(pencil.products, shifts.first)
    pencil.spectrum(shifts.first)  # a bad model is refused here, with its cause
    pencil.products.exact |= tight > 0

    def solve(B: np.ndarray) -> np.ndarray:
        shifted = pencil.at(basis.shift)
        deflation = basis.deflation(basis.shift) if shifted.recycles and basis.size else None
        return shifted.solve(B, SOLVE_TOL * shifted.scaled_norms(B), deflation, scaled=True)

    drawn = low = 0
    top = tight_error = np.inf
    for step in range(MOST_STEPS):
        # A block finds a repeated mode only as often as it has had random vectors.
        if fresh := max(0, min(max(low, tight, FREE_BODY) + count + SPARE, system.n) - drawn):
            loads = multiply(system.M, random_block(system.rows, fresh, seed=20 + step) / basis.weights)
            basis.append(solve(loads))
            if repair := system.rigid_repair:
                basis.append(repair.R)
            drawn += fresh
        mass, stiffness, X, low, rigid = on_root(comm, partial(_ritz, basis, shifts, count, tight))
        squares, wanted = stiffness / mass, slice(max(low, tight) + count)
        R = combine(basis.MV, X / mass) - combine(basis.SV, X)
        W = solve(R)
        errors = np.sqrt(abs(column_dots(comm, R, W)))  # relative, in ω² + μ
        errors[low:] *= (1 + basis.shift / squares[low:]) / 2
        found = Lowest(low, rigid, squares[wanted], errors[wanted], combine(basis.V, X[:, wanted]))
        progress(f"the first frequencies: step {step + 1}, within {found.errors.max(initial=0):.0e}")
        # Rounding may stop the tight ones short of their tolerance.
        earlier, tight_error = tight_error, errors[:tight].max(initial=0)
        converged = (found.errors <= TOL).all() and (tight_error <= TIGHT_TOL or tight_error > earlier / 2)
        if low == MOST_LOW or (converged and drawn >= min(wanted.stop + SPARE, system.n)):
            break
        # A shift far above the modes separates them slowly, so lower it. But an ω² that is still falling may be a
        # rigid mode's, and a shift near that would drown the elastic ones in rounding.
        before, top = top, found.squares[-1]
        settled = before / SETTLED < top < SETTLED * before
        if len(found.squares) > low and settled and SETTLED * max(top, shifts.least) < basis.shift:
            kept, basis = combine(basis.V, X), Basis(pencil.products, max(SHIFT_SHARE * top, shifts.least))
            pencil.keep([])
            pencil.spectrum(basis.shift)
            basis.append(kept)
            tight_error = np.inf
        elif basis.size >= MOST_BLOCKS * drawn:
            kept = combine(basis.V, on_root(comm, partial(basis.diagonalised, basis.size))[2][:, : 2 * drawn])
            basis.truncate(0)
            basis.append(kept)
        basis.append(W[:, (errors > TOL / 10) | (np.arange(len(errors)) < tight)])
    return found


def _ritz(basis: Basis, shifts: Shifts, count: int, tight: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int]:
    """The masses, stiffnesses and shapes of the block's modes; how many are near zero or rigid; and how many rigid."""
    mass, stiffness, X, spread = basis.diagonalised(basis.size)
    zero, near_zero = classify(mass, stiffness, spread, basis.system.digits, basis.system.repaired_modes)
    is_low = zero | near_zero | (stiffness < shifts.loose * mass)
    low = min(int(np.flatnonzero(is_low).max(initial=-1)) + 1, MOST_LOW)
    width = low if low == MOST_LOW else max(low, tight) + count + SPARE
    block = np.flatnonzero(basis.shift * mass > LEAST_MASS)[:width]
    return mass[block], stiffness[block], X[:, block], low, min(low, int((zero & ~near_zero).sum()))


def modes_beneath(pencil: PencilSolver, shift: float) -> float:
    """About how many modes have an ω² far beneath `shift`: the trace of μ(K + μM)⁻¹M, from random loads.

    Collective.
    """
    system, shifted = pencil.system, pencil.at(shift)
    root = np.sqrt(np.maximum(diagonal_of(system.M), 0))[:, None]
    signs = np.sign(random_block(system.rows, COUNTING_LOADS, seed=19))
    loads = multiply(system.M, np.divide(signs, root, out=np.zeros_like(signs), where=root > 0))
    X = shifted.solve(loads, TOL * column_norms(system.comm, loads))
    return float(shift * column_dots(system.comm, signs * root, X).mean())
