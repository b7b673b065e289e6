"""Recycling CG as a PETSc KSP: `-ksp_type python -ksp_python_type airga_mpi.RecyclingCG`."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from ..distributed.ranks import Comm, on_root, total
from ..distributed.tall import inner, multiply, orthonormal
from ..errors import InputError

Reason = PETSc.KSP.ConvergedReason


class Deflation:
    """The A-orthogonal projection on a well-conditioned block U."""

    def __init__(self, comm: Comm, U: np.ndarray, AU: np.ndarray, gram: np.ndarray | None = None) -> None:
        self.comm, self.U, self.AU = comm, U, AU
        E = inner(comm, U, AU) if gram is None else gram
        self.inverse = on_root(comm, lambda: scipy.linalg.pinvh((E + E.T) / 2) if len(E) else E)

    def correct(self, x: PETSc.Vec, r: PETSc.Vec) -> None:
        """Move x within U so that its residual r becomes orthogonal to U."""
        if self.U.shape[1]:
            step = self.inverse @ inner(self.comm, self.U, r.array_r)
            x.array[:] += self.U @ step
            r.array[:] -= self.AU @ step


class RecyclingCG:
    """Deflated, preconditioned CG: the Galerkin solution in span(U) plus a Krylov space, so that r ⟂ U.

    The operator and the preconditioner must be symmetric positive definite. An iteration costs one product, one
    preconditioner application, two reductions and two passes over U. The norm is that of the residual b − Ax, and
    convergence is accepted only once that has been computed afresh. A tolerance beneath what rounding allows ends with
    DIVERGED_BREAKDOWN and the best x found.
    """

    def __init__(self) -> None:
        self.weights: np.ndarray | None = None  # of this rank's rows in the residual's norm, if they differ in units
        self._space: np.ndarray | None = None
        self._deflation: Deflation | None = None
        self._operator: tuple[int, int] | None = None  # the one that the deflation was made for
        self._steps: list[tuple[float, float]] = []

    def recycle(self, U: PETSc.Mat | Sequence[PETSc.Vec] | np.ndarray | None) -> None:
        """Use the span of U's columns in the solves that follow, whatever their operator. None clears it.

        Not collective, but every rank must call it. U is a dense Mat, a sequence of Vecs or an array of this rank's
        rows. It is copied, and its columns may be dependent or differ in size.
        """
        if isinstance(U, PETSc.Mat):
            U = U.getDenseArray(readonly=True)
        elif isinstance(U, PETSc.Vec):
            U = U.array_r
        elif isinstance(U, Sequence):
            U = np.array([u.array_r for u in U]).T if U else None
        self._space = None if U is None else np.array(np.transpose(U), dtype=float, ndmin=2, order="C").T
        self._deflation = None

    def deflate(self, deflation: Deflation | None) -> None:
        """Like `recycle`, with no copy and no product, for a caller who has AU for the present operator."""
        self._space, self._deflation = None, deflation

    def extreme_ritz_values(self) -> tuple[float, float]:
        """The last solve's estimates, from inside, of the ends of the preconditioned and deflated spectrum."""
        alpha, beta = np.array(self._steps).T
        diagonal = 1 / alpha + beta / np.append(1, alpha[:-1])
        values = scipy.linalg.eigvalsh_tridiagonal(diagonal, np.sqrt(beta[1:]) / alpha[:-1])
        return float(values[0]), float(values[-1])

    def create(self, ksp: PETSc.KSP) -> None:
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"  recycled vectors: {self._deflation.U.shape[1] if self._deflation else 0}\n")

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Called by `ksp.solve`.

        Collective.
        """
        A = ksp.getOperators()[0]
        deflation = self._deflation_for(A)
        work = [b.duplicate() for _ in range(4)]
        self._steps = []
        try:
            ksp.setConvergedReason(self._solve(ksp, A, deflation, b, x, *work))
        finally:
            for vector in work:
                vector.destroy()

    def _weighted(self, r: np.ndarray) -> np.ndarray:
        return r if self.weights is None else r * self.weights

    def _norm(self, comm: Comm, r: PETSc.Vec) -> float:
        weighted = self._weighted(r.array_r)
        return float(np.sqrt(total(comm, weighted @ weighted)))

    def _deflation_for(self, A: PETSc.Mat) -> Deflation:
        comm, rows, operator = A.comm.tompi4py(), A.getLocalSize()[0], (A.id, A.stateGet())
        if self._space is not None and (self._deflation is None or operator != self._operator):
            if comm.allreduce(len(self._space) != rows):
                raise InputError("the recycle space's rows are not laid out like the operator's")
            U = orthonormal(comm, self._space)
            self._deflation, self._operator = Deflation(comm, U, multiply(A, U)), operator
        nothing = np.zeros((rows, 0))
        return self._deflation or Deflation(comm, nothing, nothing, np.zeros((0, 0)))

    def _solve(
        self,
        ksp: PETSc.KSP,
        A: PETSc.Mat,
        deflation: Deflation,
        b: PETSc.Vec,
        x: PETSc.Vec,
        r: PETSc.Vec,
        *work: PETSc.Vec,
    ) -> int:
        def true_norm() -> float:
            A.mult(x, r)
            r.aypx(-1, b)
            deflation.correct(x, r)  # r drifts away from U over many iterations
            return self._norm(deflation.comm, r)

        b.copy(r)
        if ksp.getInitialGuessNonzero():
            A.mult(x, r)
            r.aypx(-1, b)
        norm = self._norm(deflation.comm, r)
        reason = ksp.callConvergenceTest(0, norm)  # fixes what the relative tolerance refers to
        iteration, best = 0, np.inf
        if deflation.U.shape[1] and reason >= 0:
            deflation.correct(x, r)
            norm = true_norm()
            reason = ksp.callConvergenceTest(1, norm)
        while True:
            _report(ksp, iteration, norm)
            if reason:
                return reason
            if iteration >= ksp.max_it:
                return Reason.DIVERGED_MAX_IT
            if norm > best / 2:
                return Reason.DIVERGED_BREAKDOWN
            best = norm
            iteration, reason = self._iterate(ksp, A, deflation, iteration, norm, x, r, *work)
            norm = true_norm()
            if reason >= 0:
                reason = ksp.callConvergenceTest(iteration, norm)

    def _iterate(
        self, ksp: PETSc.KSP, A: PETSc.Mat, deflation: Deflation, iteration: int, norm: float, *vectors: PETSc.Vec
    ) -> tuple[int, int]:
        """Run CG until the updated residual passes or something fails. The caller reports that last iteration."""
        x, r, z, p, Ap = vectors
        pc, comm, first, corrected, rho = ksp.getPC(), deflation.comm, iteration, norm, np.inf
        p.zeroEntries()
        while True:
            pc.apply(r, z)
            r_, z_ = self._weighted(r.array_r), z.array_r
            sums = total(comm, np.append([r.array_r @ z_, r_ @ r_], z_ @ deflation.AU))
            if not sums[0] > 0:
                return iteration, Reason.DIVERGED_INDEFINITE_PC if np.isfinite(sums[0]) else Reason.DIVERGED_NANORINF
            beta, rho = sums[0] / rho, sums[0]
            if len(sums) > 2:
                z.array[:] -= deflation.U @ (deflation.inverse @ sums[2:])
            p.aypx(beta, z)
            A.mult(p, Ap)
            Ap_ = self._weighted(Ap.array_r)
            curvature, r_Ap, Ap_Ap = total(comm, [p.array_r @ Ap.array_r, r_ @ Ap_, Ap_ @ Ap_])
            if not curvature > 0:
                return iteration, Reason.DIVERGED_INDEFINITE_MAT if np.isfinite(curvature) else Reason.DIVERGED_NANORINF
            alpha = rho / curvature
            x.axpy(alpha, p)
            r.axpy(-alpha, Ap)
            if first == 0:
                self._steps.append((alpha, beta))
            iteration += 1
            # The new norm follows from the sums at hand, unless it is so small that they cancel.
            square = sums[1] - 2 * alpha * r_Ap + alpha**2 * Ap_Ap
            norm = np.sqrt(square) if square > 1e-8 * sums[1] else self._norm(comm, r)
            reason = ksp.callConvergenceTest(iteration, norm)
            if reason or iteration >= ksp.max_it:
                return iteration, reason
            _report(ksp, iteration, norm)
            if norm < 1e-4 * corrected:
                # No step can remove the part of r that rounding has put outside U's complement.
                deflation.correct(x, r)
                corrected = norm


def _report(ksp: PETSc.KSP, iteration: int, norm: float) -> None:
    ksp.setIterationNumber(iteration)
    ksp.setResidualNorm(norm)
    ksp.logConvergenceHistory(norm)
    ksp.monitor(iteration, norm)
