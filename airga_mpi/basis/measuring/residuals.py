"""From a basis to a certificate: the S⁻¹-norms of the Galerkin residuals.

Every residual is a combination of one vector for each port and one for each mode. Where the certified basis is followed
by one more Arnoldi block at μ, that block holds the residuals' head, whose norm the small matrices give. The tail is
what inexact solves, rounding and dropped columns leave outside that block. It is measured with the preconditioner P, as
rᵀS⁻¹r ≤ rᵀP⁻¹r/λ_min(P⁻¹S).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...bounds.certificate import LEAST_REMAINDER, Certificate, LowPart, Outline, ResidualNorms, Rounding
from ...bounds.lift import Box, Lift
from ...bounds.low_modes import LowModes, classify
from ...bounds.terms import FLOOR
from ...parallel import tall
from ...parallel.ranks import on_root, total
from ...parallel.slabs import largest
from ...parallel.split import FINAL_SUMS
from ...parallel.tall import column_dots, column_norms, combine, inner, inner_with_bound, multiply, subtract
from ...reduced_model.coupled import Coupled
from ...reduced_model.form import Form
from ...reduced_model.modes import Modes
from ...reduced_model.pair import diagonalise
from ...rounding import EPS, UNIT_ROUNDOFF
from ...solvers.pencil import PencilSolver
from ..arnoldi import Arnoldi
from ..basis import Basis
from ..steering import Goal
from .other_ports import crude_norms, measured_norms
from .projection import Projection, Projector, evaluation_rounding

MEASURED_OUTPUTS = 32  # of a basis that was built without a bound; the others get a cruder one
ROUNDING_SHARE = 1 / 30  # of the tolerance, for the rounding of one mode in a channel that lies on the scale's floor
CONDITION_MARGIN = 25  # on the estimate of S's condition, which comes from below
LARGE_DEFECT = 1e-12  # of ZᵀSZ = I, which enters the residuals of coupled terms
UTMOST = 1e-4  # lowers the aim for rounding, where the usual aim has not been enough
# So many random combinations understate a norm by this factor with a probability of 3e-10, or less.
SMALL_SKETCH, LARGE_SKETCH = (6, 50), (16, 6)
MANY_COLUMNS = 100  # from which the large sketch is worth its solves
GROUPS, FEWEST = 8, 16  # the columns are preconditioned in so many groups, of a multiple of so many
FEWEST_WITH_A_FACTOR = 64  # each group costs a pass over it


@dataclass(frozen=True)
class Certified:
    """A certificate, and what ties it to the basis."""

    certificate: Certificate
    shapes: np.ndarray  # of its modes, in the basis's leading columns
    tails: np.ndarray  # this rank's rows, for each targeted port and then each mode of each term but the first
    rigid_repair: np.ndarray | None  # what that repair has changed in the modes' ZᵀKZ


class _Measured(NamedTuple):
    """All that a certificate is made from, but for the tails' norms."""

    projection: Projection  # whose residuals are only the tails
    shapes: np.ndarray  # of the modes, in the basis
    diagonal_energy: np.ndarray  # each mode's xᵀdiag(K)x
    sharpness: np.ndarray  # the goal's, as [term, mode]
    with_noise: tuple[np.ndarray, np.ndarray] | None  # its inner products with SZ, and with the modes' residuals
    head: np.ndarray  # [row, residual]
    head_errors: np.ndarray  # [residual]


class Residuals:
    """Certificates for the leading columns of a basis. `targeted` marks the ports whose residuals are measured.

    `noise` is `filtered_noise`. With it the other ports are bounded all together. With a `box` they get a lift.
    """

    def __init__(
        self,
        basis: Basis,
        pencil: PencilSolver,
        targeted: np.ndarray,
        noise: np.ndarray | None = None,
        box: Box | None = None,
    ) -> None:
        self.basis, self.pencil, self.targeted, self.noise, self.box = basis, pencil, targeted, noise, box
        self.system, self.comm = basis.system, basis.comm
        self._sketched: dict[tuple[int, int, bool], _Measured] = {}  # of the last certificate, if it was a sketch
        if noise is not None:
            self._noise_at_ports = total(self.comm, basis.port_vectors.T @ noise).T
            self._noise_products = pencil.products.times_shifted(noise, basis.shift), multiply(self.system.M, noise)
        self.upper, self.lower = np.zeros((2, len(targeted)))
        self.bound_other_ports(crudely=noise is not None)

    def bound_other_ports(self, *, crudely: bool) -> None:
        """Their fᵀS⁻¹f, from above and from below. Collective."""
        self.is_crude, others = crudely, np.flatnonzero(~self.targeted)
        norms = crude_norms if crudely else measured_norms
        work, self.lower[others] = norms(self.basis, self.pencil, self.basis.port_vectors[:, others])
        self.upper[others] = work / self.pencil.spectrum(self.basis.shift).lowest

    def outline(self, size: int) -> tuple[Outline, np.ndarray]:
        """Of the first `size` columns, as if the targeted ports had no residual; and its modes' shapes.

        Not collective. It comes from the small matrices, and lacks most of the rounding.
        """
        basis, ports = self.basis, len(self.targeted)
        mass, stiffness, X, diagonal_energy = basis.diagonalised(size)
        terms = X.T @ basis.terms[:, :size, :size] @ X if self.system.laws.is_coupled else np.array([stiffness, mass])
        form, columns = self._form(terms, X.T @ basis.ports[:size]), self.targeted.sum() + (len(terms) - 1) * size
        residuals, compliance = self._norms(form, np.zeros((0, columns)), np.zeros(columns), defect=0.0)
        rounding = Rounding(np.sqrt(evaluation_rounding(form.diagonals)), np.zeros(ports))
        low_modes, lift = self._low_modes(form, diagonal_energy), self._lift(form)
        return Outline(form, basis.shift, residuals, rounding, low_modes, compliance, lift=lift), X

    def head(self, size: int) -> Callable[[], Outline]:
        """The outline of an Arnoldi basis, with the residuals that the block after those columns holds.

        Collective. It returns the work that is left, which is for one rank.
        """
        basis, with_noise = self.basis, self.with_noise(size)

        def head() -> Outline:
            outline, X = self.outline(size)
            loads = np.hstack([basis.ports[:, self.targeted], basis.M[:, :size] @ X])
            beyond = scipy.linalg.solve_triangular(np.linalg.cholesky(basis.S), loads, lower=True)[size:]
            return self.with_rows(outline, beyond, X, with_noise)

        return head

    def with_noise(self, size: int) -> np.ndarray | None:
        """The inner products of the noise with SV and with MV, if there is any. Collective."""
        if self.noise is None:
            return None
        return np.array([inner(self.comm, AH, self.basis.V[:, :size]) for AH in self._noise_products])

    def with_rows(self, outline: Outline, rows: np.ndarray, X: np.ndarray, with_noise: np.ndarray | None) -> Outline:
        """With a factor of the targeted ports' and the modes' residuals, and with their low part. Not collective."""
        (of_ports, of_modes), low_part = self._by_port(rows), None
        if with_noise is not None:
            of_SZ, of_MZ = with_noise @ X
            low_part = self._low_part(outline.form, outline.residuals, of_SZ, of_MZ - of_SZ * outline.form.mass)
        return outline.with_residuals(of_ports=of_ports, of_modes=of_modes, low_part=low_part)

    def certify(self, size: int, goal: Goal, *, sketch: bool, utmost: bool = False) -> Certified:
        """The certificate of the first `size` columns. A sketch of the tail is cheap, and enough where that is tiny.

        Collective. `goal` only says where accuracy is worth its cost: the certificate holds for any band and damping.
        """
        basis, key = self.basis, (size, self.basis.size, utmost)
        made, self._sketched = self._sketched.get(key), {}  # any other is freed first: it is as large as the basis
        made = made or self._measure(size, goal, UTMOST if utmost else 1)
        tails, spectrum, X = made.projection.residuals, self.pencil.spectrum(basis.shift), made.shapes
        if sketch:
            self._sketched[key] = made
            tail, errors = self._sketched_tail(tails), made.head_errors
        else:
            tail, measuring_errors = self._measured_tail(tails)
            errors = made.head_errors + measuring_errors
        condition = CONDITION_MARGIN * max(spectrum.condition, made.diagonal_energy.max())
        errors = (errors + made.projection.residual_errors) * np.sqrt(condition)
        repair = None if self.system.laws.is_coupled or self.box else self.system.rigid_repair
        change = X.T @ repair.projected_change(basis.V[:, :size]) @ X if repair else None
        certificate = on_root(self.comm, lambda: self._certificate(made, tail / np.sqrt(spectrum.lowest), errors))
        return Certified(certificate, X, tails, change)

    def _certificate(self, made: _Measured, tail: np.ndarray, errors: np.ndarray) -> Certificate:
        """From the tails' factor and each residual's rounding, both in the norm of S⁻¹. Not collective."""
        projection, terms = made.projection, made.projection.terms
        if self.system.laws.is_coupled:
            matrices, entry_errors = [A.matrix for A in terms], np.array([A.whole_errors for A in terms])
            mode_errors = np.sqrt(entry_errors.max(axis=1))
        else:
            matrices, entry_errors = [A.diagonal for A in terms], np.array([A.entry_errors for A in terms])
            mode_errors = np.array([A.mode_errors(each) for A, each in zip(terms, made.sharpness)])
        form = self._form(np.array(matrices), projection.loads)
        residuals, compliance = self._norms(form, np.vstack([made.head, tail]), errors, self._defect(projection))
        if made.with_noise:
            residuals = replace(residuals, low_part=self._low_part(form, residuals, *made.with_noise))
        rounding = Rounding(mode_errors, projection.load_errors, entry_errors)
        low_modes, lift = self._low_modes(form, made.diagonal_energy), self._lift(form)
        return Certificate(form, self.basis.shift, residuals, rounding, low_modes, compliance, lift=lift)

    def _defect(self, projection: Projection) -> float:
        """At most the distance of the modes' ZᵀSZ from the identity."""
        shares = self.system.laws.shares_of_S(self.basis.shift)
        S = np.tensordot(shares, [A.matrix for A in projection.terms], axes=1)
        errors = np.tensordot(shares, [A.error for A in projection.terms], axes=1)
        return float(np.linalg.norm(abs(S - np.eye(len(S))) + errors))

    def _measure(self, size: int, goal: Goal, share: float) -> _Measured:
        """Project on the modes, and take the heads out of the residuals. `share` lowers the aim for rounding."""
        basis, pencil, comm, laws = self.basis, self.pencil, self.comm, self.system.laws

        def foretell() -> tuple[np.ndarray, LowModes, np.ndarray, float]:
            outline, X = self.outline(size)
            return X, outline.low_modes, goal.sharpness(outline), max(goal.least_gap(outline), EPS**2)

        with pencil.clock("bound"):
            X, low_modes, sharpness, gap = on_root(comm, foretell)
        low, diagonal_energy = low_modes.mask, low_modes.diagonal_energy
        aim = share * ROUNDING_SHARE * FLOOR * goal.tol
        # A product's error enters the residual too, where the bound squares it and divides it by the gap.
        in_residual = (
            (aim * gap / sharpness[0]) ** 0.5
            if self.targeted.all() and not goal.strain_tol
            else aim * gap / sharpness[0] ** 0.5
        )
        condition = CONDITION_MARGIN * pencil.spectrum(basis.shift).condition
        aims, targeted = (aim / sharpness, in_residual / np.sqrt(condition)), np.flatnonzero(self.targeted)
        if laws.has_cut:  # the root of what rounding leaves a rigid mode is its damping
            aims[0][:, low] *= EPS

        def project(Z: np.ndarray) -> Projection:
            projector = Projector(pencil.products, Z, basis.shift, basis.weights, *aims, pencil.clock.progress)
            return projector.project(basis.port_vectors, targeted)

        def better_shapes(projection: Projection) -> np.ndarray | None:
            # The basis's own small matrices are rounded, which mixes the modes of a sharp or ill-conditioned model.
            if laws.is_coupled:
                mixed = share < 1 and self._defect(projection) > LARGE_DEFECT
            else:
                mixing = [A.coupling * np.outer(root, root) for A, root in zip(projection.terms, np.sqrt(sharpness))]
                mixed = np.max(mixing, initial=0) > aim / ROUNDING_SHARE
            matrices = [A.matrix for A in projection.terms]
            M, K = (np.tensordot(laws.of_role(role), matrices, axes=1) for role in ("mass", "stiffness"))
            return diagonalise(M, K, basis.shift)[2] if mixed else None

        Z = combine(basis.V[:, :size], X)
        projection = project(Z)
        if (rotation := on_root(comm, lambda: better_shapes(projection))) is not None:
            X, Z = X @ rotation, combine(Z, rotation)
            diagonal_energy = np.einsum("ij,ij->j", X, basis.diagonal_K[:size, :size] @ X)
            projection = project(Z)
        del Z  # it is as large as the basis
        with_noise, residuals = None, projection.residuals
        if self.noise is not None:
            of_SZ = inner(comm, self._noise_products[0], basis.V[:, :size]) @ X
            with_noise = of_SZ, inner(comm, self.noise, residuals[:, len(targeted) :])
        head, errors = self._remove_head(residuals, basis.V[:, size : size if laws.is_coupled else None])
        return _Measured(projection, X, diagonal_energy, sharpness, with_noise, head, errors)

    def _remove_head(self, E: np.ndarray, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take out of E what lies in span(SW). Returns that part in orthonormal coordinates, and its rounding."""
        basis, comm, products = self.basis, self.comm, self.pencil.products
        if not W.shape[1]:
            return np.zeros((0, E.shape[1])), np.zeros(E.shape[1])
        (KW, K_error), (MW, M_error) = products.bounded(0, W, 2), products.bounded(1, W, 1)
        SW = KW + basis.shift * MW
        to_K, to_M = (largest(comm, products.row_weights(term) / basis.weights) for term in (0, 1))
        sizes = column_norms(comm, (abs(KW) + basis.shift * abs(MW)) / basis.weights)
        doubts = to_K * K_error + basis.shift * to_M * M_error + (len(W.T) + 2 * FINAL_SUMS) * UNIT_ROUNDOFF * sizes
        (gram,), (gram_bound,) = inner_with_bound(comm, W, [SW], FINAL_SUMS)
        (along,), (along_bound,) = inner_with_bound(comm, W, [E], FINAL_SUMS)
        L = np.linalg.cholesky((gram + gram.T) / 2)
        head = scipy.linalg.solve_triangular(L, along, lower=True)
        shares = comm.bcast(scipy.linalg.solve_triangular(L.T, head))
        subtract(E, SW, shares)
        # What rounding leaves of the tail along W is in S⁻¹'s norm already, and the caller scales by the condition.
        skew = np.linalg.norm(along_bound + (gram_bound + gram_bound.T) @ abs(shares), axis=0)
        return head, 3 * doubts @ abs(shares) + skew / np.sqrt(self.pencil.spectrum(basis.shift).condition)

    def _measured_tail(self, E: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T with ‖Ec‖ ≤ ‖Tc‖ in the norm of P⁻¹, for every c; and what this rounds in E's columns. Collective."""
        basis, comm, norm, width = self.basis, self.comm, self.pencil.norm(self.basis.shift), E.shape[1]
        # A Gram matrix loses half the digits of whatever cancels between columns, so they are made orthogonal first.
        E /= basis.weights
        gram = inner(comm, E, E)
        E *= basis.weights
        sizes = np.sqrt(np.diag(gram))
        scales = np.where(sizes > 0, sizes, 1)
        rotation = on_root(comm, lambda: np.linalg.eigh(gram / np.outer(scales, scales))[1])
        _combine_in_place(E, rotation / scales[:, None])
        fewest = FEWEST_WITH_A_FACTOR if norm.preconditioner.is_factor else FEWEST
        G, count = np.empty((width, width)), fewest * max(1, width // (GROUPS * fewest))
        for first in range(0, width, count):
            self.pencil.clock.progress(f"measuring the residuals: {first} of {width}")
            G[:, first : first + count] = inner(comm, E, norm.precondition(E[:, first : first + count]))
        _combine_in_place(E, rotation.T * scales)
        rounding = (width + FINAL_SUMS) * np.sqrt(width) * UNIT_ROUNDOFF * sizes
        return on_root(comm, lambda: _factor(G) @ rotation.T * sizes), rounding

    def _sketched_tail(self, E: np.ndarray) -> np.ndarray:
        """Such a T, from an estimate of the Frobenius norm of E with scaled columns.

        Collective. Any scaling is right. This one is sharpest for the lowest modes, where the gap is least.
        """
        basis, comm, width, ports = self.basis, self.comm, E.shape[1], self.targeted.sum()
        count, margin = SMALL_SKETCH if width < MANY_COLUMNS else LARGE_SKETCH
        sizes = np.sqrt(total(comm, np.einsum("i,ij,ij->j", basis.weights[:, 0] ** -2, E, E)))
        sizes *= np.sqrt(np.append(np.full(ports, ports), 1 + np.arange(width - ports)))
        mixed = combine(E, tall.random_block(np.arange(width), count, seed=2) / np.where(sizes > 0, sizes, 1)[:, None])
        square = abs(column_dots(comm, mixed, self.pencil.norm(basis.shift).precondition(mixed))).mean()
        return margin * np.sqrt(square) * np.diag(sizes)

    def _form(self, terms: np.ndarray, loads: np.ndarray) -> Form:
        """`terms` holds the small matrices of a coupled model, or else their diagonals."""
        system, laws = self.system, self.system.laws
        B, Ct, J = np.hsplit(loads, np.cumsum([system.B.shape[1], system.Ct.shape[1]]))
        joints = J if laws.parts else None
        if laws.is_coupled:
            return Coupled(terms, B, Ct.T, laws, joints, system.facts, self.basis.shift)
        return Modes(terms[1], terms[0], B, Ct.T, laws, joints, system.facts, self.basis.shift)

    def _by_port(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a column for each targeted port and then each mode: those of all ports, and those of the modes."""
        of_ports = np.zeros((*columns.shape[:-1], len(self.targeted)))
        of_ports[..., self.targeted], of_modes = np.split(columns, [self.targeted.sum()], axis=-1)
        return of_ports, of_modes

    def _norms(
        self, form: Form, rows: np.ndarray, errors: np.ndarray, defect: float
    ) -> tuple[ResidualNorms, np.ndarray]:
        """From the measured residuals' factor and their rounding; and the ports' compliance."""
        seen = (form.ports**2).sum(axis=0) * max(1 - 4 * defect, 0)  # at most what the basis holds of each fᵀS⁻¹f
        unseen = np.sqrt(np.maximum(self.upper - seen, LEAST_REMAINDER * self.upper))
        port_errors, mode_errors = self._by_port(errors)
        residuals = ResidualNorms(*self._by_port(rows), np.where(self.targeted, port_errors, unseen), mode_errors)
        return residuals, np.maximum(seen, self.lower)

    def _low_part(self, form: Form, residuals: ResidualNorms, of_SZ: np.ndarray, of_modes: np.ndarray) -> LowPart:
        """From the noise's inner products with SZ, and with the modes' residuals."""
        of_ports = self._noise_at_ports - of_SZ / (form.stiffness + self.basis.shift * form.mass) @ form.ports
        return LowPart(np.linalg.norm(of_ports, axis=0), np.linalg.norm(of_modes, axis=0) + residuals.mode_remainder)

    def _lift(self, form: Form) -> Lift | None:
        return Lift.of(form, self.box) if self.box else None

    def _low_modes(self, form: Form, diagonal_energy: np.ndarray) -> LowModes:
        stiffness = abs(form.stiffness) if form.laws.has_indefinite_sums else form.stiffness
        masks = classify(form.mass, stiffness, diagonal_energy, self.system.digits, self.system.repaired_modes)
        return LowModes(*masks, diagonal_energy)


def certify(arnoldi: Arnoldi, point: float, tol: float, goal: Goal) -> Certified:
    """Certify a basis that was built without a bound. `point` is that of the basis's shift, and `tol` the solver's.

    Collective.
    """
    basis, size = arnoldi.basis, arnoldi.basis.size
    arnoldi.extend(point, tol, 0)
    targeted = np.arange(basis.ports.shape[1]) < basis.system.B.shape[1] + MEASURED_OUTPUTS
    certified = Residuals(basis, arnoldi.pencil, targeted).certify(size, goal, sketch=False, utmost=True)
    arnoldi.retract()
    return certified


def _factor(gram: np.ndarray) -> np.ndarray:
    """T with ‖Tc‖² ≥ cᵀ·gram·c for every c, however the columns differ in size."""
    sizes = np.sqrt(abs(np.diag(gram)))
    scales = np.where(sizes > 0, sizes, 1)
    scaled = gram / np.outer(scales, scales)
    floor = np.linalg.norm(scaled - scaled.T) + len(gram) * EPS  # its own asymmetry shows how well it is known
    values, directions = np.linalg.eigh((scaled + scaled.T) / 2)
    return np.sqrt(abs(values) + floor)[:, None] * directions.T * sizes


def _combine_in_place(E: np.ndarray, weights: np.ndarray) -> None:
    """E is as large as the basis, and a run's memory peaks here."""
    for rows in tall.pieces(*E.shape):
        E[rows] = combine(E[rows], weights)
