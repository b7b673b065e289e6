"""`--method paper`: Algorithm 1 of Ahuja and Singh (arXiv 1803.09283). The numbers in comments are its lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..distributed.ranks import on_root, total
from ..distributed.tall import column_norms, combine, inner, multiply, triangular_factor
from ..errors import InputError
from ..reduced.modes import Modes
from ..reduced.norms import h2_norm
from ..reduced.sampling import Band
from ..solvers.pencil import PencilSolver
from ..system.system import System
from .arnoldi import Arnoldi, distinct_ports
from .basis import DEPENDENT, Basis
from .settings import Settings

DEFAULT_ORDER = 40
DISTINCT = 1.1
SAME_POINT = 1e-12


@dataclass(frozen=True)
class Moment:
    """A block has been added."""

    number: int
    point: float
    change: float | None  # of the temporary model, relative, in H2


@dataclass(frozen=True)
class Outer:
    """An outer iteration has ended."""

    number: int
    points: list[float]
    choices: list[int]  # σ_j, as an index into `points`
    rank: int  # of V
    change: float | None  # from the last outer iteration's model, relative, in H2
    band_limited: bool  # whether the H2 norm had to be taken over the band


@dataclass
class Candidate:
    """The next block that a point offers."""

    parent: int | None
    solution: np.ndarray  # as the solver returned it
    X: np.ndarray  # X⁽ʲ⁾(s): the solution, made orthogonal to the blocks so far
    size: float  # before that
    recycled: int  # how many blocks there were when it was solved


class Sweep:
    """One outer iteration, lines 3 to 25. Iterate to run it. `choices` imposes the σ_j of another run.

    Collective.
    """

    def __init__(
        self, pencil: PencilSolver, settings: Settings, points: Sequence[float], choices: Sequence[int] | None = None
    ) -> None:
        system = pencil.system
        self.system, self.comm, self.settings = system, system.comm, settings
        self.points, self.imposed = list(points), choices
        self.choices: list[int] = []
        pencil.keep(system.laws.shift_at(point) for point in points)
        self.point = sorted(points)[len(points) // 2]
        self.basis = Basis(pencil.products, system.laws.shift_at(self.point))
        start = distinct_ports(self.basis, np.arange(system.B.shape[1]))
        self.arnoldi, self.m = Arnoldi(self.basis, pencil, start), start.shape[1]
        r_max = min(settings.max_order or max(DEFAULT_ORDER, self.m), settings.max_basis)
        if not 0 < self.m <= r_max:
            raise InputError(f"the paper's method needs 1 to {r_max} independent inputs (--max-order), not {self.m}")
        self.most = min(r_max // self.m, system.n) if choices is None else len(choices)
        self.tol = settings.solver_tol or max(settings.tol**2, 1e-12)
        self.blocks = np.empty((self.most, start.size))  # V_j, each as one line
        self.recycled = (
            Basis(pencil.products, self.basis.shift) if pencil.at(self.basis.shift).recycles else None
        )  # U = [η, V]
        self.models = Models(settings.band)

    def __iter__(self) -> Iterator[Moment]:
        offers = [self._solve(point, None) for point in self.points]  # 5, 6
        log_h, change = np.zeros(len(offers)), None  # h_π itself overflows
        while (i := self._choose(offers, log_h)) is not None:  # 10
            sigma, j = self.points[i], len(self.choices)
            if self.recycled and self.settings.resolves and offers[i].recycled < j:
                offers[i] = self._solve(sigma, offers[i].parent)  # again, with today's U (the paper's section 3.1)
            size = self._norm(offers[i].X)
            self._accept(i, offers[i], offers[i].X / size)  # 11, or 24 and 25
            if j + 1 == self.most or (change is not None and change < self.settings.inner_tol):  # 9
                yield Moment(j + 1, sigma, None)
                return
            log_h[i] += np.log(size)
            offers[i] = self._solve(sigma, j)  # 14
            for offer in offers:
                offer.X = self._orthogonalised(offer.X)  # 18 to 20
            if self.imposed is None:
                change = on_root(self.comm, lambda: self.models.change(self.basis))
            yield Moment(j + 1, sigma, change)

    def _choose(self, offers: list[Candidate], log_h: np.ndarray) -> int | None:
        """The point with the largest moment error, ‖h_π·CX‖. None once no point has anything new."""
        if self.imposed is not None:
            return self.imposed[len(self.choices)]
        fresh = np.array([self._norm(offer.X) > DEPENDENT * offer.size for offer in offers])
        seen = total(self.comm, [self.system.Ct.T @ offer.X for offer in offers])
        errors = log_h + np.log(np.maximum(np.linalg.norm(seen, axis=(1, 2)), np.finfo(float).tiny))
        return self.comm.bcast(int(np.where(fresh, errors, -np.inf).argmax()) if fresh.any() else None)

    def _solve(self, point: float, parent: int | None) -> Candidate:
        B = self.arnoldi.right_side(parent)
        X = solution = self.arnoldi.solve(point, B, self.tol * column_norms(self.comm, B), self.recycled)
        if parent is None:
            R = triangular_factor(self.comm, X)
            X = combine(X, scipy.linalg.solve_triangular(R, np.diag(np.sign(np.diag(R)))))
        return Candidate(parent, solution, self._orthogonalised(X), self._norm(X), len(self.choices))

    def _orthogonalised(self, X: np.ndarray) -> np.ndarray:
        """In the inner product trace(VᵀX). Twice, since once does not keep the blocks orthogonal."""
        x, blocks = X.ravel(order="F"), self.blocks[: len(self.choices)]
        for _ in range(2):
            x = x - inner(self.comm, blocks.T, x) @ blocks
        return x.reshape(X.shape, order="F")

    def _norm(self, X: np.ndarray) -> float:
        return float(np.linalg.norm(column_norms(self.comm, X)))

    def _accept(self, i: int, offer: Candidate, V_j: np.ndarray) -> None:
        sigma, system = self.points[i], self.system
        self.blocks[len(self.choices)] = V_j.ravel(order="F")
        self.choices.append(i)
        self.arnoldi.accept(sigma, offer.parent, offer.solution, V_j)
        if self.recycled:
            A = self.arnoldi.pencil.at(self.arnoldi.shift(sigma)).A
            eta = (1 + system.beta * sigma) * multiply(A, offer.solution) - self.arnoldi.right_side(offer.parent)
            with self.arnoldi.pencil.clock("orthogonalise"):
                self.recycled.append(np.hstack([V_j, eta]))


class Models:
    """Compares each reduced model with the one before it. Runs on rank 0."""

    def __init__(self, band: Band | None, last: Modes | None = None) -> None:
        self.band, self.last = band, last
        self.band_limited = False

    def change(self, basis: Basis) -> float | None:
        model, rigid = basis.normal_modes()[::2]
        last, self.last = self.last, model
        band = self.band if self.band_limited else None
        if not self.band_limited and (rigid.any() or not np.isfinite(h2_norm(model))):
            self.band_limited, band = True, self.band
            if not band or not band[0]:
                raise InputError(
                    "the H2 norm of a free body, or of a massless motion with no --beta, is infinite. "
                    "The paper's method then takes it over a band: give a --band that starts above 0"
                )
        size = h2_norm(model, band=band)
        return h2_norm(model, last, band) / size if last and size else (0.0 if last else None)


def new_points(basis: Basis, old: Sequence[float]) -> list[float]:
    """Line 27, by a rule of our own: −Re λ of the lowest poles, one for each old point, less any near twins."""
    model, _, rigid = basis.normal_modes()
    squares = model.stiffness[(model.mass > 0) & ~rigid][: len(old)]
    # A free body's A(s) is nearly singular at points so small, and takes |λ|.
    sizes = np.sqrt(squares) if rigid.any() else (model.laws.alpha + model.laws.beta * squares) / 2
    points: list[float] = []
    last = 0.0
    for point in map(float, sizes):
        # Two points that the lowest mode cannot tell apart give the same moments, whose difference is solver noise.
        if (seen := squares[0] + model.laws.shift_at(point)) > DISTINCT * last:
            points, last = [*points, point], seen
    # A change in a point's last bits would only stir the solves' errors, and the outer loop would never settle.
    return [next((same for same in old if abs(point / same - 1) < SAME_POINT), point) for point in points] or list(old)


def starting_points(band: Band) -> list[float]:
    """Three, over the top two decades of a band."""
    return list(2 * np.pi * np.geomspace(max(band[0], band[1] / 100), band[1], 3))


class Paper:
    """The outer loop. Iterate to run it; `sweep` then holds the last basis.

    Collective. Its state between outer iterations is `history`, `points` and `models`.
    """

    def __init__(self, system: System, pencil: PencilSolver, settings: Settings) -> None:
        if not (system.alpha or system.beta):
            raise InputError("the paper's stopping tests use the H2 norm, which needs damping: give --alpha or --beta")
        if not (settings.points or settings.band):
            raise InputError("the paper's method needs --points, or a --band to spread them over")
        self.system, self.pencil, self.settings = system, pencil, settings
        self.points = list(settings.points or starting_points(settings.band))  # type: ignore[arg-type]
        self.models = Models(settings.band)
        self.history: list[Outer] = []
        self.converged = False
        self.sweep: Sweep

    @property
    def arnoldi(self) -> Arnoldi:
        return self.sweep.arnoldi

    def __iter__(self) -> Iterator[Moment | Outer]:
        comm = self.system.comm
        while True:  # 2
            self.sweep = sweep = Sweep(self.pencil, self.settings, self.points)
            if not self.history:
                self.pencil.spectrum(sweep.basis.shift)  # a bad model is refused here
            yield from sweep
            change, limited = on_root(
                comm, lambda: (self.models.change(self.sweep.basis), self.models.band_limited)
            )  # 26
            outer = Outer(len(self.history) + 1, self.points, sweep.choices, sweep.basis.size, change, limited)
            self.history.append(outer)
            self.converged = change is not None and change < self.settings.outer_tol
            self.points = on_root(comm, lambda: new_points(self.sweep.basis, self.points))  # 27
            yield outer
            if self.converged or outer.number >= self.settings.max_outer:
                return
