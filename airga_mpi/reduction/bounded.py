"""`--method bounded`: block rational Arnoldi until the error bound meets the tolerance."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..distributed.ranks import on_root
from ..distributed.tall import combine
from ..errors import SolveError
from ..reduced.final_model import final_model
from ..reduced.sampling import grid
from ..solvers.pencil import PencilSolver
from ..solvers.preconditioners import DoesNotFit, NotDefinite
from ..storage.checkpoint import DriverState
from ..system.system import System
from .arnoldi import Arnoldi, distinct_ports
from .basis import Basis
from .driver import Conclusion
from .lowest import shifts_to_try
from .residuals import Certified, Residuals
from .settings import Settings
from .steering import Assessment, Goal, assess, falling, nearest, next_point

FIRST_POINT = 1 / 3  # of the band's top: the modes up to the top then converge at about the same step
MANY_PORTS, LOPSIDED = 24, 3  # with more ports, of which one side has so many times the other's, that side is left out
FIRST_CHECK, CHECK_GROWTH = (
    60,
    1.5,
)  # basis sizes at which inexact solves' errors are measured. It costs a solve a column
SOLVES_DOMINATE = 10  # the measured excess over the foretold one, from which more moments do not help
COLUMNS_PER_STEP = 40  # with each so many blocks, one more step is taken between two assessments, whose cost is cubic
AT_A_NEW_POINT = 4  # columns, at least
WORTH_A_RESTART = 3  # the factor by which the new point must be lower
LOOSE_SOLVE = 1e-3  # the relative residual of a solve on residuals, and the weakest of their directions that is taken
FEWEST_DIRECTIONS = 8  # of residuals, that may be added at once; or a quarter of the basis
SLACK = 2  # the tail may raise the truncation bound to this multiple of its share
ROUNDING_MATTERS = 0.1  # of the tolerance
PATIENCE = 8  # extensions by residuals in which the bound must halve
FAR_BELOW = 300  # the first point over a frequency at which a lower point may lessen the bound


class Bounded:
    """Iterate to run. The state between two steps is `arnoldi`, from which a later run can go on.

    Collective. The newest block is always one at the first point, which lets the small matrices bound the error of
    the blocks before it. At the end `certified` covers the basis's leading columns.
    """

    def __init__(self, system: System, pencil: PencilSolver, settings: Settings, point: float | None = None) -> None:
        assert settings.band
        self.system, self.pencil, self.settings, self.comm = system, pencil, settings, system.comm
        top = 2 * np.pi * settings.band[1]
        m, q = system.B.shape[1], system.Ct.shape[1]
        targeted = np.full(m + q, True)
        if m + q > MANY_PORTS and max(m, q) > LOPSIDED * min(m, q):
            targeted = (np.arange(m + q) < m) == (m < q)
        self._start_at(point or nearest(settings.points or [FIRST_POINT * top], FIRST_POINT * top), targeted)
        self.goal = Goal(
            settings.band, settings.tol, system.laws.or_light_damping(settings.band[1]), two_sided=bool(targeted.all())
        )
        self.certified: Certified
        self._lowered, self._worst_hz = False, np.inf
        self._utmost = False  # whether the certificate's products are as exact as they can be
        self.limit: str | None = None  # what ended the run early: "max_basis" or "stalled"

    def _start_at(self, point: float, targeted: np.ndarray) -> None:
        shift = self.system.laws.shift_at(point)
        self.pencil.spectrum(shift)  # a bad model is refused here, before the long work
        self.point, self.basis = point, Basis(self.pencil.products, shift)
        self.arnoldi = Arnoldi(self.basis, self.pencil, distinct_ports(self.basis, np.flatnonzero(targeted)))
        self.residuals = Residuals(self.basis, self.pencil, targeted)

    def _restart_lower(self, state: Assessment, *, stuck: bool) -> bool:
        """Start again at a lower point if that will help, unless the user chose the points or it was done before.

        The last bits of a mode's shape leave a residual, whose part in the bound grows with the shift.
        """
        stuck_far_below = stuck and FAR_BELOW * 2 * np.pi * state.f_hz < self.point
        if self.settings.points or self._lowered or not (state.noise > 1 or stuck_far_below):
            return False
        midway = 2 * np.pi * (self.goal.band[0] or state.f_hz) * self.point  # as a shift. Beneath it, solves get poor
        point = np.sqrt(max(midway, shifts_to_try(self.system)[-1].least))
        if point > self.point / WORTH_A_RESTART:
            return False
        self._lowered = True
        try:
            self._start_at(float(point), self.residuals.targeted)
        except (NotDefinite, DoesNotFit, SolveError):  # the solver cannot go so low
            return False
        return True

    def __iter__(self) -> Iterator[Assessment]:
        arnoldi, basis, settings, comm = self.arnoldi, self.basis, self.settings, self.comm
        low, top = self.goal.band
        accuracy = self.goal.accuracy(grid((low or top / 1000, top), np.zeros(0)), basis.shift)
        while len(arnoldi.steps) < 2:
            arnoldi.extend(self.point, settings.solver_tol, accuracy)
        history: list[Assessment] = []
        next_check = 0.0 if settings.solver_tol else FIRST_CHECK
        while not self.extended_by_residuals:
            size = min(len(arnoldi.steps[-2].block), settings.max_basis)
            with self.pencil.clock("bound"):
                history.append(state := on_root(comm, partial(self._assess_head, size)))
            yield state
            if self._restart_lower(state, stuck=state.bound < 1 and not falling(history, 2)):
                yield from self
                return
            if state.excess <= 1 or size in (basis.size, settings.max_basis):
                break
            if size >= next_check and not falling(history, 2) and not self.pencil.at(basis.shift).by_blocks:
                if self._certify(size, sketch=False).excess > SOLVES_DOMINATE * state.excess:
                    break
                next_check = CHECK_GROWTH * size
            used, width = [step.point for step in arnoldi.steps], basis.size - size
            cost = self.pencil.at(basis.shift).preconditioner.cost / width
            point = on_root(comm, partial(next_point, settings.points or [], used, history, cost))
            steps = 1 + size // (COLUMNS_PER_STEP * width)
            if point != self.point:
                arnoldi.retract()
                for _ in range(max(steps, AT_A_NEW_POINT // width)):
                    arnoldi.extend(point, settings.solver_tol, state.accuracy)
                steps = 1
            for _ in range(steps):
                arnoldi.extend(self.point, settings.solver_tol, state.accuracy)
        yield from self._finish()

    @property
    def first_point(self) -> float:
        return self.point

    def saved(self) -> tuple[np.ndarray, DriverState]:
        return self.basis.V, DriverState(self.point, self.arnoldi.steps)

    def restore(self, state: DriverState, read_basis: Callable[[], np.ndarray]) -> str:
        self.basis.adopt(read_basis())
        self.arnoldi.steps += state.steps
        return f"with {self.basis.size} basis vectors"

    def conclude(self) -> Conclusion:
        certificate, goal = self.certified.certificate, self.goal
        compress = partial(
            final_model,
            certificate,
            goal.band,
            goal.tol,
            max_order=self.settings.max_order,
            limit=self.advice,
            rigid_repair=self.certified.rigid_repair,
        )
        with self.pencil.clock("compress"):
            final = on_root(self.comm, compress)
        return Conclusion(certificate, final, self.certified.shapes @ final.shapes, converged=self.limit is None)

    @property
    def extended_by_residuals(self) -> bool:
        return self.basis.size > len(self.arnoldi.steps[-1].block)

    @property
    def advice(self) -> str:
        """Why the basis falls short, if it does, and what to try that is not in use."""
        if self.limit == "max_basis":
            return "the basis reached --max-basis. Raise it, or narrow the band"
        if FAR_BELOW * self._worst_hz < FIRST_POINT * self.goal.band[1]:
            return (
                f"rounding stops the bound from falling near {self._worst_hz:.4g} Hz, far beneath the band's top. "
                "Start the band higher, or give more damping there"
            )
        if self.pencil.at(self.basis.shift).preconditioner.is_factor:
            condition = self.pencil.spectrum(self.basis.shift).condition
            return (
                f"rounding stops the bound from falling: the stiffest rows are {condition:.0e} times as stiff as the "
                "lowest modes. Soften any penalty, or ask for a higher --tol or more damping"
            )
        tighter = ", a lower --solver-tol" if self.settings.solver_tol else ""
        return f"the bound has stopped falling. Try --pc cholesky{tighter} or a higher --tol"

    def _assess_head(self, size: int) -> Assessment:
        head = self.residuals.head(size)[0]
        state = assess(head, self.goal)
        return state if state.excess > 1 else assess(head, self.goal, closely=True)

    def _certify(self, size: int, *, sketch: bool) -> Assessment:
        with self.pencil.clock("bound"):
            self.certified = self.residuals.certify(size, self.goal, sketch=sketch, utmost=self._utmost)
            state = on_root(self.comm, lambda: assess(self.certified.certificate, self.goal, closely=True))
        self._worst_hz = state.f_hz
        if state.rounding > ROUNDING_MATTERS and not self._utmost:
            self._utmost = True
            return self._certify(size, sketch=sketch)
        return state

    def _finish(self) -> Iterator[Assessment]:
        """Measure the tail. While it is too large, add loose solves on the worst true residual."""
        basis, cap = self.basis, self.settings.max_basis
        size = min(basis.size if self.extended_by_residuals else len(self.arnoldi.steps[-2].block), cap)
        if self.pencil.at(basis.shift).by_blocks and self._certify(size, sketch=True).excess <= SLACK:
            return
        excesses: list[float] = []
        while (state := self._certify(size, sketch=False)).excess > SLACK:
            if state.excess <= min(excesses, default=np.inf):
                best = replace(self.certified, tails=np.zeros(0))
            excesses.append(state.excess)
            self._utmost |= len(excesses) > 1 and state.excess > excesses[-2] / 2
            if self._restart_lower(state, stuck=len(excesses) > 2 and state.excess > excesses[-3] / 10):
                yield from self
                return
            stalled = len(excesses) > PATIENCE and min(excesses[-PATIENCE:]) > min(excesses[:-PATIENCE]) / 2
            if stalled and not self.residuals.targeted.all() and size + len(self.residuals.targeted) <= cap:
                # Rounding stops one side's residuals from falling further, so the other side's must fall too.
                self.residuals = Residuals(basis, self.pencil, np.full(len(self.residuals.targeted), True))
                self.goal, excesses = replace(self.goal, two_sided=True), []
                continue
            if size == cap or stalled:
                self.limit = "max_basis" if size == cap else "stalled"
                self.certified = best
                return
            R = self._worst_residuals()
            loosely = LOOSE_SOLVE * self.pencil.at(basis.shift).scaled_norms(R)
            basis.append(self.arnoldi.solve(self.point, R, loosely, scaled=True))
            size = min(basis.size, cap)
            yield state

    def _worst_residuals(self) -> np.ndarray:
        """The leading directions of the true residuals over the band, as a block."""

        def leading() -> np.ndarray:
            certificate = self.certified.certificate.under(self.goal.laws)
            f_hz = grid(certificate.reach(self.goal.band), certificate.modes.poles, (0, -2, 2))
            p, q = self.goal.laws.coefficients(f_hz)
            gains = certificate.modes.gains(f_hz)
            weights = 1 / np.sqrt(certificate.gap(f_hz))
            mixes = []
            for index, port in enumerate(targeted):
                loads = certificate.ports[:, port]
                if loads.any():
                    unit = np.tile(np.arange(len(targeted)) == index, (len(f_hz), 1))
                    mix = np.hstack([unit, -(q - p * certificate.shift)[:, None] * gains * loads])
                    mix *= (weights / np.sqrt(abs(gains @ loads**2)))[:, None]
                    mixes += [mix.real, mix.imag]
            mix = np.vstack(mixes).T
            norms = np.hstack([certificate.port_residual[:, targeted], certificate.mode_residual]) @ mix
            _, values, directions = np.linalg.svd(norms, full_matrices=False)
            return (
                mix
                @ directions[values > LOOSE_SOLVE * values[0]][: max(FEWEST_DIRECTIONS, certificate.modes.order // 4)].T
            )

        targeted = np.flatnonzero(self.residuals.targeted)
        return combine(self.certified.tails, on_root(self.comm, leading))
