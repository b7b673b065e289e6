"""The true error of a reduced model at one frequency, from full-size solves."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..distributed.ranks import total
from ..reduced.certificate import error_scale
from .harmonic import HarmonicSolver

BATCH = 4  # right-hand sides at once


class TrueError(NamedTuple):
    """Of the worst channel, relative to its scale."""

    error: float
    uncertainty: float  # of `error`, from the solves
    output: int
    input: int


def true_error(solver: HarmonicSolver, f_hz: float, reduced: np.ndarray, accuracy: float) -> TrueError:
    """`reduced` is the reduced model's response at `f_hz`, as [output, input], and the same on all ranks.

    Collective. A is symmetric, so solves for the side with fewer ports give all of H. A port of the other side is
    solved for only if its driving-point response could change the outcome.
    """
    system, comm = solver.system, solver.comm
    swapped = system.B.shape[1] > system.Ct.shape[1]
    few, many, reduced = (system.Ct, system.B, reduced.T) if swapped else (system.B, system.Ct, reduced)

    def summed(local: np.ndarray) -> np.ndarray:
        real, imaginary = comm.bcast(total(comm, [local.real, local.imag]))  # one rounding, so one decision
        return real + 1j * imaginary

    def solved(ports: sp.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What `many` read of the ports' solutions and of their last corrections, and the ports' own responses."""
        F = ports.toarray()
        X, correction = solver.solve(F, accuracy)
        return summed(many.T @ X), abs(summed(many.T @ correction)), abs(summed((F * X).sum(axis=0)))

    solver.tune(f_hz)
    batches = [solved(few[:, first : first + BATCH]) for first in range(0, few.shape[1], BATCH)]
    H, doubt, own_few = map(np.hstack, zip(*batches))
    difference = np.nan_to_num(abs(reduced - H), nan=np.inf, posinf=np.inf)
    # With zero for a driving-point response that is not yet known, an error can only be overstated.
    own, known = np.zeros(len(H)), np.full(len(H), many is few)
    own[known] = own_few if many is few else []
    while True:
        scale = error_scale(abs(H)[None], own[None], own_few[None])[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            errors, doubts = (np.where(x == 0, 0, x / scale) for x in (difference, doubt))
        worst = errors.max(axis=1)
        open_ports = np.flatnonzero(~known & (worst >= worst[known].max(initial=0)) & (worst > 0))
        if not len(open_ports):
            break
        ports = open_ports[np.argsort(-worst[open_ports])[: BATCH if known.any() else 1]]
        own[ports], known[ports] = solved(many[:, ports])[2], True
    i, j = map(int, np.unravel_index(errors.argmax(), errors.shape))
    return TrueError(float(errors[i, j]), float(doubts[i, j]), *((j, i) if swapped else (i, j)))
