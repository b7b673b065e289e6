"""The preconditioners, each a set of PETSc options that the user's own `-airga_...` options override."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI
from petsc4py import PETSc

from ..errors import InputError, SolveError
from ..full_model.system import System
from ..parallel.block_matrix import KERNEL
from ..parallel.memory import give_back
from ..parallel.ranks import crashing
from . import multigrid, mumps
from .corners import corner_interpolation
from .cycle import Cycle
from .mumps import MB

PREFIX = "airga_"
Options = dict[str, object]

# PETSc's pivot thresholds are absolute, and would call a MEMS model singular.
PRESETS: dict[str, Options] = {
    "cholesky": {"pc_type": "cholesky", "pc_factor_zeropivot": 0},
    "amg": {
        "pc_type": "gamg",
        "pc_gamg_threshold": 0.03,  # aggregates that follow the strong couplings save a fifth of the cycles
        "mg_coarse_sub_pc_factor_zeropivot": 0,
        "mg_coarse_pc_factor_zeropivot": 0,
    },
    "icc": {
        "pc_type": "asm",
        "pc_asm_type": "basic",  # the default, restricted, is not symmetric
        "sub_pc_type": "icc",
        "sub_pc_factor_levels": 1,
        "sub_pc_factor_mat_ordering_type": "rcm",
        "sub_pc_factor_shift_type": "none",  # PETSc's own is far too large for quadratic elements
        "sub_pc_factor_zeropivot": 0,
    },
    "ilu": {
        "pc_type": "asm",
        "pc_asm_type": "basic",
        "sub_pc_type": "ilu",
        "sub_pc_factor_levels": 1,
        "sub_pc_factor_mat_ordering_type": "rcm",
        "sub_pc_factor_shift_type": "none",
        "sub_pc_factor_zeropivot": 0,
    },
    "spai": {"pc_type": "hypre", "pc_hypre_type": "parasails", "pc_hypre_parasails_sym": "SPD"},
    "none": {"pc_type": "none"},
}
# The values of δ that are tried in turn, until A + δ·diag(A) has a definite incomplete factor.
ICC_SHIFTS = (0, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100)
CHOLMOD_ROWS = 20_000  # up to here CHOLMOD's faster solves outweigh its slower factorisation
DENSE_BYTES_PER_ENTRY = 8  # CHOLMOD takes no memory limit, so it is used only where even a dense matrix would fit
ANALYSIS_BYTES_PER_ENTRY = 16  # of A, for the graph that the analysis gathers on rank 0
USUAL_COST = 2.0  # of a set-up, in solves, where the package reports no flops
SOLVE_FLOPS_PER_ENTRY = 4  # of the factor: a product and a sum, forwards and backwards
FACTORISATION_SPEEDUP = 20  # a factorisation does about so many flops in the time that a solve takes for one
NOT_SUPPORTED, ZERO_PIVOT, UNKNOWN_TYPE, NO_FACTOR = 56, 81, 86, 92  # PETSc's error codes


class DoesNotFit(InputError):
    """The factorisation needs more memory than is free."""

    @classmethod
    def within(cls, memory: float) -> "DoesNotFit":
        """For a factorisation whose need is known only to exceed `memory` bytes a rank."""
        return cls(f"a factorisation needs more than the {memory / MB:,.0f} MB a rank that are free")

    def refusal(self) -> InputError:
        """For the user, once there is nothing to fall back on."""
        return InputError(f"{self}. Use more nodes, or an iterative solver with --pc amg")


class NoMumps(DoesNotFit):
    """Without MUMPS there is no factorisation on several ranks. What stands in for one that does not fit will do."""

    def refusal(self) -> InputError:
        return InputError(f"{self}. Use one rank, or an iterative solver with --pc amg")


class NotDefinite(InputError):
    """K + μM has turned out not to be positive definite."""

    def __init__(self, cause: str = "") -> None:
        super().__init__(cause or "K or M is indefinite: the method needs both to be positive semidefinite")
        self.explained = bool(cause)  # whether the message names the cause, rather than the usual one


@contextmanager
def defaults(options: Options, prefix: str | None = PREFIX) -> Iterator[None]:
    """Put options under the prefix for a while, wherever the user has not set them."""
    database = PETSc.Options(prefix)
    ours = [name for name in options if not database.hasName(name)]
    for name in ours:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in ours:
            del database[name]


@contextmanager
def blaming_options() -> Iterator[None]:
    """Where the user has given the solver options, report an error of PETSc's as bad input that names them."""
    given = [f"-{PREFIX}{name}" for name in user_options()]
    try:
        yield
    except PETSc.Error as error:
        if not given:
            raise
        reason = str(error).splitlines()[-1].partition("] ")[2].strip()
        raise InputError(f"PETSc refuses {', '.join(given)}, on this many ranks: {reason}") from None


def user_options() -> list[str]:
    """The names of the solver's PETSc options, without the prefix."""
    return [name.removeprefix(PREFIX) for name in PETSc.Options().getAll() if name.startswith(PREFIX)]


def chosen_by_options(kind: str) -> str:
    """`kind`, or what `-airga_pc_type` puts in its place."""
    wanted = PETSc.Options(PREFIX).getString("pc_type", "")
    if not wanted or wanted == PRESETS.get(kind, {}).get("pc_type"):
        return kind
    return {"gamg": "amg", "asm": "icc", "icc": "PETSc's icc", "ilu": "PETSc's ilu"}.get(wanted, wanted)


@dataclass
class Preconditioner:
    """A PC for the matrix A, which may change its values between set-ups. Owns the PC, not A."""

    system: System
    A: PETSc.Mat
    kind: str
    for_blocks: bool = False  # whether multigrid is to take several columns at once, if the kernel is there
    definite: bool = True  # if not, only a factor will do, and it may have negative pivots

    def __post_init__(self) -> None:
        if self.kind == "ilu":  # A is symmetric, so its incomplete LU factors are its incomplete Cholesky ones
            self.kind = "icc"
        self.pc = self._new_pc()
        self._tuned = any(option.startswith(("pc_", "mg_")) for option in user_options())  # so GAMG is theirs alone
        self.icc_shift = 0.0  # the δ that the last set-up needed, from which the next one starts
        self.description = self.kind
        self.cost = USUAL_COST  # of a set-up, in solves
        self.memory = 0.0  # of a factor, in bytes on the fullest rank
        self._copy: PETSc.Mat | None = None  # that is factored: A + δ·diag(A) for ICC, or a triangle for CHOLMOD
        # A for the iterations' products. Memory traffic limits their speed, and one triangle in blocks halves it.
        self.operator = self.A if self.is_factor or self.for_blocks else PETSc.Mat()
        self.cycle: Cycle | None = None

    def _new_pc(self) -> PETSc.PC:
        pc = PETSc.PC().create(self.A.comm)
        pc.setOptionsPrefix(PREFIX)
        return pc

    @property
    def is_factor(self) -> bool:
        return self.kind in ("cholesky", "lu")

    def set_up(self, memory: float) -> None:
        """Build the PC, within `memory` bytes a rank if it is a factor. A second call reuses the symbolic part.

        Collective.
        """
        if self.operator is not self.A:
            self.A.convert("sbaij", self.operator)
        with blaming_options(), defaults(PRESETS.get(self.kind, {})):
            try:
                if self.kind == "cholesky":
                    self._factor(memory)
                elif self.kind == "amg":
                    with defaults(multigrid.ON_ONE_RANK if self.system.comm.size == 1 else {}, prefix=None):
                        self._multigrid()
                elif self.kind == "icc":
                    self._incomplete_cholesky()
                else:
                    self._build()
            except PETSc.Error as error:
                if error.ierr in (NOT_SUPPORTED, UNKNOWN_TYPE, NO_FACTOR):
                    raise InputError(
                        f"this PETSc has no preconditioner {self.kind} for these options and ranks"
                    ) from None
                if error.ierr == ZERO_PIVOT:
                    raise NotDefinite from None
                raise

    def destroy(self) -> None:
        if crashing(self.system.comm):
            return
        self.pc.destroy()
        if self._copy:
            self._copy.destroy()
        if self.cycle:
            self.cycle.release()
        if self.operator is not self.A:
            self.operator.destroy()

    def _build(self, P: PETSc.Mat | None = None) -> None:
        """Set the PC up as its options say, from P if that is given and otherwise from A."""
        self.pc.setOperators(self.operator, P or self.A)
        self.pc.setFromOptions()
        self.pc.setUp()
        self.pc.setUpOnBlocks()

    def _factor(self, memory: float) -> None:
        comm, entries = self.system.comm, self.A.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if comm.size > 1 and not mumps.available() and "pc_factor_mat_solver_type" not in user_options():
            raise NoMumps("this PETSc has no MUMPS, which a factorisation on several ranks needs")
        if ANALYSIS_BYTES_PER_ENTRY * entries > mumps.memory_for_analysis(memory, comm.size):
            raise DoesNotFit.within(memory)
        options = self._factor_options(memory)
        with defaults(options):
            self._build(self._upper_triangle() if options["pc_factor_mat_solver_type"] == "cholmod" else None)
        package, failed = self.pc.getFactorSolverType(), bool(self.pc.getFailedReason())
        self.description = f"Cholesky ({package.upper()})"
        if package == "mumps":
            factor = self.pc.getFactorMatrix()
            self._measure_mumps(factor, memory)
            # MUMPS does not count a negative pivot as a failure.
            failed = failed or (self.definite and factor.getMumpsInfog(mumps.NEGATIVE_PIVOTS) > 0)
        if comm.allreduce(failed):
            raise NotDefinite

    def _upper_triangle(self) -> PETSc.Mat:
        """A as CHOLMOD reads it. From any other form PETSc makes a copy, which it leaks if A is indefinite."""
        block_size = self.A.getBlockSize()
        self.A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.A.setBlockSize(1)
        self._copy = self.A.convert("sbaij", self._copy or PETSc.Mat())
        self.A.setBlockSize(block_size)
        return self._copy

    def _factor_package(self, memory: float) -> str:
        if self.system.comm.size > 1 or not self.definite:
            return "mumps"
        n = self.system.n
        if n <= CHOLMOD_ROWS and memory > DENSE_BYTES_PER_ENTRY * n**2 and PETSc.Sys.hasExternalPackage("cholmod"):
            return "cholmod"
        return "mumps" if mumps.available() else "petsc"

    def _factor_options(self, memory: float) -> Options:
        options: Options = {
            "pc_factor_mat_solver_type": self._factor_package(memory),
            f"mat_mumps_icntl_{mumps.ORDERING}": mumps.METIS,
            f"mat_mumps_icntl_{mumps.MEMORY_LIMIT_MB}": mumps.limit_mb(memory),
            "mat_cholmod_factor": "SUPERNODAL",  # LLᵀ, which stops at a negative pivot
            "mat_cholmod_print": 0,
        }
        if not self.definite:
            options[f"mat_mumps_icntl_{mumps.NO_SCALAPACK}"] = 1
        if (block_size := self.A.getBlockSize()) > 1:
            options[f"mat_mumps_icntl_{mumps.BLOCK_SIZE}"] = -block_size
        return options

    def _measure_mumps(self, factor: PETSc.Mat, memory: float) -> None:
        """Take `memory` and `cost` from what MUMPS reports. Raises DoesNotFit if it has run out of memory."""
        self.memory = mumps.estimated_bytes(factor)
        if mumps.ran_out_of_memory(factor):
            raise DoesNotFit(
                f"a factorisation needs {self.memory / MB:,.0f} MB a rank, and {memory / MB:,.0f} MB are free"
            )
        solve_flops = SOLVE_FLOPS_PER_ENTRY * max(mumps.factor_entries(factor), 1)
        self.cost = factor.getMumpsRinfog(mumps.FACTORISATION_FLOPS) / (FACTORISATION_SPEEDUP * solve_flops)

    def _multigrid(self) -> None:
        system = self.system
        self.description = "AMG" if system.rigid_vectors is None else "AMG with rigid-body vectors"
        by_kernel = self.for_blocks and KERNEL is not None and not self._tuned
        multigrid.set_near_null_space(system, self.A, system.rigid_vectors)
        if self._tuned or not (corners := corner_interpolation(system)):
            with defaults(multigrid.FOR_THE_CYCLE if by_kernel else {}):
                self._build()
        else:
            self.description += ", beneath the corner nodes"
            self.pc.destroy()
            self.pc = self._new_pc()
            self.pc.setOperators(self.operator, self.A)
            with defaults(multigrid.corner_options(system, corners[1], PRESETS["amg"], by_kernel=by_kernel)):
                multigrid.from_corners(system, self.pc, *corners)
        if by_kernel:
            self.cycle = Cycle(system.comm, self.pc)
            self.pc.destroy()
            give_back()
            self.pc = PETSc.PC().createPython(self.cycle, comm=self.A.comm)
            self.pc.setOperators(self.A)

    def _incomplete_cholesky(self) -> None:
        """Factor A + δ·diag(A), which is δI added after scaling to a unit diagonal, with the least δ that works."""
        self._copy = self._copy or self.A.duplicate()
        for delta in ICC_SHIFTS[ICC_SHIFTS.index(self.icc_shift) :]:
            self.A.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            raise_diagonal(self._copy, delta)
            self._build(self._copy)
            if self.system.comm.allreduce(all(map(_definite, self.pc.getASMSubKSP())), op=MPI.LAND):
                self.description, self.icc_shift = f"ASM with ICC blocks, shifted by {delta:g}", delta
                return
            self.pc.destroy()  # it would remember a zero pivot
            self.pc = self._new_pc()
        raise SolveError("no shift makes the incomplete Cholesky factors definite. Try --pc amg or --pc cholesky")


def raise_diagonal(A: PETSc.Mat, delta: float) -> None:
    """A ← A + δ·diag(A)."""
    diagonal = A.getDiagonal()
    diagonal.scale(1 + delta)
    A.setDiagonal(diagonal)
    diagonal.destroy()


def _definite(block: PETSc.KSP) -> bool:
    """Whether the factor of one Schwarz block exists, and is positive definite where it is an incomplete Cholesky."""
    pc = block.getPC()
    if pc.getFailedReason():
        return False
    if pc.getType() != "icc":
        return True
    factor = pc.getFactorMatrix()
    negative, zero, positive = factor.getInertia()
    return bool(negative == zero == 0 and positive == factor.getSize()[0])
