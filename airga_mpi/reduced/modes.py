"""A small pencil in diagonal form. It serves any model of two terms, A(s) = p(s)·K + q(s)·M."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg

from ..laws import Laws
from ..rounding import EPS

GRADE = 1e-3  # modes with less than this share of the largest stiffness are diagonalised again, among themselves


def diagonalise(
    M: np.ndarray, K: np.ndarray, shift: float, space: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return θ, κ and X with XᵀMX = diag(θ), XᵀKX = diag(κ) and κ + shift·θ = 1, by rising frequency.

    X lies in `space`, if one is given. M and K may each be singular. θ and κ both come from their own matrix:
    1 − shift·θ would cancel for a low mode.
    """
    X, S = np.eye(len(K)) if space is None else space.copy(), K + shift * M
    count = X.shape[1]
    while count:
        low = X[:, :count]
        values, rotation = scipy.linalg.eigh(low.T @ K @ low, low.T @ S @ low, check_finite=False)
        X[:, :count] = low @ rotation
        # LAPACK's error is a share of the largest value, and would mix modes far beneath it.
        count = int(np.count_nonzero(values < GRADE * values[-1])) if values[-1] > 0 else 0
    return np.einsum("ij,ij->j", X, M @ X), np.einsum("ij,ij->j", X, K @ X), X


@dataclass(frozen=True)
class Modes:
    """H(s) = C·diag(1/(p·stiffness + q·mass))·B. A mode with no stiffness is rigid; one with no mass is static."""

    mass: np.ndarray
    stiffness: np.ndarray
    B: np.ndarray
    C: np.ndarray
    laws: Laws

    def under(self, laws: Laws) -> Self:
        return replace(self, laws=laws)

    @property
    def order(self) -> int:
        return len(self.mass)

    @property
    def eigenvalues(self) -> np.ndarray:
        """ω² of the modes that have mass."""
        return np.maximum(self.stiffness[self.mass > 0], 0) / self.mass[self.mass > 0]

    @property
    def poles(self) -> np.ndarray:
        lag = [-1 / self.laws.lag] if self.laws.lag and (self.mass <= 0).any() else []
        return np.concatenate([*self.laws.roots(self.eigenvalues), lag])

    def gains(self, f_hz: np.ndarray) -> np.ndarray:
        """Each mode's response to a unit force, as [frequency, mode]."""
        p, q = self.laws.coefficients(f_hz)
        return 1 / (np.outer(p, self.stiffness) + np.outer(q, self.mass))

    def response(self, f_hz: np.ndarray) -> np.ndarray:
        """H[frequency, output, input]."""
        return self.summed(self.gains(f_hz))

    def summed(self, gains: np.ndarray) -> np.ndarray:
        """C·diag(gains)·B for each row of `gains`."""
        return np.stack([(gains * b) @ self.C.T for b in self.B.T], axis=2)

    def channels(self, outputs: np.ndarray, inputs: np.ndarray) -> Self:
        return replace(self, B=self.B[:, inputs], C=self.C[outputs])

    def zeros(self, residues: np.ndarray, shift: float) -> np.ndarray:
        """The zeros of Σ residues/(p·stiffness + q·mass). `shift` is any ω² of the band's size."""
        if not residues.any():
            return np.zeros(0, dtype=complex)
        size = self.stiffness + shift * self.mass
        weights = residues / size
        arm = np.sqrt(abs(weights) / abs(weights).sum())
        # They are the finite eigenvalues τ = λ/(λ + shift) of the diagonal, bordered by the ports.
        bordered = np.diag(np.append(self.stiffness / size, 0))
        bordered[-1, :-1], bordered[:-1, -1] = arm, arm * np.sign(weights)
        right = np.diag(np.append(np.ones(self.order), 0))
        top, bottom = scipy.linalg.eigvals(bordered, right, homogeneous_eigvals=True, check_finite=False)
        finite = abs(bottom - top) > EPS * abs(top)
        return self.laws.roots(shift * top[finite] / (bottom - top)[finite]).ravel()


def normal_modes(
    M: np.ndarray,
    K: np.ndarray,
    B: np.ndarray,
    C: np.ndarray,
    laws: Laws,
    shift: float,
    space: np.ndarray | None = None,
) -> tuple[Modes, np.ndarray]:
    """The modes of a semidefinite pair, and their shapes: mass 1, or mass 0 and stiffness 1 where there is none."""
    mass, stiffness, X = diagonalise(M, K, shift, space)
    static = shift * mass < 4 * EPS
    size = np.where(static, stiffness, mass)
    X = X / np.sqrt(size)
    stiffness = np.where(stiffness < EPS / 64, 0, stiffness / size)
    return Modes(np.where(static, 0.0, 1.0), stiffness, X.T @ B, C @ X, laws), X
