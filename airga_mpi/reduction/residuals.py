"""From a basis to a certificate: the S⁻¹-norms of the Galerkin residuals.

Every residual is a combination of one vector for each port and one for each mode. Where the certified basis is followed
by one more Arnoldi block at μ₀, that block holds the residuals' head, whose norm the small matrices give. The tail is
what inexact solves, rounding and dropped columns leave outside that block. It is measured with the preconditioner P, as
rᵀS⁻¹r ≤ rᵀP⁻¹r/λ_min(P⁻¹S).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..distributed.ranks import on_root
from ..distributed.slabs import largest
from ..distributed.split import FINAL_SUMS
from ..distributed.tall import column_dots, column_norms, combine, inner, inner_with_bound, random_block
from ..reduced.certificate import FLOOR, LEAST_REMAINDER, Certificate, evaluation_rounding
from ..reduced.low_modes import classify
from ..reduced.modes import Modes, diagonalise
from ..rounding import EPS, UNIT_ROUNDOFF
from ..solvers.pencil import PencilSolver
from .arnoldi import Arnoldi
from .basis import Basis
from .projection import Allowed, Projection, project
from .steering import Goal

# Six random combinations understate a norm 50 times with a probability of 3e-10.
SKETCH, SKETCH_MARGIN = 6, 50
CHUNK, ROWS = 16, 1024  # columns that are preconditioned at a time, and rows that are combined
MEASURED_OUTPUTS = 32  # of a basis that was built without a bound; the others get a cruder one
ROUNDING_SHARE = 1 / 30  # of the tolerance, for the rounding of one mode in a channel that lies on the scale's floor
CONDITION_MARGIN = 25  # on the estimate of S's condition, which comes from below
UTMOST = 1e-4  # lowers the aim for rounding, where the usual aim has not been enough


@dataclass(frozen=True)
class Certified:
    """A certificate, and what ties it to the basis."""

    certificate: Certificate
    shapes: np.ndarray  # of its modes, in the basis's leading columns
    tails: np.ndarray  # this rank's rows, for each targeted port and then each mode
    rigid_repair: np.ndarray | None  # what that repair has changed in the modes' ZᵀKZ


class Residuals:
    """Certificates for the leading columns of a basis. `targeted` marks the ports whose residuals are measured."""

    def __init__(self, basis: Basis, pencil: PencilSolver, targeted: np.ndarray) -> None:
        self.basis, self.pencil, self.targeted = basis, pencil, targeted
        self.system, self.comm = basis.system, basis.comm
        self.upper, self.lower = np.zeros((2, len(targeted)))
        for ports in _chunks(np.flatnonzero(~targeted)):
            F = basis.port_vectors[:, ports].toarray(order="F")
            Y = pencil.at(basis.shift).precondition(F)
            work = column_dots(self.comm, F, Y)
            energy = column_dots(self.comm, Y, pencil.products.times_shifted(Y, basis.shift))
            self.upper[ports] = work / pencil.spectrum(basis.shift).lowest
            self.lower[ports] = work**2 / np.where(energy > 0, energy, 1)

    def head(self, size: int) -> tuple[Certificate, np.ndarray]:
        """What the small matrices foretell of the first `size` columns' certificate; and its modes' shapes in those.

        Not collective. It steers the iteration, and proves nothing: it lacks the tail and most of the rounding.
        """
        basis = self.basis
        mass, stiffness, X, diagonal_energy = basis.diagonalised(size)
        loads = X.T @ basis.ports[:size]
        L = np.linalg.cholesky(basis.S)
        beyond = scipy.linalg.solve_triangular(L, np.hstack([basis.ports, basis.M[:, :size] @ X]), lower=True)[size:]
        port_head, mode_head = np.hsplit(beyond, [len(self.targeted)])
        mode_errors = np.sqrt([evaluation_rounding(stiffness), evaluation_rounding(mass)])
        no_errors = np.zeros(len(self.targeted))
        residuals = port_head * self.targeted, mode_head, no_errors, np.zeros(size)
        return self._certificate(mass, stiffness, diagonal_energy, loads, residuals, mode_errors, no_errors, 0.0), X

    def certify(self, size: int, goal: Goal, *, sketch: bool, utmost: bool = False) -> Certified:
        """The certificate of the first `size` columns. A sketch of the tail is cheap, and enough where that is tiny.

        Collective. `goal` only says where accuracy is worth its cost: the certificate holds for any band and damping.
        """
        basis, comm, targeted = self.basis, self.comm, np.flatnonzero(self.targeted)
        projection, X, diagonal_energy, sharpness = self._project(size, goal, UTMOST if utmost else 1)
        K, M, tails = projection.K, projection.M, projection.residuals
        head, errors = self._remove_head(tails, basis.V[:, size:])
        spectrum = self.pencil.spectrum(basis.shift)
        if sketch:
            sizes = np.append(np.linalg.norm(projection.loads[:, targeted], axis=0), np.full(size, 1 / basis.shift))
            tail = self._sketch(tails, sizes)
        else:
            tail, measuring_errors = self._measure(tails)
            errors += measuring_errors
        errors = (errors + projection.residual_errors) * np.sqrt(
            CONDITION_MARGIN * max(spectrum.condition, diagonal_energy.max())
        )

        def conclude() -> Certificate:
            factor = np.vstack([head, tail / np.sqrt(spectrum.lowest)])
            port_residual, port_errors = np.zeros((len(factor), len(self.targeted))), np.zeros(len(self.targeted))
            port_residual[:, targeted], port_errors[targeted] = factor[:, : len(targeted)], errors[: len(targeted)]
            mode_errors = np.array([K.mode_errors(sharpness[0]), M.mode_errors(sharpness[1])])
            from_identity = K.error + K.coupling + basis.shift * (M.error + M.coupling)
            defect = np.linalg.norm(from_identity) + abs(K.diagonal + basis.shift * M.diagonal - 1).max(initial=0)
            residuals = port_residual, factor[:, len(targeted) :], port_errors, errors[len(targeted) :]
            certificate = self._certificate(
                M.diagonal,
                K.diagonal,
                diagonal_energy,
                projection.loads,
                residuals,
                mode_errors,
                projection.load_errors,
                defect,
            )
            return replace(certificate, entry_errors=np.array([K.entry_errors, M.entry_errors]))

        repair = self.system.rigid_repair
        change = X.T @ repair.projected_change(basis.V[:, :size]) @ X if repair else None
        return Certified(on_root(comm, conclude), X, tails, change)

    def _project(self, size: int, goal: Goal, share: float) -> tuple[Projection, np.ndarray, np.ndarray, np.ndarray]:
        """The projection on the modes; their shapes in the basis; their xᵀdiag(K)x; and `Goal.sharpness`."""
        basis, comm = self.basis, self.comm

        def foretell() -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
            head, X = self.head(size)
            return X, head.diagonal_energy, goal.sharpness(head), goal.least_gap(head)

        X, diagonal_energy, sharpness, gap = on_root(comm, foretell)
        aim = share * ROUNDING_SHARE * FLOOR * goal.tol
        # A product's error enters the residual too, where the bound squares it and divides it by the gap.
        in_residual = (aim * gap / sharpness[0]) ** 0.5 if self.targeted.all() else aim * gap / sharpness[0] ** 0.5
        condition = CONDITION_MARGIN * self.pencil.spectrum(basis.shift).condition
        allowed = Allowed(aim / sharpness, in_residual / np.sqrt(condition))
        Z = combine(basis.V[:, :size], X)
        fixed = basis.port_vectors, np.flatnonzero(self.targeted), basis.shift, basis.weights, allowed
        projection = project(self.pencil.products, Z, *fixed)

        def better_shapes() -> np.ndarray | None:
            # The basis's own small matrices are rounded, which mixes the modes of a sharp or ill-conditioned model.
            roots = np.sqrt(sharpness)
            mixing = [A.coupling * np.outer(root, root) for A, root in zip((projection.K, projection.M), roots)]
            if np.max(mixing, initial=0) <= aim / ROUNDING_SHARE:
                return None
            return diagonalise(projection.M.matrix, projection.K.matrix, basis.shift)[2]

        if (rotation := on_root(comm, better_shapes)) is not None:
            X, Z = X @ rotation, combine(Z, rotation)
            diagonal_energy = np.einsum("ij,ij->j", X, basis.diagonal_K[:size, :size] @ X)
            projection = project(self.pencil.products, Z, *fixed)
        return projection, X, diagonal_energy, sharpness

    def _certificate(
        self,
        mass: np.ndarray,
        stiffness: np.ndarray,
        diagonal_energy: np.ndarray,
        loads: np.ndarray,
        residuals: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        mode_errors: np.ndarray,
        load_errors: np.ndarray,
        defect: float,
    ) -> Certificate:
        """`residuals` holds the factors of the ports' and the modes' residuals, and then the rounding of each.

        `defect` is at most the distance of the modes' ZᵀSZ from the identity.
        """
        system, m = self.system, self.system.B.shape[1]
        seen = (loads**2).sum(axis=0) * max(1 - 4 * defect, 0)  # at most what the basis holds of each fᵀS⁻¹f
        remainder = np.sqrt(np.maximum(self.upper - seen, LEAST_REMAINDER * self.upper))
        rigid, near_zero = classify(mass, stiffness, diagonal_energy, system.digits, system.repaired_modes)
        return Certificate(
            Modes(mass, stiffness, loads[:, :m], loads[:, m:].T, system.laws),
            self.basis.shift,
            *residuals[:2],
            remainder=np.where(self.targeted, residuals[2], remainder),
            mode_remainder=residuals[3],
            compliance=np.maximum(seen, self.lower),
            mode_errors=mode_errors,
            load_errors=load_errors,
            rigid=rigid,
            near_zero=near_zero,
            diagonal_energy=diagonal_energy,
        )

    def _remove_head(self, E: np.ndarray, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take out of E what lies in span(SW). Returns that part in orthonormal coordinates, and its rounding."""
        basis, comm, products = self.basis, self.comm, self.pencil.products
        if not W.shape[1]:
            return np.zeros((0, E.shape[1])), np.zeros(E.shape[1])
        (KW, K_error), (MW, M_error) = products.bounded("K", W, 2), products.bounded("M", W, 1)
        SW = KW + basis.shift * MW
        to_K, to_M = (largest(comm, products.split(name).weights / basis.weights) for name in "KM")
        sizes = column_norms(comm, (abs(KW) + basis.shift * abs(MW)) / basis.weights)
        doubts = to_K * K_error + basis.shift * to_M * M_error + (len(W.T) + 2 * FINAL_SUMS) * UNIT_ROUNDOFF * sizes
        (gram,), (gram_bound,) = inner_with_bound(comm, W, [SW], FINAL_SUMS)
        (along,), (along_bound,) = inner_with_bound(comm, W, [E], FINAL_SUMS)
        L = np.linalg.cholesky((gram + gram.T) / 2)
        head = scipy.linalg.solve_triangular(L, along, lower=True)
        shares = comm.bcast(scipy.linalg.solve_triangular(L.T, head))
        for start in range(0, len(E), ROWS):
            E[start : start + ROWS] -= SW[start : start + ROWS] @ shares
        # What rounding leaves of the tail along W is in S⁻¹'s norm already, and the caller scales by the condition.
        skew = np.linalg.norm(along_bound + (gram_bound + gram_bound.T) @ abs(shares), axis=0)
        return head, 3 * doubts @ abs(shares) + skew / np.sqrt(self.pencil.spectrum(basis.shift).condition)

    def _measure(self, E: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T with ‖Ec‖ ≤ ‖Tc‖ in the norm of P⁻¹, for every c; and the rounding that this adds to E's columns."""
        comm, shifted, width = self.comm, self.pencil.at(self.basis.shift), E.shape[1]
        # A Gram matrix loses half the digits of whatever cancels between columns, so they are made orthogonal first.
        E /= self.basis.weights
        gram = inner(comm, E, E)
        E *= self.basis.weights
        sizes = np.sqrt(np.diag(gram))
        scales = np.where(sizes > 0, sizes, 1)
        rotation = on_root(comm, lambda: np.linalg.eigh(gram / np.outer(scales, scales))[1])
        _combine_in_place(E, rotation / scales[:, None])
        G = np.hstack([inner(comm, E, shifted.precondition(E[:, part])) for part in _chunks(np.arange(width))])
        _combine_in_place(E, rotation.T * scales)
        rounding = (width + FINAL_SUMS) * np.sqrt(width) * UNIT_ROUNDOFF * sizes
        return on_root(comm, lambda: _factor(G) @ rotation.T * sizes), rounding

    def _sketch(self, E: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Such a T, from an estimate of the Frobenius norm of E with its columns divided by `sizes`."""
        scales = np.where(sizes > 0, sizes, 1)
        mixed = combine(E, random_block(np.arange(len(sizes)), SKETCH, seed=2) / scales[:, None])
        square = abs(column_dots(self.comm, mixed, self.pencil.at(self.basis.shift).precondition(mixed))).mean()
        return SKETCH_MARGIN * np.sqrt(square) * np.diag(scales * (column_norms(self.comm, E) > 0))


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
    for start in range(0, len(E), ROWS):
        E[start : start + ROWS] = E[start : start + ROWS] @ weights


def certify(arnoldi: Arnoldi, point: float, tol: float, goal: Goal) -> Certified:
    """Certify a basis that was built without a bound. `point` is that of the basis's shift, and `tol` the solver's.

    Collective.
    """
    basis, size = arnoldi.basis, arnoldi.basis.size
    arnoldi.extend(point, tol, 0)
    measured = np.arange(basis.ports.shape[1]) < basis.system.B.shape[1] + MEASURED_OUTPUTS
    certified = Residuals(basis, arnoldi.pencil, measured).certify(size, goal, sketch=False, utmost=True)
    arnoldi.retract()
    return certified


def _chunks(indices: np.ndarray) -> list[np.ndarray]:
    return [indices[start : start + CHUNK] for start in range(0, len(indices), CHUNK)]
