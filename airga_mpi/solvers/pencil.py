"""K + μM at all the shifts in use: its matrix, its norm and its solver."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from ..full_model.products import Products
from ..full_model.system import System
from ..notes import Note
from ..parallel.block_matrix import BlockMatrix, padded
from ..parallel.memory import free_per_rank
from ..parallel.ranks import crashing
from ..parallel.tall import at_once, diagonal_of, multiply, random_block
from ..parallel.usage import Clock
from ..rounding import EPS
from . import mumps
from .linear import LinearSolver, solver_for
from .norm import Counts, Norm
from .preconditioners import DoesNotFit, NotDefinite, Preconditioner
from .spectrum import Spectrum, probe_spectrum
from .unsymmetric import PointSolver

BASIS_COLUMNS = 3 * 100  # a factorisation must leave room for V, SV and MV, of a usual 100 columns each
BYTES_PER_NUMBER = 8
USABLE_MEMORY = 0.9  # the share of the free memory that is planned with
# Two thresholds on ε times the condition of K + μM, which is the relative error of a plain product.
NEEDS_EXACT_PRODUCTS = 1e-9  # above it, plain products mislead the reduction
NEEDS_EXACT_PROBE = 1e-4  # above it, they also mislead the probe of the spectrum
DIAGONAL_LIFT = 1e-9  # a matrix that is definite once its diagonal has grown by this share is singular, not indefinite
INVERSE_ITERATIONS = 3  # enough to find a null vector, which each of them magnifies by 1/DIAGONAL_LIFT
SAME_PRODUCT = 100 * EPS  # two scaled products that agree within this differ only by rounding
NULL_VECTOR_SEED, PATTERN_SEED = 1, 8


def shifted_matrix(system: System, shift: float, A: PETSc.Mat | None = None, *, definite: bool = True) -> PETSc.Mat:
    """K + shift·M, new or in place of A's values. The caller owns it.

    Collective. A keeps its nonzero pattern: a preconditioner refills its copies of A, and PETSc does that without
    looking at their size. So the entries of M that a new matrix left out as rounding stay out.
    """
    structure = PETSc.Mat.Structure
    if A is not None:
        A.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
        A.zeroEntries()
        A.axpy(1, system.K, structure.SUBSET_NONZERO_PATTERN)
        A.axpy(shift, system.M, structure.SUBSET_NONZERO_PATTERN)
    elif (A := _mass_in_stiffness_pattern(system)) is not None:
        A.aypx(shift, system.K, structure.SAME_NONZERO_PATTERN)
    else:
        A = system.K.copy()
        A.axpy(shift or 1, system.M, structure.UNKNOWN_NONZERO_PATTERN)  # PETSc would skip a zero, and M's pattern
        if not shift:
            return shifted_matrix(system, 0, A, definite=definite)
    A.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)  # else a parallel conversion silently damages A
    A.setOption(PETSc.Mat.Option.SPD, definite)
    A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return A


def _mass_in_stiffness_pattern(system: System) -> PETSc.Mat | None:
    """M's values in K's nonzero pattern, or None if M has more than rounding outside that pattern.

    To try this, and check it with one random product, is three times as fast as to merge the two patterns.
    """
    A = system.K.duplicate()
    A.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)  # entries outside the pattern are left out
    A.axpy(1, system.M, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    root = np.sqrt(abs(diagonal_of(system.M)))[:, None]
    x = np.divide(random_block(system.rows, 1, seed=PATTERN_SEED), root, out=np.ones_like(root), where=root > 0)
    differs = abs(multiply(A, x) - multiply(system.M, x)) > SAME_PRODUCT * root
    if system.comm.allreduce(bool(differs.any())):
        A.destroy()
        return None
    return A


class InsideFactor:
    """Solves with K − ω²M, for an ω inside the band. That matrix is indefinite, so they need MUMPS, which pivots.

    Collective; it owns its PETSc objects. Each new ω reuses the ordering and the memory.
    """

    def __init__(self, system: System, counts: Counts, omega: float) -> None:
        """`omega` is the first that it will be moved to."""
        self.system, self.counts = system, counts
        self.omega, self._filled_at = 0.0, omega
        self.A = shifted_matrix(system, -(omega**2), definite=False)
        self.factor = Preconditioner(system, self.A, "cholesky", definite=False)

    def move_to(self, omega: float, memory: float) -> None:
        """Raises DoesNotFit, or NotDefinite if ω is a natural frequency to the last digit."""
        self.omega = 0.0
        if omega != self._filled_at:
            shifted_matrix(self.system, -(omega**2), self.A, definite=False)
            self._filled_at = omega
        self.factor.set_up(memory + self.factor.memory)
        self.omega = omega
        self.counts.factorizations += 1
        self.counts.preconditioner_setups += 1

    @property
    def negative_pivots(self) -> int:
        """By Sylvester's law of inertia, the number of modes beneath ω."""
        return int(self.factor.pc.getFactorMatrix().getMumpsInfog(mumps.NEGATIVE_PIVOTS))

    def solve(self, B: np.ndarray) -> np.ndarray:
        """Unchecked: the bound measures what the basis lacks."""
        self.counts.solves += B.shape[1]
        self.counts.preconditioner_applications += B.shape[1]
        return at_once(self.factor.pc.matApply, self.A, B) if B.shape[1] else B

    def destroy(self) -> None:
        self.factor.destroy()
        if not crashing(self.system.comm):
            self.A.destroy()


class PencilSolver:
    """Sets up each shift once. A shift that is no longer needed hands its symbolic factorisation on to the next.

    Collective, as are all its methods. Owns its PETSc objects until the `with` block ends.
    """

    def __init__(
        self, system: System, solver: str, pc: str, memory: float | None = None, clock: Clock | None = None
    ) -> None:
        self.system, self.solver, self.kind, self.clock = system, solver, pc, clock or Clock()
        self.memory = memory  # bytes a rank for all factors, if the user limits them
        self.counts, self.products = Counts(), Products(system)
        self.notes: list[Note] = []
        self.most_cycles: int | None = None  # of a probe, before multigrid is given up
        self._used: dict[float, Norm] = {}
        self._spare: list[Norm] = []
        self._solvers: dict[float, LinearSolver] = {}
        self._of_points: dict[float, PointSolver] = {}
        self._spectra: dict[float, Spectrum] = {}
        self._inside: InsideFactor | None = None
        self._copies: list[BlockMatrix] = []  # of the terms, for the kernel

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._free_all()

    def _free_all(self) -> None:
        self.keep([])
        while self._spare:
            self._spare.pop().destroy()
        self.free_inside()
        while self._copies:
            self._copies.pop().destroy()
        self.products.faster.clear()
        self.products.destroy()

    def inside(self, omega: float) -> InsideFactor:
        """The factor of K − ω²M, in place of any earlier one. Raises as `InsideFactor.move_to` does."""
        with self.clock("setup"):
            self._inside = self._inside or InsideFactor(self.system, self.counts, omega)
            if self._inside.omega != omega:
                self.clock.progress(f"factorising at {omega / (2 * np.pi):.4g} Hz")
                self._inside.move_to(omega, self.memory_for_factor())
        return self._inside

    def free_inside(self) -> None:
        if self._inside:
            self._inside.destroy()
        self._inside = None

    def keep(self, shifts: Iterable[float]) -> None:
        """Say which shifts will be used again. The norms of the others become spares, for new shifts to reuse."""
        while self._of_points:  # they borrow from the norms
            self._of_points.popitem()[1].destroy()
        self._spare += [self._release(shift) for shift in sorted(set(self._used) - set(shifts))]
        # A spare's preconditioner will be rebuilt or freed, so whoever has borrowed it must start afresh.
        for shift, norm in list(self._used.items()):
            if not any(norm.preconditioner is own for own in self._preconditioners()):
                self._release(shift).destroy()

    @contextmanager
    def briefly(self, shift: float) -> Iterator[None]:
        """Set up one more shift, and free it again. Raises NotDefinite without a search for the cause."""
        self.clock.progress("factorising" if self.kind == "cholesky" else "setting up the preconditioner")
        with self.clock("setup"):
            self._used[shift] = self._set_up(shift)
        try:
            yield
        finally:
            self._release(shift).destroy()

    def _release(self, shift: float) -> Norm:
        self._spectra.pop(shift, None)
        if solver := self._solvers.pop(shift, None):
            solver.ksp.destroy()
        return self._used.pop(shift)

    @property
    def first_shift(self) -> float:
        return next(iter(self._used))

    def at(self, shift: float) -> LinearSolver:
        """The solver for K + shift·M, which is chosen on first use."""
        if shift not in self._solvers:
            self._solvers[shift] = solver_for(self.norm(shift), self.solver)
        return self._solvers[shift]

    def at_point(self, point: float) -> LinearSolver:
        """The solver for A(point) over the laws' `factor_at(point)`, as the paper's method needs it."""
        laws = self.system.laws
        return self.at(laws.shift_at(point)) if laws.is_symmetric else self.whole(point).solver

    def whole(self, point: float) -> PointSolver:
        """That matrix of an unsymmetric model and its solver, which are set up on first use."""
        if point not in self._of_points:
            norm = self.norm(self.system.laws.shift_at(point))
            with self.clock("setup"):
                self._of_points[point] = PointSolver(norm, point, self.solver, self.kind, self.memory_for_factor())
        return self._of_points[point]

    def norm(self, shift: float) -> Norm:
        """K + shift·M with its preconditioner, which are set up on first use."""
        if shift not in self._used:
            try:
                self.clock.progress("factorising" if self.kind == "cholesky" else "setting up the preconditioner")
                with self.clock("setup"):
                    self._used[shift] = self._set_up(shift)
            except NotDefinite:
                raise self.refusal(shift) from None
        return self._used[shift]

    def spectrum(self, shift: float) -> Spectrum:
        """The ends of that norm's preconditioned spectrum. Refuses a matrix that is singular or indefinite."""
        if shift not in self._spectra:
            try:
                with self.clock("probe"):
                    self._spectra[shift] = self._probe(shift)
            except NotDefinite as error:
                if error.explained:
                    raise error from None
                raise self.refusal(shift) from None
        return self._spectra[shift]

    def _probe(self, shift: float) -> Spectrum:
        """Probe the spectrum, and switch to exact products if the matrix turns out to be ill conditioned."""
        norm, true_product = self.norm(shift), partial(self.products.times_shifted, shift=shift)
        spectrum = probe_spectrum(norm, true_product if self.system.rigid_repair else None, self.most_cycles)
        product_error = EPS * spectrum.condition
        if product_error > NEEDS_EXACT_PRODUCTS:
            self.products.exact = True
        if product_error > NEEDS_EXACT_PROBE:
            return probe_spectrum(norm, true_product, self.most_cycles)
        return spectrum

    def memory_for_factor(self) -> float:
        """The bytes on each rank that another factorisation may take."""
        rows = int(np.diff(self.system.edges).max())
        free = USABLE_MEMORY * free_per_rank(self.system.comm) - BYTES_PER_NUMBER * BASIS_COLUMNS * rows
        if self.memory is not None:
            held = sum(preconditioner.memory for preconditioner in self._preconditioners())
            held += sum(solver.memory for solver in self._of_points.values())
            held += self._inside.factor.memory if self._inside else 0
            free = min(free, self.memory - held)
        return max(0, free)

    def _preconditioners(self) -> list[Preconditioner]:
        """Those of the shifts in use, each once."""
        return [norm.preconditioner for norm in self._used.values() if norm.is_own]

    def _set_up(self, shift: float) -> Norm:
        spare = self._spare.pop() if self._spare else None
        A = shifted_matrix(self.system, shift, spare.A if spare else None)
        if spare and spare.is_own:
            preconditioner = spare.preconditioner
        else:
            preconditioner = Preconditioner(self.system, A, self.kind, for_blocks=self.solver == "block")
        try:
            preconditioner.set_up(self.memory_for_factor() + preconditioner.memory)
        except DoesNotFit:
            preconditioner.destroy()
            others = self._preconditioners()
            if others and self.solver != "direct":
                self.notes[:] = [Note("Another factorisation did not fit, so one preconditions several points.")]
                return Norm(self.system, A, others[0], self.counts)
            A.destroy()
            raise
        except Exception:
            preconditioner.destroy()
            A.destroy()
            raise
        self.counts.preconditioner_setups += 1
        if preconditioner.cycle and not self._copies:
            self._use_kernel(preconditioner.cycle.A, shift)
        if preconditioner.is_factor:
            self.counts.factorizations += 1
        return Norm(self.system, A, preconditioner, self.counts)

    def _use_kernel(self, S: BlockMatrix, shift: float) -> None:
        """For the products with the terms too. With two terms, S − shift·M stands in for a copy of it."""
        system, terms = self.system, self.system.laws.terms
        for term in range(0 if system.laws.is_coupled else 1, len(terms)):
            A = BlockMatrix.of(system.comm, system.matrices.terms[term], full_blocks=terms[term].role != "mass")
            self.products.faster[term] = A
            self._copies.append(A)

        def times_K(X: np.ndarray) -> np.ndarray:
            wide, (of_K, of_M) = padded(X), (term.weight for term in terms)
            return S.update(self._copies[0](wide), wide, keep=-shift * of_M / of_K, scale=1 / of_K)[:, : X.shape[1]]

        self.products.faster.setdefault(0, times_K)

    def refusal(self, shift: float) -> InputError:
        """The error for a K + shift·M that is not definite, which says whether it is singular or indefinite.

        It is singular if a slightly larger diagonal makes it definite. This may free all the solvers.
        """
        laws, indefinite = self.system.laws, NotDefinite()
        if laws.is_first_order and laws.is_symmetric:
            indefinite = NotDefinite("the model is unstable, or its capacity E is indefinite")
        elif laws.is_first_order:  # even a stable one may have this, such as a structure's state space
            indefinite = NotDefinite(
                f"the symmetric part of μE − A is indefinite at μ = {shift:.3g} rad/s. The model may be unstable, or E "
                "indefinite. If not, give higher --points; or, if this is a structure's state space, its K and M"
            )
        elif laws.has_indefinite_sums and not laws.is_symmetric:
            indefinite = NotDefinite(
                f"the symmetric part of K + μM is indefinite at μ = {shift:.3g} rad²/s², so M is indefinite or the "
                "model diverges faster than that. If it is meant to, give higher --points"
            )
        if self.kind != "cholesky":
            return indefinite
        self._free_all()  # to make room for another factorisation
        A, lifted = shifted_matrix(self.system, shift), shifted_matrix(self.system, shift)
        diagonal = A.getDiagonal()
        diagonal.scale(1 + DIAGONAL_LIFT)
        lifted.setDiagonal(diagonal)
        factor = Preconditioner(self.system, lifted, "cholesky")
        try:
            factor.set_up(self.memory_for_factor())
            norm = Norm(self.system, A, factor, Counts())
            x = random_block(self.system.rows, 1, seed=NULL_VECTOR_SEED) / norm.root_diagonal
            for _ in range(INVERSE_ITERATIONS):
                x = DIAGONAL_LIFT * norm.precondition(x * norm.root_diagonal**2)
            return norm.null_vector_refusal(x, DIAGONAL_LIFT) or indefinite
        except (NotDefinite, DoesNotFit):
            return indefinite
        finally:
            for owned in (factor, diagonal, lifted, A):
                owned.destroy()
