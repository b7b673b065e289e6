"""Reference solves with the complex matrix A(iω) = pK + qM = p(K + μM), in a PETSc of real numbers.

p and q are the coefficients that the system's laws give K and M at that frequency, so μ = q/p is complex.
"""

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
from . import mumps
from .pencil import PencilSolver
from .preconditioners import DoesNotFit, chosen_by_options

MOST_REFINEMENTS = 40
COCG_TOL = 1e-8  # relative, on the residual of one solve. The refinement gains the other digits
MAX_ITERATIONS = 50_000  # of one COCG solve
BEST_ACCURACY = 1e-15  # a smaller correction is lost in the solution's last bits
MASS_SLICES = 2  # M·x cancels far less than K·x, so it needs fewer slices for an almost exact product
USABLE_MEMORY = 0.8  # the share of the free memory that the real form's factorisation may take
REAL_FORM_BYTES_PER_ENTRY = 60  # to build its matrix, and to analyse that on rank 0
EXTRA_WORKSPACE_PERCENT = 100  # the real form is indefinite, and pivoting adds fill that the analysis cannot predict
REAL_FORM = "real form"


def _as_real(X: np.ndarray) -> np.ndarray:
    """A complex block as a real one of twice the width: [Re X, Im X]."""
    return np.hstack([X.real, X.imag])


def _as_complex(X: np.ndarray) -> np.ndarray:
    """The inverse of `_as_real`."""
    real, imaginary = np.hsplit(X, 2)
    return real + 1j * imaginary


def _methods_to_try(pc: str) -> list[str]:
    """REAL_FORM or a preconditioner for COCG, in the order in which each takes over when one does not fit in memory.

    A Cholesky factor of the real K + shift·M is a quarter of the size of the real form's.
    """
    if pc not in ("auto", "cholesky"):
        return [pc]
    methods = [REAL_FORM, "cholesky"] if PETSc.Sys.hasExternalPackage("mumps") else ["cholesky"]
    if pc == "auto":
        methods.append("amg")
    return methods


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
        """Factor the real form of K + μM."""
        self.destroy()
        comm = self.K.comm
        entries = comm.allreduce(4 * max(self.K.local.nnz, self.M.local.nnz))  # each becomes a 2×2 block
        if REAL_FORM_BYTES_PER_ENTRY * entries > mumps.memory_for_analysis(self.memory, comm.size):
            raise DoesNotFit.within(self.memory)
        self.A = self._assemble(mu)
        self.pc = PETSc.PC().create(self.A.comm)
        self._owned.callback(self.A.destroy)
        self._owned.callback(self.pc.destroy)
        self.A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.pc.setOperators(self.A)
        self.pc.setType("cholesky")  # LDLᵀ, with 2×2 pivots
        self.pc.setFactorSolverType("mumps")
        self.pc.setFactorSetUpSolverType()
        factor = self.pc.getFactorMatrix()
        factor.setMumpsIcntl(mumps.ORDERING, mumps.METIS)
        factor.setMumpsIcntl(mumps.EXTRA_WORKSPACE_PERCENT, EXTRA_WORKSPACE_PERCENT)
        factor.setMumpsIcntl(mumps.MEMORY_LIMIT_MB, mumps.limit_mb(self.memory))
        self.pc.setUp()
        if mumps.ran_out_of_memory(factor):
            raise DoesNotFit.within(self.memory)
        if comm.allreduce(bool(self.pc.getFailedReason())):
            raise SolveError("the matrix is singular")

    def _assemble(self, mu: complex) -> PETSc.Mat:
        """[W, T; T, −W] for W = K + Re(μ)·M and T = Im(μ)·M."""
        local = sp.kron(self.K.local, [[1.0, 0], [0, -1]], "csr")
        local += sp.kron(self.M.local, [[mu.real, mu.imag], [mu.imag, -mu.real]], "csr")
        return Slab.of(self.K.comm, local).to_petsc()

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
        """xᵀy for each pair of columns, with no conjugate."""
        return _as_complex(total(self.system.comm, _as_real(np.einsum("ij,ij->j", X, Y))))

    def solve(self, R: np.ndarray) -> np.ndarray:
        """The recurrences of CG on all of R's columns at once. A column leaves the block once it has converged."""
        system, root = self.system, self.shifted.root_diagonal
        X, columns = np.zeros(R.shape, complex), np.arange(R.shape[1])
        P, previous_r_z = X.copy(), np.ones(len(columns))
        targets = COCG_TOL * column_norms(system.comm, abs(R) / root)
        for _ in range(MAX_ITERATIONS):
            active = column_norms(system.comm, abs(R) / root) > targets[columns]
            columns, R, P, previous_r_z = columns[active], R[:, active], P[:, active], previous_r_z[active]
            if not len(columns):
                return X
            Z = _as_complex(self.shifted.precondition(_as_real(R)))
            r_z = self._dots(R, Z)
            P = Z + r_z / previous_r_z * P
            KP = _as_complex(multiply(system.K, _as_real(P)))
            MP = _as_complex(multiply(system.M, _as_real(P)))
            AP = KP + self.mu * MP
            p_Ap = self._dots(P, AP)
            if not (np.isfinite(p_Ap).all() and p_Ap.all() and r_z.all()):
                break  # a breakdown: without the conjugate, either product can vanish
            step_lengths = r_z / p_Ap
            X[:, columns] += step_lengths * P
            R = R - step_lengths * AP
            previous_r_z = r_z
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
        self._methods = _methods_to_try(chosen_by_options(pc))
        self._owned, self.products = ExitStack(), Products(system)
        self.inner: RealForm | Cocg | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._owned.close()
        self.products.destroy()

    def _start(self, method: str) -> RealForm | Cocg:
        if method != REAL_FORM:
            pencil = self._owned.enter_context(PencilSolver(self.system, "cg", method, self.memory))
            return Cocg(self.system, pencil, self.shift)
        free = USABLE_MEMORY * free_per_rank(self.comm)
        factor = RealForm(self.K, self.M, free if self.memory is None else min(free, self.memory))
        self._owned.callback(factor.destroy)
        return factor

    def tune(self, f_hz: float) -> None:
        """Get ready for solves at this frequency."""
        self.p, self.q = map(complex, self.system.laws.coefficients(np.array(f_hz)))
        while True:
            try:
                self.inner = self.inner or self._start(self._methods[0])
                return self.inner.set_up(self.q / self.p)
            except DoesNotFit as shortage:
                self._owned.close()
                self.inner, self._methods = None, self._methods[1:]
                if not self._methods:
                    raise shortage.refusal() from None

    def solve(self, F: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """A⁻¹F by iterative refinement, and the last correction to it.

        That correction is at most `accuracy` of each column, and is larger than the error that remains.
        """
        assert self.inner
        X = self._approximate(F)
        for _ in range(MOST_REFINEMENTS):
            correction = self._approximate(self._residual(F, X))
            X += correction
            change, size = (column_norms(self.comm, abs(Y) * self.weights) for Y in (correction, X))
            if (change <= max(accuracy, BEST_ACCURACY) * size).all():
                return X, correction
        raise SolveError(f"the solutions of {self.inner.description} do not settle")

    def _approximate(self, F: np.ndarray) -> np.ndarray:
        """A⁻¹F as the inner solver gives it, before any refinement."""
        assert self.inner
        if not (repair := self.system.rigid_repair):
            return self.inner.solve(F / self.p)
        # The inner solver knows K as it was read, so the rigid motions are solved for apart from it.
        rigid = _as_complex(inner(self.comm, repair.R, _as_real(F)))
        X = self.inner.solve((F - repair.U @ rigid) / self.p)
        return X + repair.R @ (rigid / self.q - _as_complex(inner(self.comm, repair.U, _as_real(X))))

    def _residual(self, F: np.ndarray, X: np.ndarray) -> np.ndarray:
        """F − AX. With plain products its rounding would be as large as the errors that a tight bound allows."""
        KX = _as_complex(self.products.bounded("K", _as_real(X), MOST_SLICES).value)
        MX = _as_complex(self.products.bounded("M", _as_real(X), MASS_SLICES).value)
        return F - self.p * KX - self.q * MX
