"""`airga study`: the paper's experiments, in which inexact runs repeat an exact run's points and choices."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ..basis.rigid_modes import repair_rigid_modes
from ..errors import InputError
from ..files import publish
from ..full_model.system import System
from ..loading.request import Described
from ..loading.spec import Reader
from ..options import Settings
from ..paper.algorithm import Outer, Paper, Sweep, require_rayleigh
from ..paper.perturbation import Frame, Perturbation, closure
from ..parallel.ranks import on_root
from ..reduced_model.modes import Modes
from ..reduced_model.norms import h2_norm
from ..solvers.pencil import PencilSolver
from ..solvers.preconditioners import chosen_by_options
from .destination import own_folder
from .listener import Listener
from .read import read_system, with_defaults

Row = dict[str, float | int | str]
MARK = "study.csv"


def exact_run(system: System, settings: Settings, listener: Listener) -> list[tuple[Outer, Modes]]:
    """Each outer iteration of the exact method, with its model.

    Collective.
    """
    outers = []
    with PencilSolver(system, "direct", "cholesky") as pencil:
        driver = Paper(system, pencil, replace(settings, solver="direct", pc="cholesky", solver_tol=None))
        for state in driver:
            if isinstance(state, Outer):
                listener.say(state.text)
                outers.append((state, on_root(system.comm, driver.sweep.basis.normal_modes)[0]))
    if not driver.converged:
        listener.say(f"Note: the exact run had not converged after {len(outers)} outer iterations.")
    return outers


def inexact_run(system: System, settings: Settings, exact: Sequence[tuple[Outer, Modes]]) -> list[Row]:
    """The figures of each outer iteration, with the solver and tolerance of `settings`.

    Collective.
    """
    comm, rows = system.comm, []
    with PencilSolver(
        system, settings.solver, chosen_by_options("icc" if settings.pc == "auto" else settings.pc)
    ) as pencil:
        for outer, reference in exact:
            # CG and RCG share the set-up, so it stays out of the times.
            shifts = [system.laws.shift_at(point) for point in outer.points]
            pencil.keep(shifts)
            for shift in shifts:
                pencil.at(shift)
            before, started = replace(pencil.counts), time.perf_counter()
            sweep = Sweep(pencil, settings, outer.points, outer.choices)
            for _ in sweep:
                pass
            seconds, counts = comm.bcast(time.perf_counter() - started), pencil.counts
            solves, iterations = counts.solves - before.solves, counts.iterations - before.iterations
            row: Row = {"solver": settings.solver, "solver_tol": sweep.tol, "iteration": outer.number}
            row |= {
                "solves": solves,
                "iterations": iterations,
                "mean_iterations": iterations / solves,
                "seconds": seconds,
            }
            row["solves_at_rounding_level"] = counts.solves_at_rounding_level - before.solves_at_rounding_level
            rows.append(row | _compare(sweep, reference, outer))
    return rows


def _compare(sweep: Sweep, reference: Modes, outer: Outer) -> Row:
    frame, steps = Frame.of(sweep.arnoldi), sweep.arnoldi.steps

    def figures() -> Row:
        band = sweep.settings.band if outer.band_limited else None
        error = h2_norm(reference, sweep.basis.normal_modes()[0], band)
        solved, closed = Perturbation(frame, steps), Perturbation(frame, closure(frame, steps, whole_blocks=True))
        return {
            "h2_error": error,
            "relative_h2_error": error / (h2_norm(reference, band=band) or 1),
            **solved.figures(),
            **solved.cosines(),
            **{f"{name}_closed": value for name, value in closed.figures().items()},
        }

    return on_root(sweep.comm, figures)


def run_study(
    model: Described,
    settings: Settings,
    tols: Sequence[float],
    named: Path | None,
    overwrite: bool,
    listener: Listener,
) -> Path:
    """Run CG and RCG at each solver tolerance, and write the tables and pictures.

    Collective.
    """
    comm, name = MPI.COMM_WORLD, model.name
    if settings.method != "paper" or settings.solver not in ("auto", "rcg") or settings.solver_tol:
        raise InputError("a study runs the paper's method with every solver: give its tolerances with --solver-tols")
    runs = [replace(settings, solver=solver, solver_tol=tol) for tol in dict.fromkeys(tols) for solver in ("cg", "rcg")]
    with own_folder(comm, named, f"{name}-study", replacing=overwrite, marks=(MARK,)) as folder:
        with read_system(model, comm, Reader(listener.say, progress=listener.progress)) as system:
            assert system.origin
            require_rayleigh(system, "--method paper" if system.laws.is_symmetric else "airga study")
            repair_rigid_modes(system, settings)
            for line in [*system.origin.description, *(note.shown for note in system.notes)]:
                listener.say(line)
            exact, rows = exact_run(system, with_defaults(settings, system.origin), listener), []
            for run in runs:
                listener.progress(f"{run.solver.upper()} to {run.solver_tol:g}")
                rows += inexact_run(system, run, exact)

        def write() -> list[str]:
            from ..report.study import study_files, study_summary

            publish(folder, study_files(name, rows))
            return study_summary(rows)

        for line in on_root(comm, write):
            listener.say(line)
    return folder
