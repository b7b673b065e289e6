"""The preconditioners, each a set of PETSc options that the user's own `-airga_...` options override."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..distributed.ranks import crashing
from ..distributed.tall import orthonormal
from ..errors import InputError, SolveError
from ..system.system import System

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
    "spai": {"pc_type": "hypre", "pc_hypre_type": "parasails", "pc_hypre_parasails_sym": "SPD"},
    "none": {"pc_type": "none"},
}
ICC_SHIFTS = (0, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100)
CHOLMOD_ROWS = 20_000  # up to here its faster solves outweigh its slower factorisation
OUT_OF_MEMORY = {-5, -7, -8, -9, -11, -13, -14, -17, -19, -20, -51}  # MUMPS's INFOG(1)
NOT_SUPPORTED, ZERO_PIVOT, UNKNOWN_TYPE, NO_FACTOR = 56, 81, 86, 92  # PETSc's error codes


class DoesNotFit(InputError):
    """The factorisation needs more memory than is free."""

    def refusal(self) -> InputError:
        """For the user, once there is nothing to fall back on."""
        return InputError(f"{self}. Use more nodes, or an iterative solver with --pc amg")


class NotDefinite(InputError):
    """K + μM has turned out not to be positive definite."""

    def __init__(self, cause: str = "") -> None:
        super().__init__(cause or "K or M is indefinite: the method needs both to be positive semidefinite")
        self.explained = bool(cause)


@contextmanager
def defaults(options: Options) -> Iterator[None]:
    """Put options under the prefix for a while, wherever the user has not set them."""
    database = PETSc.Options(PREFIX)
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
    """Where the user has given the solver options, take PETSc's refusal for bad input."""
    given = [f"-{name}" for name in PETSc.Options().getAll() if name.startswith(PREFIX)]
    try:
        yield
    except PETSc.Error as error:
        if not given:
            raise
        reason = str(error).splitlines()[-1].partition("] ")[2].strip()
        raise InputError(f"PETSc refuses {', '.join(given)}, on this many ranks: {reason}") from None


def chosen_by_options(kind: str) -> str:
    """`kind`, or what `-airga_pc_type` puts in its place."""
    wanted = PETSc.Options(PREFIX).getString("pc_type", "")
    if not wanted or wanted == PRESETS.get(kind, {}).get("pc_type"):
        return kind
    return {"gamg": "amg", "asm": "icc", "icc": "PETSc's icc"}.get(wanted, wanted)


@dataclass
class Preconditioner:
    """A PC for the matrix A, which may change its values between set-ups. Owns the PC, not A."""

    system: System
    A: PETSc.Mat
    kind: str

    def __post_init__(self) -> None:
        self.pc = self._new_pc()
        self._delta = 0.0  # the last shift that ICC needed
        self.description = self.kind
        self.cost = 2.0  # of a set-up, in solves
        self.memory = 0.0  # of a factor, in bytes on the fullest rank
        self._shifted: PETSc.Mat | None = None
        # For the iterations' products. They are bound by memory traffic, which one triangle in blocks halves.
        self.operator = self.A if self.is_factor else PETSc.Mat()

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
        builders = {"cholesky": lambda: self._factor(memory), "amg": self._multigrid, "icc": self._schwarz}
        if not self.is_factor:
            self.A.convert("sbaij", self.operator)
        with blaming_options(), defaults(PRESETS.get(self.kind, {})):
            try:
                builders.get(self.kind, self._build)()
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
        if self._shifted:
            self._shifted.destroy()
        if not self.is_factor:
            self.operator.destroy()

    def _build(self, P: PETSc.Mat | None = None) -> None:
        self.pc.setOperators(self.operator, P or self.A)
        self.pc.setFromOptions()
        self.pc.setUp()
        self.pc.setUpOnBlocks()

    def _factor(self, memory: float) -> None:
        comm, entries = self.system.comm, self.A.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if 16 * entries > memory * min(comm.size, 16):  # the analysis alone gathers the whole graph on rank 0
            raise DoesNotFit(f"a factorisation needs more than the {memory / 2**20:,.0f} MB a rank that are free")
        package = "mumps" if PETSc.Sys.hasExternalPackage("mumps") or comm.size > 1 else "petsc"
        roomy = memory > 8 * self.system.n**2
        if comm.size == 1 and self.system.n <= CHOLMOD_ROWS and roomy and PETSc.Sys.hasExternalPackage("cholmod"):
            package = "cholmod"
        options: Options = {
            "pc_factor_mat_solver_type": package,
            "mat_mumps_icntl_7": 5,  # METIS
            "mat_mumps_icntl_23": int(min(max(memory / 2**20, 1), 2**30)),
            "mat_cholmod_factor": "SUPERNODAL",  # LLᵀ, which stops at a negative pivot
            "mat_cholmod_print": 0,
        }
        if (block := self.A.getBlockSize()) > 1:
            options["mat_mumps_icntl_15"] = -block
        with defaults(options):
            self._build()
        package, failed = self.pc.getFactorSolverType(), bool(self.pc.getFailedReason())
        self.description = f"Cholesky ({package.upper()})"
        if package == "mumps":
            F = self.pc.getFactorMatrix()
            self.memory = 1e6 * F.getMumpsInfog(16)
            if F.getMumpsInfog(1) in OUT_OF_MEMORY:
                raise DoesNotFit(
                    f"a factorisation needs {self.memory / 2**20:,.0f} MB a rank, and {memory / 2**20:,.0f} MB are free"
                )
            failed = failed or F.getMumpsInfog(12) > 0  # negative pivots raise nothing
            stored = F.getMumpsInfog(29)
            # A factorisation's flops are some 20 times as fast as a solve's, of which there are 4 for each entry.
            self.cost = F.getMumpsRinfog(3) / (80 * max(stored, -1e6 * stored, 1))
        if comm.allreduce(failed):
            raise NotDefinite

    def _multigrid(self) -> None:
        self.description = "AMG"
        if self.system.rigid_vectors is not None:
            self.description += " with rigid-body vectors"
            vectors = []
            for column in orthonormal(self.system.comm, self.system.rigid_vectors).T:
                vectors.append(self.A.createVecRight())
                vectors[-1].array[:] = column
            space = PETSc.NullSpace().create(vectors=vectors, comm=self.A.comm)
            self.A.setNearNullSpace(space)
            for owned in (space, *vectors):
                owned.destroy()
        elif (space := self.system.K.getNearNullSpace()).handle:
            self.A.setNearNullSpace(space)
        self._build()

    def _schwarz(self) -> None:
        """Factor A + δ·diag(A), which is δI added after scaling to a unit diagonal, with the least δ that works."""
        self._shifted = self._shifted or self.A.duplicate()
        for delta in ICC_SHIFTS[ICC_SHIFTS.index(self._delta) :]:
            self.A.copy(self._shifted, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            diagonal = self.A.getDiagonal()
            diagonal.scale(1 + delta)
            self._shifted.setDiagonal(diagonal)
            diagonal.destroy()
            self._build(self._shifted)
            if self.system.comm.allreduce(all(map(_definite, self.pc.getASMSubKSP())), op=MPI.LAND):
                self.description, self._delta = f"ASM with ICC blocks, shifted by {delta:g}", delta
                return
            self.pc.destroy()  # it would remember a zero pivot
            self.pc = self._new_pc()
        raise SolveError("no shift makes the incomplete Cholesky factors definite. Try --pc amg or --pc cholesky")


def _definite(block: PETSc.KSP) -> bool:
    pc = block.getPC()
    if pc.getType() != "icc" or pc.getFailedReason():
        return not pc.getFailedReason()
    F = pc.getFactorMatrix()
    return bool(np.array_equal(F.getInertia(), (0, 0, F.getSize()[0])))
