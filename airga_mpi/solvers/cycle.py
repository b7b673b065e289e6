"""A V-cycle on PETSc's multigrid hierarchy, for a block of columns at once, with the compiled kernel."""

import copy
from contextlib import suppress
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import DTypeLike
from petsc4py import PETSc

from ..parallel.block_matrix import PANEL, BlockMatrix, padded
from ..parallel.ranks import Comm, crashing
from ..parallel.slabs import Slab, largest
from ..parallel.tall import at_once, random_block
from . import mumps
from .block_cg import SideBySide

DEGREE = 3  # of the Chebyshev polynomial, before and after the coarse correction
SMOOTHED = 0.1, 1.1  # the part of the spectrum that it damps, in shares of the estimate of the largest eigenvalue
ESTIMATE_STEPS, ESTIMATE_SEED = 8, 59
DENSE_ROWS = 1000  # a coarsest level up to this size is solved by every rank
LIFTS = (0, 1e-14, 1e-10, 1e-6, 1e-2, 1e2, 1e6)  # of its diagonal, until it is definite. The probe judges the model
LARGEST_SINGLE = 1e25  # of a level's inverse diagonal, and its reciprocal the least. Floats reach to 1e38
HIERARCHIES = ("mg", "gamg")


def _has_levels(pc: PETSc.PC) -> bool:
    return pc.getType() in HIERARCHIES and pc.getMGLevels() > 1


class Level:
    """Its matrix, its smoother, and the way to and from the next coarser level. Collective."""

    def __init__(self, comm: Comm, A: PETSc.Mat, interpolation: PETSc.Mat) -> None:
        self.A, self.up = BlockMatrix.of(comm, A), BlockMatrix.of(comm, interpolation)
        restriction = interpolation.transpose(PETSc.Mat())
        self.down = BlockMatrix.of(comm, restriction)
        restriction.destroy()
        self.D = self.A.inverse_diagonal()
        loads = random_block(np.arange(*A.getOwnershipRange()), PANEL, ESTIMATE_SEED) / np.sqrt(self._diagonal_of_D())
        estimate = SideBySide(comm, self.A, lambda R: self.A.update(np.empty_like(R), R, R, self.D, sign=0), loads)
        estimate.run(ESTIMATE_STEPS)
        # If A is indefinite there may be no estimate. Any will do then, since the probe refuses the model.
        highest = estimate.extreme_ritz_values()[1] if estimate.steps else 1.0
        self.low, self.high = (share * comm.bcast(highest) for share in SMOOTHED)
        self.fits_single = largest(comm, abs(np.log(self._diagonal_of_D()))) < np.log(LARGEST_SINGLE)

    def in_single_precision(self) -> Self:
        """Not collective."""
        single = copy.copy(self)
        single.A, single.up, single.down = (A.in_single_precision() for A in (self.A, self.up, self.down))
        single.D = self.D.astype(np.float32)
        return single

    def _diagonal_of_D(self) -> np.ndarray:
        rows = np.arange(len(self.D))
        return abs(self.D[rows, rows % self.A.size])[:, None]

    def smooth(
        self, b: np.ndarray, x: np.ndarray, spare: np.ndarray, *, from_zero: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Chebyshev's three-term recurrence. It returns the new x, and the other of the two blocks."""
        centre, radius = (self.high + self.low) / 2, (self.high - self.low) / 2
        self.A.update(spare, x, b, self.D, add=0 if from_zero else 1, scale=1 / centre, sign=0 if from_zero else -1)
        x, previous, rho = spare, x, radius / centre
        for step in range(1, DEGREE):
            rho, last_rho = 1 / (2 * centre / radius - rho), rho
            keep = 0 if from_zero and step == 1 else -rho * last_rho
            self.A.update(previous, x, b, self.D, keep=keep, add=1 + rho * last_rho, scale=2 * rho / radius, sign=-1)
            x, previous = previous, x
        return x, previous


class Coarsest:
    """An exact solver for the last level, whose matrix it takes over. Collective."""

    def __init__(self, comm: Comm, A: PETSc.Mat) -> None:
        self.comm, self.A, self.pc = comm, A, PETSc.PC()
        if A.getSize()[0] <= DENSE_ROWS:
            self.factor = _lifted_cholesky(sp.vstack(comm.allgather(Slab.from_petsc(comm, A).local)).toarray())
            return
        A.setOption(PETSc.Mat.Option.SPD, True)
        self.pc.create(A.comm).setOperators(A)
        self.pc.setType("cholesky" if mumps.available() else "redundant")
        if mumps.available():
            self.pc.setFactorSolverType("mumps")
            self.pc.setFactorSetUpSolverType()
            self.pc.getFactorMatrix().setMumpsIcntl(mumps.ORDERING, mumps.METIS)
        self.pc.setUp()

    def destroy(self) -> None:
        if not crashing(self.comm):
            self.pc.destroy()
            self.A.destroy()

    def solve(self, b: np.ndarray) -> np.ndarray:
        if self.pc.handle:
            return at_once(self.pc.matApply, self.A, b)
        whole = np.empty((self.A.getSize()[0], b.shape[1]))
        self.comm.Allgatherv(b, [whole, np.diff(self.A.getOwnershipRanges()) * b.shape[1]])
        rows = slice(*self.A.getOwnershipRange())
        return scipy.linalg.cho_solve(self.factor, whole, check_finite=False)[rows] if len(b) else b


def _lifted_cholesky(A: np.ndarray) -> tuple[np.ndarray, bool]:
    diagonal = np.where(np.diag(A) != 0, abs(np.diag(A)), 1)
    for lift in LIFTS:
        with suppress(np.linalg.LinAlgError):
            return scipy.linalg.cho_factor(A + lift * np.diag(diagonal), check_finite=False)
    return np.diag(np.sqrt(diagonal)), False


class Cycle:
    """It copies what it needs of `pc`, which may then be destroyed. It is symmetric and definite, as CG needs.

    Collective. It also serves as the context of a PETSc PC.
    """

    def __init__(self, comm: Comm, pc: PETSc.PC) -> None:
        self.comm, self.levels, self._singles = comm, list[Level](), list[Level]()
        while _has_levels(pc):
            for number in range(pc.getMGLevels() - 1, 0, -1):
                A = pc.getMGSmoother(number).getOperators()[1]
                self.levels.append(Level(comm, A, pc.getMGInterpolation(number)))
                A.destroy()
            pc = pc.getMGCoarseSolve().getPC()
        last = pc.getOperators()[1]
        self.A = self.levels[0].A if self.levels else BlockMatrix.of(comm, last)
        # A Galerkin product holds on to its factors and its work space, and so to the whole hierarchy. A copy does not.
        self.coarsest = Coarsest(comm, last.copy())
        last.destroy()

    def release(self) -> None:
        """Not named `destroy`, which PETSc would call."""
        for level in self.levels:
            for matrix in (level.A, level.up, level.down):
                matrix.destroy()
        self.A.destroy()
        self.coarsest.destroy()
        self.levels, self._singles = [], []

    def __call__(self, B: np.ndarray) -> np.ndarray:
        return self._by_panels(self.levels, B, float)

    def roughly(self, B: np.ndarray) -> np.ndarray:
        """In single precision, which is twice as fast. It is not quite linear, so no bound may rest on it.

        B's columns must have norms near 1, once A is scaled to a unit diagonal.
        """
        if not (self.levels and all(level.fits_single for level in self.levels)):
            return self(B)
        self._singles = self._singles or [level.in_single_precision() for level in self.levels]
        return self._by_panels(self._singles, B, np.float32)

    def drop_singles(self) -> None:
        """Free what `roughly` has copied. Not collective."""
        self._singles = []

    def _by_panels(self, levels: list[Level], B: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        if B.shape[1] > PANEL:  # more at once would not be faster, and cost memory
            panels = (B[:, first : first + PANEL] for first in range(0, B.shape[1], PANEL))
            return np.hstack([self._by_panels(levels, panel, dtype) for panel in panels])
        return np.asarray(self._descend(levels, padded(B, dtype))[:, : B.shape[1]], float) if B.shape[1] else B

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self(x.array_r[:, None])[:, 0]

    def _descend(self, levels: list[Level], b: np.ndarray) -> np.ndarray:
        if not levels:
            return padded(self.coarsest.solve(np.asarray(b, float)), b.dtype)
        level = levels[0]
        x, spare = level.smooth(b, np.empty_like(b), np.empty_like(b), from_zero=True)
        residual = level.A.update(spare, x, b, sign=-1)
        level.up.update(x, self._descend(levels[1:], level.down(residual)), keep=1)
        return level.smooth(b, x, spare, from_zero=False)[0]
