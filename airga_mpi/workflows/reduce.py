"""From a system to a result: `airga_mpi.reduce`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields, replace
from typing import Any, Self

import numpy as np

from ..distributed.ranks import Reductions, on_root, total
from ..distributed.slabs import largest
from ..distributed.tall import diagonal_of
from ..distributed.usage import Clock, peak_memory_mb
from ..errors import InputError
from ..reduced.certificate import Certificate
from ..reduced.frequencies import confirmed_frequencies
from ..reduced.model import ReducedModel
from ..reduced.remarks import digits_warning, drag_warning, input_uncertainty, near_zero_warning
from ..reduced.result import FORMAT_VERSION, strict
from ..reduced.verdict import Verdict, judge
from ..reduction.bounded import Bounded
from ..reduction.choice import open_solver
from ..reduction.paper import Moment, Outer, Paper
from ..reduction.residuals import certify
from ..reduction.rigid_modes import repair_rigid_modes
from ..reduction.settings import Settings
from ..reduction.steering import Assessment, Goal
from ..solvers.pencil import PencilSolver
from ..system.fingerprint import fingerprint, versions
from ..system.system import System
from .result import Result

PAPER_ADVICE = "the paper's method does not aim at it. Raise --max-order, or use --method bounded"
SIZES = (1e-60, 1e60)  # of a port's or a matrix's largest entry. Beyond them the bound's squares leave a double's range


def reduce(system: System, band: Sequence[float] | None = None, tol: float = 1e-4, **options: Any) -> Result:
    """Reduce `system` so that its error over `band`, in Hz, is provably within `tol`.

    Collective. `options` are the fields of `Settings`, which are the command line's flags. Every rank gets the same
    result, with `met=False` if the tolerance is missed, or the same InputError.
    """
    if unknown := sorted(set(options) - {field.name for field in fields(Settings)}):
        raise InputError(f"unknown option {unknown[0]}")
    with Reduction(system, Settings(band=band, tol=tol, **options)) as run:  # type: ignore[arg-type]
        for _ in run:
            pass
        return run.result()


def _check_sizes(system: System) -> None:
    tops = {f"{name}'s diagonal": largest(system.comm, diagonal_of(getattr(system, name))) for name in "KM"}
    for ports, names in ((system.B, system.input_names), (system.Ct, system.output_names)):
        local = abs(ports).max(axis=0).toarray().ravel() if ports.shape[0] else np.zeros(len(names))
        tops |= {f"the port {name}": top for name, top in zip(names, system.comm.allreduce(local, op=np.maximum))}
    for name, top in tops.items():
        if top and not SIZES[0] <= top <= SIZES[1]:
            raise InputError(f"{name} is of size {top:.3g}, outside {SIZES[0]:g} to {SIZES[1]:g}. Use other units")


class Reduction:
    """One run. Entering it sets up the solver, iterating it takes the steps, and `result` concludes it.

    Collective. `point` is the first expansion point of a run that this one goes on from.
    """

    def __init__(self, system: System, settings: Settings, point: float | None = None) -> None:
        if settings.method == "bounded" and not settings.band:
            raise InputError("--band FMIN FMAX is needed: the frequencies, in Hz, at which the model must be right")
        if not all(total(system.comm, [abs(F).sum() for F in (system.B, system.Ct)])):
            raise InputError("B or C is all zero, so the model has no response")
        _check_sizes(system)
        self.system, self.settings, self.comm, self._point = system, settings, system.comm, point
        self.clock, self._owned = Clock(), ExitStack()
        self._started, self._reductions = time.perf_counter(), Reductions.count
        self.history: list[dict[str, Any]] = []  # one entry for each outer iteration
        self.stability: list[dict[str, Any]] = []
        self.lift: np.ndarray  # the saved model's mode shapes, in the basis's leading columns
        self.earlier: dict[str, int] | None = None  # the counts of the run that this one goes on from
        self._survey: Any = None

    def __enter__(self) -> Self:
        repair_rigid_modes(self.system, self.settings)
        self.pencil, self.notes = open_solver(self.system, self.settings, self._start, self._owned, self.clock)
        self.system = self.pencil.system
        return self

    def __exit__(self, *_: object) -> None:
        self._owned.close()

    def _start(self, pencil: PencilSolver) -> None:
        settings, system = self.settings, pencil.system
        self.driver: Bounded | Paper
        if settings.method == "bounded":
            self.driver = Bounded(system, pencil, settings, self._point)
            first = self.driver.point
        else:
            self.driver = Paper(system, pencil, settings)
            first = self._point or self.driver.points[0]
        shifted = pencil.at(system.laws.shift_at(first))
        self.preconditioner, self.solver = shifted.preconditioner.description, shifted.description

    def __iter__(self) -> Iterator[Assessment | Moment | Outer]:
        for state in self.driver:
            iterations = {"iterations": self.pencil.counts.iterations}
            if isinstance(state, Assessment):
                size = {"basis_size": state.size, "bound": state.bound, "worst_hz": state.f_hz}
                if not self.history or self.history[-1]["basis_size"] != state.size:
                    self.history.append(size | iterations)
            elif isinstance(state, Outer) and isinstance(self.driver, Paper):
                self.history.append(asdict(state) | {"basis_size": state.rank} | iterations)
                self._diagnose([state.rank])
            yield state

    def _diagnose(self, sizes: list[int]) -> None:
        if self.settings.stability:
            from ..stability.diagnostics import diagnose
            from ..stability.survey import survey

            arnoldi = self.driver.arnoldi
            with self.clock("stability"):
                lowest = min(step.point for step in arnoldi.steps)
                self._survey = self._survey or survey(self.system, self.settings, lowest)
                self.stability += diagnose(arnoldi, sizes, self._survey, whole_blocks=self.settings.method == "paper")

    def _conclude(self) -> tuple[Certificate | None, Verdict]:
        driver, settings, basis = self.driver, self.settings, self.driver.arnoldi.basis
        if not (band := settings.band):
            modes, self.lift, rigid = on_root(self.comm, basis.normal_modes)
            return None, Verdict(modes, self.lift, int(rigid.sum()))
        if isinstance(driver, Bounded):
            self._diagnose([entry["basis_size"] for entry in self.history])
            certificate, shapes = driver.certified.certificate, driver.certified.shapes
            limit = driver.advice
        else:
            with self.clock("bound"):
                goal = Goal(band, settings.tol, self.system.laws, two_sided=True)
                certified = certify(driver.arnoldi, driver.sweep.point, driver.sweep.tol, goal)
            certificate, shapes = certified.certificate, certified.shapes
            limit = PAPER_ADVICE
        shrink = isinstance(driver, Bounded)
        with self.clock("compress"):
            verdict = on_root(
                self.comm,
                lambda: judge(
                    certificate,
                    band,
                    settings.tol,
                    max_order=settings.max_order,
                    shrink=shrink,
                    limit=limit,
                ),
            )
        self.lift = shapes @ verdict.shapes
        return certificate, verdict

    def _findings(self, certificate: Certificate | None, verdict: Verdict) -> dict[str, Any]:
        """What the certificate shows of the structure's modes and of K's digits."""
        system, modes = self.system, verdict.modes
        if not (certificate and verdict.band):
            known = min(verdict.rigid, system.repaired_modes)
            counts = {"known_rigid_modes": known, "near_zero_modes": verdict.rigid - known}
            return counts | {"confirmed_frequencies_hz": [], "input_uncertainty": None, "notes": []}
        near_zero, low = int(certificate.near_zero.sum()), int(certificate.low.sum())
        uncertainty, notes = None, drag_warning(modes.laws, low - near_zero or verdict.rigid)
        if near_zero:
            squares = (certificate.modes.stiffness / certificate.modes.mass)[certificate.near_zero]
            notes.append(near_zero_warning(np.sqrt(abs(squares)) / (2 * np.pi), low - near_zero))
        if modes.laws.damped:
            uncertainty, f_hz = input_uncertainty(certificate, verdict.band, system.digits)
            notes += digits_warning(uncertainty, f_hz, system.digits, self.settings.tol)
        return {
            "known_rigid_modes": low - near_zero,
            "near_zero_modes": near_zero,
            "confirmed_frequencies_hz": confirmed_frequencies(certificate, verdict.band[1]),
            "input_uncertainty": uncertainty,
            "notes": notes,
        }

    def result(self) -> Result:
        driver, system, settings, counts = self.driver, self.system, self.settings, self.pencil.counts
        certificate, verdict = self._conclude()
        notes = self.notes + self.pencil.notes
        if settings.band and verdict.band and not settings.band[0]:
            notes.append(f"There is no bound at 0 Hz, so the band starts at {verdict.band[0]:.4g} Hz.")
        if counts.solves_at_rounding_level and (settings.solver_tol or settings.method == "paper"):
            notes.append(f"{counts.solves_at_rounding_level} solves stopped at rounding level, above their tolerance.")
        if isinstance(driver, Paper):
            if driver.history[-1].band_limited:
                notes.append(
                    "The H2 norm over all frequencies is infinite, so the stopping tests took it over the band."
                )
            if not driver.converged:
                unsettled = f"the outer loop did not converge in {len(driver.history)} iterations"
                notes.append(f"The model still changes: {unsettled}.")
                if not certificate:
                    verdict = replace(verdict, reason=f"{unsettled}. Raise --max-outer, --max-order or --outer-tol")
        model = ReducedModel.from_modes(verdict.modes, system.input_names, system.output_names)
        frequencies, steps = model.eigenfrequencies_hz, driver.arnoldi.steps
        found = on_root(self.comm, lambda: self._findings(certificate, verdict))
        notes += found.pop("notes")
        seconds = time.perf_counter() - self._started + system.check_seconds
        record = {
            "format_version": FORMAT_VERSION,
            "met": verdict.reason is None if certificate else None,
            "error_bound": verdict.bound,
            "error_estimate": verdict.estimate,
            "reason": verdict.reason,
            "converged": driver.converged if isinstance(driver, Paper) else driver.limit is None,
            "n": system.n,
            "order": model.order,
            "basis_size": len(self.lift),
            "ranks": self.comm.size,
            "band_hz": verdict.band,
            "eigenfrequencies_hz": frequencies[frequencies <= (verdict.band[1] if verdict.band else np.inf)],
            "rigid_body_modes": verdict.rigid,
            "repaired_rigid_modes": system.repaired_modes,
            **found,
            "alpha": system.alpha,
            "beta": system.beta,
            "points": list(dict.fromkeys(step.point for step in steps)),
            "solves": [{"point": step.point, "parent": step.parent, "basis_size": len(step.block)} for step in steps],
            "history": self.history,
            "preconditioner": self.preconditioner,
            "repairs": system.notes,
            "notes": notes,
            "seconds": {"read": 0.0, "reduce": seconds, "total": seconds},
            "phase_seconds": {"checks": system.check_seconds} | self.clock.seconds,
            "counts": asdict(counts) | {"reductions": Reductions.count - self._reductions},
            "resumed_after": self.earlier,
            "peak_memory_mb": self.comm.allgather(peak_memory_mb()),
            "settings": asdict(settings),
            "fingerprint": fingerprint(system),
            "versions": versions(),
        }
        if settings.stability:
            record["stability"] = self.stability
        return Result(model, certificate, self.comm.bcast(strict(record)))
