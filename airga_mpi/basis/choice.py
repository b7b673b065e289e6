"""The solver that the settings ask for; or, under `auto`, the one that is predicted to be faster and that fits."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from petsc4py import PETSc

from ..errors import SolveError
from ..full_model.repartition import repartitioned
from ..full_model.system import System
from ..notes import Note
from ..options import Settings
from ..parallel.block_matrix import KERNEL
from ..parallel.ranks import total
from ..parallel.tall import multiply, random_block
from ..parallel.usage import Clock
from ..solvers.corners import positions
from ..solvers.pencil import PencilSolver
from ..solvers.preconditioners import DoesNotFit, chosen_by_options, user_options
from ..solvers.spectrum import TooSlow
from .slicing import modes_beneath
from .steering import needs_lift

SMALL = 30_000  # unknowns. A factorisation of fewer takes a few seconds at most
CLEARLY = 2  # multigrid that has been set up is given up only for a factorisation that is so many times as fast
NO_KERNEL = "The compiled kernel is missing, so PETSc's slower products are used. Install again with a C compiler."

CUTS = (-0.8, 0, 0.8)  # in standard deviations along an axis
CUT_SEED = 61
# Nested dissection of n rows with a separator of s rows takes so many times n·s^1.5 flops, and n·s^0.5 entries.
FLOPS, FILL = 20, 18
FACTOR_PER_ENTRY, PER_FLOP, SOLVES_PER_FILL_AND_MODE = 550, 0.05, 3
BLOCK_PER_ENTRY, STEP_PER_ENTRY, STEP_PER_ENTRY_AND_CYCLE = 600, 40, 4
BLOCK_WITH_CUT = 1.3  # its basis needs more climbs along the cut
FIRST_STEPS, MODES_PER_STEP = 6, 5
FACTOR_SCALING, BLOCK_SCALING = 0.6, 0.85  # the power of the number of ranks by which each gets faster
USUAL_MODES, USUAL_CYCLES = 20, 12  # beneath the band's top; and for the probe's solve


@dataclass(frozen=True)
class Prediction:
    """How long a reduction would take with a factorisation, and with block multigrid. Only their ratio is used.

    The times are in nanoseconds on one core, fitted to solid meshes of 17,000 to 400,000 unknowns. They are good to a
    factor of about two, which is enough: near the crossover the choice matters little.
    """

    n: int
    entries: float  # of K
    separator: float  # the rows in the smallest cross-section
    ranks: int
    has_cut: bool = False  # as modal damping has

    @classmethod
    def of(cls, system: System) -> Self | None:
        """None without the nodes' positions, where multigrid is poor in any case. Collective."""
        if (xyz := positions(system)) is None:
            return None
        comm, xyz = system.comm, np.nan_to_num(xyz)
        xyz -= total(comm, xyz.sum(axis=0)) / system.n
        variances, axes = comm.bcast(np.linalg.eigh(total(comm, xyz.T @ xyz) / system.n))
        beyond = np.hstack([xyz @ axes > cut * np.sqrt(abs(variances)) for cut in CUTS])
        touched = multiply(system.K, beyond * random_block(system.rows, 1, CUT_SEED)) != 0
        sections = total(comm, (touched & ~beyond).sum(axis=0)).reshape(len(CUTS), 3).mean(axis=0)
        entries = system.K.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        return cls(system.n, entries, float(sections.min()), comm.size, system.laws.has_cut)

    def factor(self, modes: float = USUAL_MODES) -> float:
        flops, fill = FLOPS * self.n * self.separator**1.5, FILL * self.n * self.separator**0.5
        solves = SOLVES_PER_FILL_AND_MODE * fill * max(modes, USUAL_MODES)
        return (FACTOR_PER_ENTRY * self.entries + PER_FLOP * flops + solves) / self.ranks**FACTOR_SCALING

    def block(self, modes: float = USUAL_MODES, cycles: float = USUAL_CYCLES) -> float:
        """A step's products with the basis grow with the modes too."""
        step = STEP_PER_ENTRY * max(modes / USUAL_MODES, 1) + STEP_PER_ENTRY_AND_CYCLE * cycles
        steps = FIRST_STEPS + modes / MODES_PER_STEP
        alone = (BLOCK_PER_ENTRY + steps * step) * self.entries * (BLOCK_WITH_CUT if self.has_cut else 1)
        return alone / self.ranks**BLOCK_SCALING

    def cycles_to_take(self, times: float) -> int:
        """The probe's cycles at which multigrid takes so many times as long as a factorisation."""
        each = self.block(cycles=1) - self.block(cycles=0)
        return int((times * self.factor() - self.block(cycles=0)) / each) + 1


class Opened(NamedTuple):
    pencil: PencilSolver  # its system may have its rows moved
    notes: list[Note]
    reason: str | None = None  # why `auto` chose it


def open_solver(
    system: System,
    settings: Settings,
    set_up: Callable[[PencilSolver], object],
    owner: ExitStack,
    clock: Clock | None = None,
    *,
    moving_rows: bool = True,
    reducing: bool = False,
) -> Opened:
    """A solver on which `set_up` has succeeded. Only for `reducing` may it be the block solver.

    Collective. `owner` destroys it.
    """
    unsymmetric = settings.method == "paper" and not system.laws.is_symmetric  # the other method solves with S alone
    usual_ksp, papers_pc = ("fom", "ilu") if unsymmetric else ("rcg", "icc")
    pc = papers_pc if (settings.pc, settings.method) == ("auto", "paper") else settings.pc
    pc = chosen_by_options("cholesky" if settings.solver == "direct" else pc)
    by_ksp = settings.solver if settings.solver not in ("auto", "block") else usual_ksp
    free = reducing and settings.solver == "auto" and pc in ("auto", "amg") and not _asks_for_a_ksp(settings)
    iterative = "block" if free or (reducing and settings.solver == "block") else by_ksp
    clock = clock or Clock()

    def attempt(solver: str, kind: str, racing: Prediction | None = None) -> Opened:
        notes = [Note(NO_KERNEL)] if (solver, kind) == ("block", "amg") and not KERNEL else []
        with ExitStack() as owned:
            with clock("partition"):
                # A factor has its own ordering.
                shared = repartitioned(system) if moving_rows and kind != "cholesky" else system
            if shared is not system:
                owned.callback(shared.destroy)
                notes.append(shared.notes.pop())
            pencil = owned.enter_context(PencilSolver(shared, solver, kind, settings.memory_bytes, clock))
            pencil.most_cycles = racing.cycles_to_take(CLEARLY) if racing else None
            set_up(pencil)
            pencil.most_cycles = None
            if racing:
                _check_pace(pencil, settings, racing)
            owner.push(owned.pop_all())
        return Opened(pencil, notes)

    if pc != "auto" or (iterative == "block" and not free):
        try:
            return attempt(iterative, "amg" if pc == "auto" else pc)
        except DoesNotFit as shortage:
            raise shortage.refusal() from None
    with clock("partition"):
        prediction, reason = _predict(system) if free else (None, None)
    if prediction and settings.stress_map:
        reason = "a stress map costs time for each vector, and multigrid needs several times as many"
    elif prediction and settings.band and needs_lift(system.laws, settings.band):
        reason = "only a factorisation proves the gap of this model's bound"
    elif prediction and prediction.block() < prediction.factor():
        try:
            return attempt("block", "amg", prediction)._replace(reason=reason)
        except TooSlow as slow:
            reason = str(slow)
        except SolveError:
            reason = "multigrid has failed"
    try:
        return attempt(by_ksp, "cholesky")._replace(reason=reason)
    except DoesNotFit as shortage:
        note = Note(f"The preconditioner is AMG, since {shortage}.")
    opened = attempt(iterative, "amg")
    return Opened(opened.pencil, [note, *opened.notes])


def _asks_for_a_ksp(settings: Settings) -> bool:
    several_points = len(settings.points or ()) > 1
    return bool(
        settings.method == "paper" or settings.stability or settings.solver_tol or several_points or user_options()
    )


def _predict(system: System) -> tuple[Prediction | None, str]:
    """If multigrid may be the faster; and the reason for the choice that follows."""
    if system.n < SMALL:
        return None, "the model is small"
    if not KERNEL:
        return None, "multigrid's compiled kernel is missing"
    if not (prediction := Prediction.of(system)):
        return None, "multigrid needs a solid's coordinates"
    ratio = prediction.factor() / prediction.block()
    other = "a factorisation" if ratio > 1 else "multigrid"
    return prediction, f"{other} is predicted to take {max(ratio, 1 / ratio):.2g} times as long"


def _check_pace(pencil: PencilSolver, settings: Settings, prediction: Prediction) -> None:
    """Raise TooSlow if the probe's convergence, or the number of modes, speaks for a factorisation after all."""
    assert settings.band
    shift = pencil.first_shift
    cycles, modes = pencil.spectrum(shift).cycles, modes_beneath(pencil, shift, settings.band[1])
    if prediction.block(modes, cycles) > CLEARLY * prediction.factor(modes):
        raise TooSlow(f"multigrid would be slow to find the {round(modes, -1):,.0f} or so modes beneath the band's top")
