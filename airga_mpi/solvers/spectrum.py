"""The ends of the spectrum of P⁻¹A, for A = K + μM and its preconditioner P, from one solve with a random load."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..errors import InputError, SolveError
from ..parallel.block_matrix import PANEL
from ..parallel.tall import column_dots, column_norms, inner, random_block
from ..rounding import EPS
from .block_cg import MOST_STEPS_TOGETHER, Operation
from .linear import MAX_ITERATIONS, ksp_solver, side_by_side
from .norm import Norm
from .preconditioners import PREFIX, blaming_options
from .recycling import Reason

LOAD_SEED = 1
MOST_ASYMMETRY = 1e-6  # of uᵀP⁻¹v − vᵀP⁻¹u, relative: more than this is not rounding
UNSEEN_SHARE = 1e-4  # the solve misses a mode only if the load holds less of it than this share of the usual amount
UNSEEN_BY_ALL = 0.05  # the same for 16 loads, of which the largest share is then 40 times that as a rule
NULL_ENERGY = 2 * EPS  # a solution with xᵀAx under this share of xᵀdiag(A)x is a null vector, to working precision
LEAST_EIGENVALUE_RATIO = 100 * EPS  # of the lowest Ritz value to the highest: beneath it the lowest is rounding
EXACT_FACTOR_RATIO = 1.01  # of the highest Ritz value to the lowest: within it P is an exact factorisation of A
RITZ_MARGIN = 2  # the lowest eigenvalue is taken to be at least the lowest Ritz value over this
HIGHEST_MARGIN = 1.1  # and the highest eigenvalue to be at most the highest Ritz value times this


class Spectrum(NamedTuple):
    """How the preconditioner P relates to the matrix A: lowest·P ≤ A, so that rᵀA⁻¹r ≤ rᵀP⁻¹r/lowest."""

    lowest: float  # the lowest eigenvalue of P⁻¹A, with a margin that puts it beneath the true one
    highest: float  # an estimate of the highest
    residual_weight: float  # sqrt(rᵀP⁻¹r) over the scaled norm of r, for the kind of residual that CG leaves
    condition: float  # about the largest xᵀdiag(A)x/xᵀAx, from below
    cycles: int  # that the solve took


class TooSlow(Exception):
    """Multigrid is to be given up. Its text says why."""


def probe_spectrum(norm: Norm, product: Operation | None = None, most_cycles: int | None = None) -> Spectrum:
    """Solve once for a random load, which excites every mode, and read the spectrum from CG's Ritz values.

    Collective. It also refuses a matrix that is singular or indefinite, and a preconditioner that is unsymmetric.
    `product` multiplies with the true K + μM, where the assembled matrix is not near enough to it. Beyond
    `most_cycles` of the block cycle it raises TooSlow.
    """
    comm = norm.comm
    together, before = bool(norm.preconditioner.cycle), norm.counts.iterations
    loads = random_block(norm.system.rows, PANEL if together else 2, seed=LOAD_SEED) * norm.root_diagonal
    if not (norm.preconditioner.is_factor or norm.preconditioner.cycle):  # these are symmetric by their making
        _require_symmetry(norm, loads[:, :2])
    b = loads[:, :1]
    found = _solve_together(norm, loads, product, most_cycles) if together else None
    if most_cycles and not found:
        raise TooSlow("multigrid has broken down")
    x, r, (lowest, highest) = found or _solve(norm, b, product)
    cycles = (norm.counts.iterations - before) // (PANEL if found else 1)
    if not lowest > LEAST_EIGENVALUE_RATIO * highest:
        raise SolveError(
            f"with the preconditioner {norm.preconditioner.description} the model is too ill-conditioned for a "
            "bound. Try another --pc"
        )

    if highest < EXACT_FACTOR_RATIO * lowest or not column_norms(comm, r)[0]:
        # What an exact solve leaves is only rounding. The load stands in for a residual, with P⁻¹b = lowest·x.
        r, z = b, lowest * x
    else:
        z = norm.precondition(r)
    residual_weight = (np.sqrt(column_dots(comm, r, z)) / norm.scaled_norms(r))[0]
    condition = column_norms(comm, x * norm.root_diagonal)[0] ** 2 / abs(column_dots(comm, x, b)[0])
    return Spectrum(_beneath_lowest_eigenvalue(lowest, highest), highest, residual_weight, float(condition), cycles)


def _beneath_lowest_eigenvalue(lowest: float, highest: float) -> float:
    """A Ritz value approaches the lowest eigenvalue from above, so a margin is taken off it.

    Where the spectrum is narrow, as with a factorisation, its whole width is margin enough.
    """
    less_the_width = 2 * lowest - HIGHEST_MARGIN * highest
    return max(lowest / RITZ_MARGIN, less_the_width)


def _require_symmetry(norm: Norm, loads: np.ndarray) -> None:
    """Compare uᵀP⁻¹v with vᵀP⁻¹u for the two loads u and v."""
    (uu, uv), (vu, vv) = inner(norm.comm, loads, norm.precondition(loads))
    if not abs(uv - vu) <= MOST_ASYMMETRY * np.sqrt(abs(uu * vv)):
        raise InputError(f"the preconditioner {norm.preconditioner.description} is not symmetric, as CG needs")


def _solve_together(
    norm: Norm, loads: np.ndarray, product: Operation | None, most_cycles: int | None
) -> tuple[np.ndarray, np.ndarray, tuple[float, float]] | None:
    """As `_solve` for the first of several loads, with the Ritz values of all. None if anything seems wrong."""
    targets = UNSEEN_BY_ALL / np.sqrt(norm.system.n) * norm.scaled_norms(loads)
    most = int(np.clip(most_cycles or MOST_STEPS_TOGETHER, 1, MOST_STEPS_TOGETHER))
    cg, converged = side_by_side(norm, loads, targets, product, most)
    if most_cycles and cg.steps == most:
        raise TooSlow(f"multigrid has not converged in {most} cycles, as is usual for thin or slender parts")
    if not converged:
        return None
    x, r = cg.X[:, :1], (loads - cg.A(cg.X))
    sound = (norm.scaled_norms(r) <= 2 * targets).all() and not norm.null_vector_refusal(x, NULL_ENERGY)
    return (x, r[:, :1], norm.comm.bcast(cg.extreme_ritz_values())) if sound else None


def _solve(norm: Norm, b: np.ndarray, product: Operation | None) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """The solution for the one column b, its residual, and the lowest and highest Ritz values."""
    solver = ksp_solver(norm, "rcg", product, PREFIX + "probe_")
    ksp = solver.ksp
    try:
        with blaming_options():
            ksp.setTolerances(max_it=max(PETSc.Options(PREFIX).getInt("ksp_max_it", 0), MAX_ITERATIONS))
        # A random load has about 1/sqrt(n) of its norm in each mode.
        target = UNSEEN_SHARE / np.sqrt(norm.system.n) * norm.scaled_norms(b)
        x = solver.run(b[:, 0], target[0], scaled=True)[:, None]
        reason = ksp.getConvergedReason()
        r = b - solver.times(x)
        # RCG reports a breakdown when it stops gaining. That is no failure if it has reached the level of rounding.
        at_rounding = reason == Reason.DIVERGED_BREAKDOWN and not solver.unfinished(r, x, target, scaled=True)[0]
        if reason < 0 and not at_rounding:
            raise solver.failure(reason, x)
        if refusal := norm.null_vector_refusal(x, NULL_ENERGY):
            raise refusal
        return x, r, ksp.getPythonContext().extreme_ritz_values()
    finally:
        ksp.destroy()
