"""Reference solves with the complex matrix A(iω) = pK + qM = p(K + μM), in a PETSc of real numbers."""

from contextlib import ExitStack
from typing import Self

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..distributed.memory import free_per_rank
from ..distributed.ranks import crashing, total
from ..distributed.slabs import Slab
from ..distributed.split import MOST_SLICES
from ..distributed.tall import column_norms, diagonal_of, inner, multiply
from ..errors import SolveError
from ..system.products import Products
from ..system.system import System
from .pencil import PencilSolver
from .preconditioners import OUT_OF_MEMORY, DoesNotFit, chosen_by_options

PASSES = 40  # of refinement
PASS_TOL = 1e-8  # what one iterative pass takes off the residual
MAX_ITERATIONS = 50_000


def _parts(X: np.ndarray) -> np.ndarray:
    return np.hstack([X.real, X.imag])


def _joined(X: np.ndarray) -> np.ndarray:
    real, imaginary = np.hsplit(X, 2)
    return real + 1j * imaginary


class RealForm:
    """A factorisation of [W, T; T, −W]·[x; −y] = [f; g], which is (W + iT)(x + iy) = f + ig and is symmetric.

    Collective, as are all its methods. Each row's two parts are neighbours, so they lie on one rank.
    """

    description = "a factorisation of the real form (MUMPS)"

    def __init__(self, K: Slab, M: Slab, memory: float) -> None:
        self.K, self.M, self.memory = K, M, memory
        self._owned = ExitStack()

    def destroy(self) -> None:
        if not crashing(self.K.comm):
            self._owned.close()

    def set_up(self, mu: complex) -> None:
        self.destroy()
        comm = self.K.comm
        entries = comm.allreduce(4 * max(self.K.local.nnz, self.M.local.nnz))
        shortage = DoesNotFit(f"a factorisation needs more than the {self.memory / 2**20:,.0f} MB a rank that are free")
        if 60 * entries > self.memory * min(comm.size, 16):  # to build the matrix, and to analyse it on rank 0
            raise shortage
        local = sp.kron(self.K.local, [[1.0, 0], [0, -1]], "csr")
        local += sp.kron(self.M.local, [[mu.real, mu.imag], [mu.imag, -mu.real]], "csr")
        self.A = Slab.of(comm, local).to_petsc()
        del local
        self.pc = PETSc.PC().create(self.A.comm)
        self._owned.callback(self.A.destroy)
        self._owned.callback(self.pc.destroy)
        self.A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.pc.setOperators(self.A)
        self.pc.setType("cholesky")  # LDLᵀ, with 2×2 pivots
        self.pc.setFactorSolverType("mumps")
        self.pc.setFactorSetUpSolverType()
        F = self.pc.getFactorMatrix()
        F.setMumpsIcntl(7, 5)  # METIS
        F.setMumpsIcntl(14, 100)  # pivoting adds fill
        F.setMumpsIcntl(23, int(np.clip(self.memory / 2**20, 1, 2**30)))
        self.pc.setUp()
        if F.getMumpsInfog(1) in OUT_OF_MEMORY:
            raise shortage
        if comm.allreduce(bool(self.pc.getFailedReason())):
            raise SolveError("the matrix is singular")

    def solve(self, R: np.ndarray) -> np.ndarray:
        X = np.empty(R.shape, complex)
        right, solution = self.A.createVecs()
        for j, r in enumerate(R.T):
            right.array[:] = np.ascontiguousarray(r).view(float)
            self.pc.apply(right, solution)
            X[:, j] = solution.array_r.view(complex).conj()
        right.destroy()
        solution.destroy()
        return X


class Cocg:
    """CG for a complex symmetric matrix, with products xᵀy in place of xᴴy, and a preconditioner of K + shift·M.

    Collective, as are all its methods. Its convergence is not assured, so the caller checks true residuals.
    """

    def __init__(self, system: System, pencil: PencilSolver, shift: float) -> None:
        self.system, self.shifted = system, pencil.at(shift)
        self.description = f"COCG with {self.shifted.preconditioner.description}"

    def set_up(self, mu: complex) -> None:
        self.mu = mu

    def _dots(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return _joined(total(self.system.comm, _parts(np.einsum("ij,ij->j", X, Y))))

    def solve(self, R: np.ndarray) -> np.ndarray:
        system, root = self.system, self.shifted.root_diagonal
        X, todo = np.zeros(R.shape, complex), np.arange(R.shape[1])
        P, before = X.copy(), np.ones(len(todo))
        targets = PASS_TOL * column_norms(system.comm, abs(R) / root)
        for _ in range(MAX_ITERATIONS):
            going = column_norms(system.comm, abs(R) / root) > targets[todo]
            todo, R, P, before = todo[going], R[:, going], P[:, going], before[going]
            if not len(todo):
                return X
            Z = _joined(self.shifted.precondition(_parts(R)))
            now = self._dots(R, Z)
            P = Z + now / before * P
            AP = _joined(multiply(system.K, _parts(P))) + self.mu * _joined(multiply(system.M, _parts(P)))
            curvature = self._dots(P, AP)
            if not (np.isfinite(curvature).all() and curvature.all() and now.all()):
                break
            X[:, todo] += now / curvature * P
            R, before = R - now / curvature * AP, now
        raise SolveError(f"{self.description} did not converge")


class HarmonicSolver:
    """Solves at one frequency after another, refined with almost exact residuals.

    Collective, as are all its methods. Owns its PETSc objects until the `with` block ends. `shift` is an ω² of the
    band's size, for a preconditioner, and `memory` a limit in bytes on each rank.
    """

    def __init__(self, system: System, shift: float, pc: str = "auto", memory: float | None = None) -> None:
        self.system, self.shift, self.memory, self.comm = system, shift, memory, system.comm
        self.K, self.M = (Slab.from_petsc(self.comm, A) for A in (system.K, system.M))
        self.weights = np.sqrt(diagonal_of(system.K) + shift * diagonal_of(system.M))[:, None]
        pc = chosen_by_options(pc)
        # A real factor is a quarter the size of the real form's, and then serves as a preconditioner.
        self._ways = {"auto": ["real form", "cholesky", "amg"], "cholesky": ["real form", "cholesky"]}.get(pc, [pc])
        if self._ways[0] == "real form" and not PETSc.Sys.hasExternalPackage("mumps"):
            del self._ways[0]
        self._owned, self.products = ExitStack(), Products(system)
        self.inner: RealForm | Cocg | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._owned.close()
        self.products.destroy()

    def _start(self, way: str) -> RealForm | Cocg:
        if way != "real form":
            pencil = self._owned.enter_context(PencilSolver(self.system, "cg", way, self.memory))
            return Cocg(self.system, pencil, self.shift)
        free = 0.8 * free_per_rank(self.comm)
        factor = RealForm(self.K, self.M, free if self.memory is None else min(free, self.memory))
        self._owned.callback(factor.destroy)
        return factor

    def tune(self, f_hz: float) -> None:
        """Get ready for solves at this frequency."""
        self.p, self.q = map(complex, self.system.laws.coefficients(np.array(f_hz)))
        while True:
            try:
                self.inner = self.inner or self._start(self._ways[0])
                return self.inner.set_up(self.q / self.p)
            except DoesNotFit as shortage:
                self._owned.close()
                self.inner, self._ways = None, self._ways[1:]
                if not self._ways:
                    raise shortage.refusal() from None

    def solve(self, F: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """A⁻¹F, and the last correction to it, which is at most `accuracy` of each column and exceeds what is left."""
        assert self.inner
        X = self._approximate(F)
        for _ in range(PASSES):
            correction = self._approximate(self._residual(F, X))
            X += correction
            change, size = (column_norms(self.comm, abs(Y) * self.weights) for Y in (correction, X))
            if (change <= max(accuracy, 1e-15) * size).all():
                return X, correction
        raise SolveError(f"the solutions of {self.inner.description} do not settle")

    def _approximate(self, F: np.ndarray) -> np.ndarray:
        assert self.inner
        if not (repair := self.system.rigid_repair):
            return self.inner.solve(F / self.p)
        # The inner solver knows K as it was read, so the rigid motions are solved for apart from it.
        rigid = _joined(inner(self.comm, repair.R, _parts(F)))
        X = self.inner.solve((F - repair.U @ rigid) / self.p)
        return X + repair.R @ (rigid / self.q - _joined(inner(self.comm, repair.U, _parts(X))))

    def _residual(self, F: np.ndarray, X: np.ndarray) -> np.ndarray:
        """F − AX. With plain products its rounding would be as large as the errors that a tight bound allows."""
        KX = _joined(self.products.bounded("K", _parts(X), MOST_SLICES).value)
        return F - self.p * KX - self.q * _joined(self.products.bounded("M", _parts(X), 2).value)
