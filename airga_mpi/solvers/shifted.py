"""Solves with K + μM for one μ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..distributed.tall import (
    at_once,
    by_columns,
    column_dots,
    column_norms,
    diagonal_of,
    inner,
    multiply,
    random_block,
)
from ..errors import InputError, SolveError
from ..rounding import EPS
from ..system.system import System
from .preconditioners import PREFIX, NotDefinite, Preconditioner, blaming_options
from .rcg import Deflation, Reason, RecyclingCG

MAX_ITERATIONS = 20_000
REASONS = {value: name for name, value in vars(Reason).items() if name.startswith("DIVERGED")}


@dataclass
class Counts:
    factorizations: int = 0
    preconditioner_setups: int = 0
    preconditioner_applications: int = 0
    iterations: int = 0
    solves: int = 0
    solves_at_rounding_level: int = 0  # they stopped short of their tolerance, with nothing left to gain


class Spectrum(NamedTuple):
    """What ties the preconditioner P to the matrix: lowest·P ≤ A, so that rᵀA⁻¹r ≤ rᵀP⁻¹r/lowest."""

    lowest: float
    highest: float
    residual_weight: float  # sqrt(rᵀP⁻¹r) over the scaled norm, for the kind of residual that CG leaves
    condition: float  # about the largest xᵀdiag(A)x/xᵀAx, from below


def shifted_matrix(system: System, shift: float, A: PETSc.Mat | None = None) -> PETSc.Mat:
    """K + shift·M, new or in place of A's values. The caller owns it.

    Collective.
    """
    structure = PETSc.Mat.Structure
    if A is not None:
        A.zeroEntries()
        A.axpy(1, system.K, structure.SUBSET_NONZERO_PATTERN)
        A.axpy(shift, system.M, structure.SUBSET_NONZERO_PATTERN)
    elif (A := _mass_in_stiffness_pattern(system)) is not None:
        A.aypx(shift, system.K, structure.SAME_NONZERO_PATTERN)
    else:
        A = system.K.copy()
        A.axpy(shift, system.M, structure.UNKNOWN_NONZERO_PATTERN)
    A.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)  # else a parallel conversion silently damages A
    A.setOption(PETSc.Mat.Option.SPD, True)
    return A


def _mass_in_stiffness_pattern(system: System) -> PETSc.Mat | None:
    """None if M has entries outside it. Trying is three times as fast as merging two patterns."""
    A = system.K.duplicate()
    A.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)  # they are left out
    A.axpy(1, system.M, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    root = np.sqrt(abs(diagonal_of(system.M)))[:, None]
    x = np.divide(random_block(system.rows, 1, seed=8), root, out=np.ones_like(root), where=root > 0)
    if system.comm.allreduce(bool((abs(multiply(A, x) - multiply(system.M, x)) > 100 * EPS * root).any())):
        A.destroy()
        return None
    return A


class Shifted:
    """A KSP for A = K + μM. Owns the KSP, and neither A nor the preconditioner."""

    def __init__(
        self, system: System, A: PETSc.Mat, preconditioner: Preconditioner, solver: str, counts: Counts
    ) -> None:
        self.system, self.A, self.preconditioner, self.counts = system, A, preconditioner, counts
        self.comm = system.comm
        self.operator = preconditioner.operator if preconditioner.A is A else A
        self.root_diagonal = np.sqrt(diagonal_of(A))[:, None]
        self.ksp = self._create_ksp(solver, PREFIX)
        self.clean_solves = 0  # those that the factor got right at once, since it last did not
        # A factor solves a block at once, unless the user's options ask to see or to change the KSP.
        watched = any(name.startswith(PREFIX + "ksp_") for name in PETSc.Options().getAll())
        self.by_blocks = preconditioner.is_factor and preconditioner.A is A and not watched

    def _create_ksp(self, solver: str, prefix: str, *, borrow: bool = False) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.A.comm)
        ksp.setOptionsPrefix(prefix)
        if solver == "rcg":
            ksp.setType("python")
            ksp.setPythonContext(RecyclingCG())
        else:
            ksp.setType("preonly" if solver == "direct" else "cg")
        ksp.setNormType(PETSc.KSP.NormType.NONE if solver == "direct" else PETSc.KSP.NormType.UNPRECONDITIONED)
        # A smooth right-hand side's residual may grow by many orders before it falls.
        ksp.setTolerances(max_it=MAX_ITERATIONS, divtol=1e30)
        with blaming_options():
            ksp.setFromOptions()  # before it gets the PC, which has had its options
        if self.preconditioner.A is self.A and not borrow:
            ksp.setPC(self.preconditioner.pc)
        else:
            ksp.setOperators(self.A)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_Borrowed(self.preconditioner.pc))
        return ksp

    def destroy(self) -> None:
        self.ksp.destroy()

    @property
    def recycles(self) -> bool:
        """Whether `solve` gains from a recycle space."""
        return self.ksp.getType() == "python" and not self.by_blocks

    @property
    def description(self) -> str:
        """How it solves, in words."""
        kind, preconditioner = self.ksp.getType(), self.preconditioner.description
        if self.by_blocks or kind == "preonly":
            return f"one factorisation for each expansion point: {preconditioner}"
        return f"{'RCG' if kind == 'python' else kind.upper()} and {preconditioner}"

    def precondition(self, B: np.ndarray) -> np.ndarray:
        """P⁻¹B.

        Collective.
        """
        pc, width = self.preconditioner.pc, B.shape[1]
        self.counts.preconditioner_applications += width
        if width < 2 or not self.preconditioner.is_factor:
            return by_columns(pc.apply, self.A, B)
        return at_once(pc.matApply, self.A, B)

    def scaled_norms(self, R: np.ndarray) -> np.ndarray:
        """Of residuals, with A scaled to a unit diagonal, so that they do not depend on the rows' units.

        Collective.
        """
        return column_norms(self.comm, R / self.root_diagonal)

    def solve(
        self, B: np.ndarray, targets: np.ndarray | None, deflation: Deflation | None = None, *, scaled: bool = False
    ) -> np.ndarray:
        """X such that each column of B − AX has at most its target norm, plain or `scaled`, or is at rounding level.

        Collective. Raises SolveError otherwise. With no targets it is the factor's answer, for the caller to check.
        """
        self.counts.solves += B.shape[1]
        if self.ksp.getType() == "python":
            self.ksp.getPythonContext().deflate(deflation)
        X = self.precondition(B) if self.by_blocks else np.zeros(B.shape, order="F")
        if self.by_blocks and self.ksp.getType() != "preonly":
            self.counts.iterations += B.shape[1]
        if targets is None:
            return X
        reasons, todo = np.zeros(B.shape[1], dtype=int), np.arange(B.shape[1])
        # PETSc's own solvers stop on an updated residual, which can part from the true one.
        for attempt in range(4):
            R = B[:, todo]
            if attempt or self.by_blocks:
                R = R - multiply(self.operator, X[:, todo])
                unfinished = self._unfinished(R, X[:, todo], targets[todo], scaled)
                todo, R = todo[unfinished], R[:, unfinished]
                if not attempt:
                    self.clean_solves = 0 if len(todo) else self.clean_solves + B.shape[1]
            if not len(todo) or attempt == 3 or Reason.DIVERGED_MAX_IT in reasons[todo]:
                break
            for j, r in zip(todo, R.T):
                X[:, j] += self._run(self.ksp, r, targets[j], scaled)
                reasons[j] = self.ksp.getConvergedReason()
            if self.ksp.getType() == "python":  # it has checked the true residual itself
                todo = todo[reasons[todo] < 0]
        if len(todo):
            raise self._failure(reasons[todo[0]], X[:, todo[:1]])
        return X

    def _run(self, ksp: PETSc.KSP, b: np.ndarray, target: float, scaled: bool) -> np.ndarray:
        if ksp.getType() == "python":
            ksp.getPythonContext().weights = 1 / self.root_diagonal[:, 0] if scaled else None
        elif scaled:  # PETSc's own solvers know only the plain norm
            target *= self.comm.allreduce(self.root_diagonal.min(initial=np.inf), op=MPI.MIN)
        ksp.setTolerances(rtol=EPS / 4, atol=target)
        x = by_columns(ksp.solve, self.A, b[:, None])[:, 0]
        self.counts.preconditioner_applications += ksp.getIterationNumber()
        self.counts.iterations += ksp.getIterationNumber() * (ksp.getType() != "preonly")
        return x

    def _unfinished(self, R: np.ndarray, X: np.ndarray, targets: np.ndarray, scaled: bool) -> np.ndarray:
        root = self.root_diagonal
        norms = column_norms(self.comm, np.hstack([R, R / root, X * root, X * root**2])).reshape(4, -1)
        met = norms[int(scaled)] <= targets
        at_rounding = ~met & ((norms[1] <= 100 * EPS * norms[2]) | ((not scaled) & (norms[0] <= 10 * EPS * norms[3])))
        self.counts.solves_at_rounding_level += int(at_rounding.sum())
        return ~(met | at_rounding)

    def _failure(self, reason: int, x: np.ndarray) -> Exception:
        if error := self.singularity(x, 1e-13):
            return error
        if reason == Reason.DIVERGED_INDEFINITE_MAT:
            return NotDefinite()
        return SolveError(
            f"a solve with {self.preconditioner.description} did not converge "
            f"({REASONS.get(reason, 'its true residual stays too large')}). Try another --pc"
        )

    def singularity(self, x: np.ndarray, threshold: float) -> InputError | None:
        """The refusal, if the one column x is a null vector of A.

        Collective.
        """
        scaled = x * self.root_diagonal
        energy, size = column_dots(self.comm, np.hstack([x, scaled]), np.hstack([multiply(self.operator, x), scaled]))
        if not abs(energy) < threshold * size:
            return None
        largest = (abs(scaled).max(), int(self.system.rows[abs(scaled).argmax()])) if len(x) else (0.0, 0)
        row = self.comm.allreduce(largest, op=MPI.MAXLOC)[1]
        return NotDefinite(
            f"K and M share a null vector, which is largest at {self.system.row_name(row)}: "
            "some motion has neither stiffness nor mass, to the 16 digits of that row's entries. Fix it or give it "
            "either; or, if the row belongs to a penalty that is so much stiffer than the other rows, lower the penalty"
        )

    def probe(self, product: Callable[[np.ndarray], np.ndarray] | None = None) -> Spectrum:
        """Solve once for a random load, which excites every mode and so shows the ends of P⁻¹A's spectrum.

        Collective. It also finds a matrix that is singular or indefinite, and a preconditioner that is unsymmetric.
        `product` multiplies with the matrix that A stands for, where A itself is not near enough to it.
        """
        loads = random_block(self.system.rows, 2, seed=1) * self.root_diagonal
        b = loads[:, :1]
        if not self.preconditioner.is_factor:
            G = inner(self.comm, loads, self.precondition(loads))
            if not abs(G[0, 1] - G[1, 0]) <= 1e-6 * np.sqrt(abs(G[0, 0] * G[1, 1])):
                raise InputError(f"the preconditioner {self.preconditioner.description} is not symmetric, as CG needs")
        ksp, shell = self._create_ksp("rcg", PREFIX + "probe_", borrow=bool(product)), PETSc.Mat()
        try:
            if product:
                shell.createPython(self.A.getSizes(), _Product(product), comm=self.A.comm).setUp()
                ksp.setOperators(shell)
            ksp.setTolerances(max_it=max(self.ksp.max_it, MAX_ITERATIONS))
            # A mode stays unseen only if its share of the load is ten thousand times less than the usual one.
            target = 1e-4 / np.sqrt(self.system.n) * self.scaled_norms(b)
            x = self._run(ksp, b[:, 0], target[0], scaled=True)[:, None]
            reason, r = ksp.getConvergedReason(), b - (product(x) if product else multiply(self.operator, x))
            if reason < 0 and (reason != Reason.DIVERGED_BREAKDOWN or self._unfinished(r, x, target, True)[0]):
                raise self._failure(reason, x)
            if error := self.singularity(x, 2 * EPS):
                raise error
            lowest, highest = ksp.getPythonContext().extreme_ritz_values()
        finally:
            ksp.destroy()
            shell.destroy()
        if not lowest > 100 * EPS * highest:
            raise SolveError(
                f"with the preconditioner {self.preconditioner.description} the model is too ill-conditioned for a "
                "bound. Try another --pc"
            )
        # What a factor leaves is rounding, not a residual of CG's.
        exact = highest < 1.01 * lowest or not column_norms(self.comm, r)[0]
        r, z = (b, lowest * x) if exact else (r, self.precondition(r))
        weight = (np.sqrt(column_dots(self.comm, r, z)) / self.scaled_norms(r))[0]
        condition = column_norms(self.comm, x * self.root_diagonal)[0] ** 2 / abs(column_dots(self.comm, x, b)[0])
        # A Ritz value approaches the lowest eigenvalue from above.
        return Spectrum(max(lowest / 2, 2 * lowest - 1.1 * highest), highest, weight, float(condition))


class _Product:
    """A matrix that is known by its product."""

    def __init__(self, product: Callable[[np.ndarray], np.ndarray]) -> None:
        self.product = product

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.product(x.array_r[:, None].copy())[:, 0]


class _Borrowed:
    """A PC that applies the one of another matrix."""

    def __init__(self, pc: PETSc.PC) -> None:
        self.pc = pc

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.pc.apply(x, y)
