"""From a basis to a certificate: the S⁻¹-norms of the Galerkin residuals.

Every residual is a combination of the ports and of MV, less their projections on SV. Where the certified basis is
followed by one more Arnoldi block at μ₀, that block holds the residuals' head, whose norm the small matrices give. The
tail is what inexact solves, rounding and dropped columns leave outside all columns. It is measured with the
preconditioner P, as rᵀS⁻¹r ≤ rᵀP⁻¹r/λ_min(P⁻¹S).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..distributed.ranks import on_root, total
from ..distributed.tall import column_dots, column_norms, combine, inner, multiply, random_block
from ..reduced.certificate import Certificate
from ..reduced.modes import EPS, Modes
from ..solvers.pencil import PencilSolver
from .arnoldi import Arnoldi
from .basis import Basis

# Six random combinations understate a norm 50 times with a probability of 3e-10.
SKETCH, SKETCH_MARGIN = 6, 50
CHUNK, ROWS = 16, 1024  # columns that are preconditioned at a time, and rows that are combined
MEASURED_OUTPUTS = 32  # of a basis that was built without a bound; the others get a cruder one


class Residuals:
    """Certificates for the leading columns of a basis. `served` marks the ports that the basis started from."""

    def __init__(self, basis: Basis, pencil: PencilSolver, served: np.ndarray) -> None:
        self.basis, self.pencil, self.served = basis, pencil, served
        self.system, self.comm = basis.system, basis.comm
        self.upper, self.lower = np.zeros((2, len(served)))
        for ports in _chunks(np.flatnonzero(~served)):
            F = basis.port_vectors[:, ports].toarray(order="F")
            Y = pencil.at(basis.shift).precondition(F)
            work, energy = (
                column_dots(self.comm, F, Y),
                column_dots(self.comm, Y, multiply(pencil.at(basis.shift).A, Y)),
            )
            self.upper[ports] = work / pencil.spectrum(basis.shift).lowest
            self.lower[ports] = work**2 / np.where(energy > 0, energy, 1)

    def head(self, size: int) -> tuple[Certificate, np.ndarray]:
        """The certificate of the first `size` columns, but for the tail; and its modes' shapes in those columns.

        Not collective.
        """
        basis, system, m = self.basis, self.system, self.system.B.shape[1]
        mass, stiffness, X, rigid = basis.diagonalised(size)
        loads = X.T @ basis.ports[:size]
        L = np.linalg.cholesky(basis.S)
        beyond = scipy.linalg.solve_triangular(L, np.hstack([basis.ports, basis.M[:, :size] @ X]), lower=True)[size:]
        port_head, mode_head = np.hsplit(beyond, [len(self.served)])
        seen = (loads**2).sum(axis=0) + (port_head**2).sum(axis=0)
        certificate = Certificate(
            Modes(mass, stiffness, loads[:, :m], loads[:, m:].T, system.alpha, system.beta),
            basis.shift,
            port_head,
            mode_head,
            remainder=np.where(self.served, 0, np.sqrt(np.maximum(self.upper - seen, 1e-6 * self.upper))),
            strength=np.maximum(seen, self.lower),
            roughness=np.sqrt(basis.roughness[:, :size] ** 2 @ X**2),
            rigid=rigid,
        )
        return certificate, X

    def complete(self, head: Certificate, X: np.ndarray, *, sketch: bool) -> Certificate:
        """Add the tail and the full rounding allowance. A sketch is cheap, and good enough where the tail is tiny.

        Collective.
        """
        served, size = np.flatnonzero(self.served), len(X)
        T = self._sketch(served, head.strength[served], size) if sketch else self._measure(served, size)
        port_tail = np.zeros((len(T), len(self.served)))
        port_tail[:, served] = T[:, : len(served)]
        return replace(
            head,
            port_residual=np.vstack([head.port_residual, port_tail]),
            mode_residual=np.vstack([head.mode_residual, T[:, len(served) :] @ X]),
            roughness=np.maximum(head.roughness, self._roughness(X)) * self._coupling[:, None],
        )

    def tail(self, ports: np.ndarray, columns: np.ndarray, port_weights: np.ndarray) -> np.ndarray:
        """The part of F[:, ports]·port_weights + MV·columns that lies outside span(SV).

        Not collective.
        """
        basis, size = self.basis, len(columns)
        projection = np.linalg.solve(basis.S, basis.ports[:, ports] @ port_weights + basis.M[:, :size] @ columns)
        E = combine(basis.MV[:, :size], columns)
        for start in range(0, len(E), ROWS):  # E is as large as the basis, and a run's memory peaks here
            E[start : start + ROWS] -= basis.SV[start : start + ROWS] @ projection
        F = sp.coo_array(basis.port_vectors[:, ports] @ sp.csc_array(port_weights))
        E[F.row, F.col] += F.data
        return E

    def _measure(self, ports: np.ndarray, size: int) -> np.ndarray:
        """T with ‖tail·c‖ ≤ ‖Tc‖ for every c."""
        shifted, unit = self.pencil.at(self.basis.shift), np.eye(len(ports) + size)
        E = self.tail(ports, unit[len(ports) :], unit[: len(ports)])
        G = np.hstack([inner(self.comm, E, shifted.precondition(E[:, part])) for part in _chunks(np.arange(len(unit)))])
        sizes = np.sqrt(abs(np.diag(G)))
        G = G / np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
        # G's own asymmetry shows how well it is known.
        floor = np.linalg.norm(G - G.T) + len(G) * EPS
        values, directions = np.linalg.eigh((G + G.T) / 2)
        T = np.sqrt(abs(values) + floor)[:, None] * directions.T * sizes
        return self.comm.bcast(T) / np.sqrt(self.pencil.spectrum(self.basis.shift).lowest)

    def _sketch(self, ports: np.ndarray, strength: np.ndarray, size: int) -> np.ndarray:
        """The same, from an estimate of the tail's Frobenius norm."""
        shift = self.basis.shift
        sizes = np.append(np.sqrt(strength), np.full(size, 1 / shift))
        mix = random_block(np.arange(len(sizes)), SKETCH, seed=2) / np.where(sizes > 0, sizes, 1)[:, None]
        E = self.tail(ports, mix[len(ports) :], mix[: len(ports)])
        square = abs(column_dots(self.comm, E, self.pencil.at(shift).precondition(E))).mean()
        return SKETCH_MARGIN * np.sqrt(square / self.pencil.spectrum(shift).lowest) * np.diag(sizes)

    def _roughness(self, X: np.ndarray) -> np.ndarray:
        V, sums = self.basis.V[:, : len(X)], np.zeros((2, len(X)))
        for start in range(0, len(V), ROWS):
            rows = slice(start, start + ROWS)
            sums += self.basis.fourth_powers(V[rows] @ X, rows)
        return total(self.comm, sums) ** 0.25

    @cached_property
    def _coupling(self) -> np.ndarray:
        """The fourth root of a row's mean sum of squares, in K and M scaled to a unit diagonal."""
        signs, roots = np.sign(random_block(self.system.rows, 1, seed=3)), []
        for A, diagonal in zip((self.system.K, self.system.M), self.basis.diagonals[:, :, None]):
            scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
            roots.append(column_norms(self.comm, scale * multiply(A, scale * signs))[0] / np.sqrt(self.system.n))
        return np.sqrt(np.maximum(roots, 1))


def certify(arnoldi: Arnoldi, point: float, tol: float) -> tuple[Certificate, np.ndarray]:
    """The certificate and mode shapes of a basis that was built without one. `point` is that of the basis's shift.

    Collective.
    """
    basis, size = arnoldi.basis, arnoldi.basis.size
    arnoldi.extend(point, tol, 0)
    residuals = Residuals(
        basis, arnoldi.pencil, np.arange(basis.ports.shape[1]) < basis.system.B.shape[1] + MEASURED_OUTPUTS
    )
    head, shapes = on_root(basis.comm, lambda: residuals.head(size))
    certificate = residuals.complete(head, shapes, sketch=False)
    arnoldi.retract()
    return certificate, shapes


def _chunks(indices: np.ndarray) -> list[np.ndarray]:
    return [indices[start : start + CHUNK] for start in range(0, len(indices), CHUNK)]
