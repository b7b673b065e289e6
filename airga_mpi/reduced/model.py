"""The reduced model as users get it: five dense matrices and the ports' names."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..laws import Laws
from ..rounding import EPS
from .modes import Modes

ROUNDING = 16 * EPS  # for each row: what a change of coordinates leaves of a zero eigenvalue, relative to the largest


@dataclass(frozen=True)
class ReducedModel:
    """M x'' + D x' + K x = B u, y = C x, with D = αM + βK, in modal coordinates: M, D and K are diagonal."""

    M: np.ndarray
    D: np.ndarray
    K: np.ndarray
    B: np.ndarray
    C: np.ndarray
    alpha: float
    beta: float
    input_names: list[str]
    output_names: list[str]

    @classmethod
    def from_modes(cls, modes: Modes, input_names: list[str], output_names: list[str]) -> Self:
        M, K = np.diag(modes.mass), np.diag(modes.stiffness)
        D = np.diag(modes.laws.viscous_damping(modes.mass, modes.stiffness))
        names = {"input_names": list(input_names), "output_names": list(output_names)}
        return cls(M, D, K, modes.B, modes.C, modes.laws.alpha, modes.laws.beta, **names)

    @property
    def laws(self) -> Laws:
        return Laws.rayleigh(self.alpha, self.beta)

    @property
    def order(self) -> int:
        return len(self.K)

    @property
    def modes(self) -> Modes:
        return Modes(np.diag(self.M), np.diag(self.K), self.B, self.C, self.laws)

    @property
    def digest(self) -> str:
        """The SHA-256 of the five matrices, which ties a verification to them."""
        return hashlib.sha256(b"".join(getattr(self, name).astype("<f8").tobytes() for name in "MDKBC")).hexdigest()

    @property
    def is_modal(self) -> bool:
        """Whether `modes` is this very model. It is not if someone has edited the matrices."""
        modal = self.from_modes(self.modes, [], [])
        return all(np.allclose(getattr(self, name), getattr(modal, name), rtol=1e-15, atol=0) for name in "MDK")

    @property
    def eigenfrequencies_hz(self) -> np.ndarray:
        """The undamped ones, rising. A direction without mass has none."""
        if _is_diagonal(self.M) and _is_diagonal(self.K):
            eigenvalues = self.modes.eigenvalues
        else:
            eigenvalues = _finite_eigenvalues(self.M, self.K)
        return np.sort(np.sqrt(eigenvalues)) / (2 * np.pi)

    def response(self, f_hz: ArrayLike) -> np.ndarray:
        """H[frequency, output, input] at frequencies in Hz; H[output, input] at a single one."""
        f_hz = np.asarray(f_hz, dtype=float)
        if self.is_modal:
            H = self.modes.response(f_hz.ravel())
        else:
            points = 2j * np.pi * f_hz.ravel()
            H = np.array([self.C @ np.linalg.solve(s * s * self.M + s * self.D + self.K, self.B) for s in points])
        return H.reshape(*f_hz.shape, len(self.C), self.B.shape[1])


def _is_diagonal(A: np.ndarray) -> bool:
    return np.array_equal(A, np.diag(np.diag(A)))


def _finite_eigenvalues(M: np.ndarray, K: np.ndarray) -> np.ndarray:
    """The ω² of K x = ω² M x. Directions without mass follow the others statically, so they are condensed out."""
    # With a unit diagonal, the rank of M does not depend on the coordinates' units.
    scale = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0))
    M, K = M / np.outer(scale, scale), K / np.outer(scale, scale)
    left, masses, right = np.linalg.svd(M)
    rank = np.count_nonzero(masses > ROUNDING * len(M) * masses[0])
    K = left.T @ K @ right.T
    heavy, massless = slice(rank), slice(rank, None)
    # A direction that has no stiffness either takes no part.
    flexibility = scipy.linalg.pinv(K[massless, massless], atol=EPS * abs(K).max(), rtol=0)
    condensed = K[heavy, heavy] - K[heavy, massless] @ flexibility @ K[massless, heavy]
    roots = np.sqrt(masses[heavy])
    return np.linalg.eigvals(condensed / np.outer(roots, roots)).real.clip(min=0)
