"""`--method bounded`: grow a basis until the error bound meets the tolerance.

`Bounded` holds the basis and has the one loop, over a `Strategy`. The first strategy (moments.py, greedy.py or
block.py) goes by what small matrices foretell. It hands over to finish.py's, which measures the true residuals.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..bounds.certificate import BoundData
from ..errors import SolveError
from ..laws import Laws
from ..notes import Note
from ..options import Settings
from ..parallel.cores import on_lent_cores
from ..parallel.memory import give_back
from ..parallel.ranks import on_root
from ..parallel.tall import column_dots
from ..reduced_model.sampling import Band
from ..solvers.pencil import PencilSolver
from ..solvers.preconditioners import DoesNotFit, NotDefinite
from .arnoldi import Arnoldi, distinct_ports, random_loads
from .basis import Basis, affordable_columns
from .directions import worst_residuals
from .driver import Conclusion, bounded_model
from .lowest import shifts_to_try
from .measuring.other_ports import filtered_noise
from .measuring.residuals import Certified, Residuals
from .state import DriverState
from .steering import Assessment, Goal, assess

FIRST_POINT = 1 / 3  # of the band's top: the modes up to the top then converge at about the same step
LOPSIDED = 3  # of many ports, a side with so many times the other's is left out
VERY_MANY = 100  # ports that are left out. They are then bounded together, if the model has two terms and no parts
HELPERS = 6  # random loads, which then find the modes that the other side does not drive: up to six rigid ones
WORTH_A_RESTART = 3  # the factor by which the new point must be lower
LOOSE_SOLVE = 1e-3  # the relative residual of a solve on residuals, and the weakest of their directions that is taken
ROUNDING_MATTERS = 0.1  # of the tolerance
FAR_BELOW = 300  # the first point over a frequency at which a lower point may lessen the bound


def nearest(points: Sequence[float], frequency: float) -> float:
    return min(points, key=lambda point: abs(np.log(point / frequency)))


class Strategy(ABC):
    """One way to grow a run's basis. Its methods are collective."""

    FORETELLS = True  # whether `evaluate` only foretells the bound, or measures it
    MANY_PORTS = 24  # from which the basis may be built for one side alone
    KEEPS_STEPS = False  # whether the columns stay those of the Arnoldi steps, so that these can go on
    SKETCHED = False  # whether the basis is to keep sketches of its products
    BASIS = Basis

    def __init__(self, run: "Bounded") -> None:
        self.run, self.system, self.pencil, self.comm = run, run.system, run.pencil, run.comm
        self.history: list[Assessment] = []  # what `evaluate` has found, for the rules of stalling.py

    @staticmethod
    def first_point(laws: Laws, band: Band) -> float:
        return FIRST_POINT * (2 * np.pi * band[1])

    @classmethod
    def basis_for(cls, pencil: PencilSolver, shift: float) -> Basis:
        return cls.BASIS(pencil.products, shift, sketched=cls.SKETCHED)

    def begin(self) -> "Strategy | None":
        """Give an empty basis its first columns. Returns as `extend` does."""
        return self

    @abstractmethod
    def evaluate(self) -> Assessment:
        """How far the basis is from the goal."""

    @abstractmethod
    def extend(self, state: Assessment) -> "Strategy | None":
        """Enlarge the basis and return itself; or return the strategy that takes over, or None at the end."""

    def at_the_end(self) -> "Strategy | None":
        """Once the residuals have been measured for the last time. Returns a strategy if more is to be done."""
        return None

    def worst_mixes(self, certificate: BoundData, state: Assessment, count: int) -> np.ndarray:
        arguments = certificate, self.run.goal, state.peaks_hz, self.run.residuals.targeted, count, LOOSE_SOLVE
        with self.pencil.clock("bound"):
            return on_root(self.comm, partial(worst_residuals, *arguments))

    def solve_for(self, R: np.ndarray, *, closely: bool) -> float:
        """Add loose solutions for these right-hand sides. Returns Σ rᵀP⁻¹r, if it is not to solve `closely`."""
        X, work = self._solutions(R, closely=closely)
        with self.pencil.clock("orthogonalise"):
            self.run.basis.append(X)
        return work

    def _solutions(self, R: np.ndarray, *, closely: bool) -> tuple[np.ndarray, float]:
        norm, solver = self.pencil.norm(self.run.basis.shift), self.pencil.at(self.run.basis.shift)
        X = self.run.arnoldi.solve(self.run.point, R, LOOSE_SOLVE * norm.scaled_norms(R), scaled=True)
        if closely:
            return X, np.nan
        Y = X * self.system.laws.factor_at(self.run.point) if solver.is_direct else norm.precondition(R)
        return X, float(abs(column_dots(self.comm, R, Y)).sum())


class Bounded:
    """Iterate to run. The state between two steps is `arnoldi`, from which a later run can go on.

    Collective. At the end `certified` covers the basis's leading columns.
    """

    def __init__(
        self,
        first: type[Strategy],
        pencil: PencilSolver,
        settings: Settings,
        point: float | None,
        strain_tol: float | None = None,
    ) -> None:
        assert settings.band
        self.first, system = first, pencil.system
        self.system, self.pencil, self.settings, self.comm = system, pencil, settings, system.comm
        m, q = system.B.shape[1], system.Ct.shape[1]
        targeted = np.full(m + q + system.laws.joint_count, True)
        if m + q > first.MANY_PORTS and max(m, q) > LOPSIDED * min(m, q):
            targeted[: m + q] = (np.arange(m + q) < m) == (m < q)
            targeted[:m] |= bool(strain_tol)
        self.goal = Goal.of(
            settings.band, settings.tol, system.laws, two_sided=bool(targeted.all()), strain_tol=strain_tol
        )
        usual = first.first_point(system.laws, settings.band)
        self._start_at(point or nearest(settings.points or [usual], usual), targeted)
        self.cap = settings.max_basis or affordable_columns(system)
        self.certified: Certified
        self.notes: list[Note] = []
        self._lowered, self._worst_hz = False, np.inf
        self.gap_proof: str | None = None  # how the Schur bound's gap was established, once it has been
        self.utmost = bool(self.goal.box)  # whether the certificate's products are as exact as they can be
        self.limit: str | None = None  # what ended the run early: "max_basis", "stalled" or "no gap"

    def __iter__(self) -> Iterator[Assessment]:
        strategy = self.begin()
        while strategy:
            strategy.history.append(state := strategy.evaluate())
            if strategy.FORETELLS:
                yield state
            following = strategy.extend(state)
            if following is strategy and not strategy.FORETELLS:
                yield state  # only now, so that a checkpoint holds what the costly measurement has led to
            strategy = following

    def begin(self) -> Strategy | None:
        """The first strategy, on the present basis."""
        self.goal = replace(self.goal, with_cut=False)
        return self.first(self).begin()

    def _start_at(self, point: float, targeted: np.ndarray) -> None:
        shift = self.system.laws.shift_at(point)
        self.pencil.spectrum(shift)  # a bad model is refused here, before the long work
        self.point, self.basis = point, self.first.basis_for(self.pencil, shift)
        start, laws, noise = distinct_ports(self.basis, np.flatnonzero(targeted)), self.system.laws, None
        self.arnoldi = Arnoldi(self.basis, self.pencil, start)
        very_many = np.count_nonzero(~targeted) > (0 if laws.has_cut else VERY_MANY)  # own_least.py says why
        if very_many and not (laws.is_coupled or laws.parts or self.settings.stability):
            self.arnoldi.start = np.hstack([start, random_loads(self.system, HELPERS)])
            noise = filtered_noise(self.arnoldi, point)
        self.residuals = Residuals(self.basis, self.pencil, targeted, noise, self.goal.box)

    def restart_lower(self, state: Assessment, *, stuck: bool) -> bool:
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

    def give_up_other_values(self) -> None:
        self.goal = replace(self.goal, others=())
        self.notes.append(
            Note("At some other values of the parameters the bound stopped falling. Each value gets its own bound.")
        )

    @property
    def first_point(self) -> float:
        return self.point

    def saved(self) -> tuple[np.ndarray, DriverState]:
        return self.basis.V, DriverState(self.point, self.arnoldi.steps)

    def restore(self, state: DriverState, read_basis: Callable[[], np.ndarray]) -> str:
        self.basis.adopt(read_basis())
        self.arnoldi.steps += state.steps if self.first.KEEPS_STEPS else []
        return f"with {self.basis.size} basis vectors"

    def conclude(self) -> Conclusion:
        found = bounded_model(self.arnoldi, self.certified, self.settings, self.advice, shrink=True)
        return Conclusion(*found, self.limit is None, self.notes, self.certified.shapes, self.gap_proof)

    @property
    def advice(self) -> str:
        """Why the basis falls short, if it does, and what to try that is not in use."""
        if self.limit == "no gap":
            return (
                "too many motions are soft or unstable for the basis to hold them all. Narrow the band or the "
                "parameters' ranges, or soften any penalty that is not symmetric"
            )
        if self.limit == "max_basis" and not self.settings.max_basis:
            return (
                f"a basis of over {self.cap:,} vectors does not fit in the memory. Use more nodes, or narrow the band"
            )
        if self.limit == "max_basis":
            return "the basis reached --max-basis. Raise it, or narrow the band"
        if FAR_BELOW * self._worst_hz < FIRST_POINT * self.goal.band[1]:
            return (
                f"rounding stops the bound from falling near {self._worst_hz:.4g} Hz, far beneath the band's top. "
                "Start the band higher, or give more damping there"
            )
        if self.pencil.norm(self.basis.shift).preconditioner.is_factor:
            condition = self.pencil.spectrum(self.basis.shift).condition
            return (
                f"rounding stops the bound from falling: the stiffest rows are {condition:.0e} times as stiff as the "
                "lowest modes. Soften any penalty, or ask for a higher --tol or more damping"
            )
        tighter = ", a lower --solver-tol" if self.settings.solver_tol else ""
        return f"the bound has stopped falling. Try --pc cholesky{tighter} or a higher --tol"

    def certify(self, size: int, *, sketch: bool) -> Assessment:
        """Measure the residuals of the first `size` columns, and keep their certificate."""
        if cycle := self.pencil.norm(self.basis.shift).preconditioner.cycle:
            cycle.drop_singles()  # a run's memory peaks here
            give_back()
        with self.pencil.clock("residuals"):
            self.certified = self.residuals.certify(size, self.goal, sketch=sketch, utmost=self.utmost)
        with self.pencil.clock("bound"):
            state = on_lent_cores(self.comm, lambda: assess(self.certified.certificate, self.goal, closely=True))
        self._worst_hz = state.f_hz
        if state.rounding > ROUNDING_MATTERS and not self.utmost:
            self.utmost = True
            return self.certify(size, sketch=sketch)
        return state
