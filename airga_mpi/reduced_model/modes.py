"""A small pencil in diagonal form. It serves any model of two terms, A(s) = p(s)·K + q(s)·M."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..laws import Laws
from ..laws.laws import laplace
from ..rounding import EPS
from .form import ANY_SHIFT, ENTRIES, Form
from .pair import diagonalise
from .port_facts import PortFacts
from .sampling import AROUND, Band, grid


def over_channels(weighted: Callable[[np.ndarray], np.ndarray], outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """weighted(b)·c for each input's column b and each output's c, as [frequency, output, input].

    It must be symmetric in b and c, so that the loop can be over the side with fewer ports.
    """
    if outputs.shape[1] < inputs.shape[1]:
        return over_channels(weighted, inputs, outputs).swapaxes(1, 2)
    return np.stack([weighted(b) @ outputs for b in inputs.T], axis=1).swapaxes(1, 2)


def over_modes(gains: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Σ gains[f, mode]·left[mode, i]·right[mode, j], as [f, i, j], from the smallest array that can come between."""
    if left.shape[1] > right.shape[1]:
        return over_modes(gains, right, left).swapaxes(1, 2)
    if left.size * min(len(gains), right.shape[1]) > ENTRIES and left.shape[1] > 1:
        halves = np.array_split(left, 2, axis=1)
        return np.concatenate([over_modes(gains, half, right) for half in halves], axis=1)
    if len(gains) < right.shape[1]:
        return np.tensordot(gains[:, None] * np.ascontiguousarray(left.T), right, axes=1)
    return np.tensordot(gains, np.multiply(left[:, :, None], right[:, None], order="C"), axes=1)


@dataclass(frozen=True)
class Modes(Form):
    """H(s) = C·diag(1/(p·stiffness + q·mass))·B, before the lumped parts.

    A mode with no stiffness is rigid, and one with no mass is static.
    """

    mass: np.ndarray
    stiffness: np.ndarray
    B: np.ndarray
    C: np.ndarray
    laws: Laws
    joints: np.ndarray | None = None
    facts: PortFacts | None = None
    shift: float = ANY_SHIFT

    @property
    def diagonals(self) -> np.ndarray:
        return np.array([self.stiffness, self.mass])

    @property
    def matrices(self) -> np.ndarray:
        return np.array([np.diag(self.stiffness), np.diag(self.mass)])

    @property
    def scaled(self) -> tuple[np.ndarray, np.ndarray]:
        """The masses and the stiffnesses at the parameters' present values."""
        stiffness_scale, mass_scale = self.laws.scales
        return mass_scale * self.mass, stiffness_scale * self.stiffness

    @property
    def eigenvalues(self) -> np.ndarray:
        """ω² of the open model's modes that have mass."""
        mass, stiffness = self.scaled
        return np.maximum(stiffness[mass > 0], 0) / mass[mass > 0]

    @property
    def poles(self) -> np.ndarray:
        """Of the open model."""
        lag = [-1 / self.laws.lag] if self.laws.lag and (self.mass <= 0).any() else []
        return np.concatenate([*self.laws.roots(self.eigenvalues), lag])

    @property
    def at_infinity(self) -> np.ndarray | float:
        """H at infinite frequency, without `direct`."""
        static = self.mass == 0
        return 0.0 if self.laws.lag else (self.C[:, static] / self.stiffness[static]) @ self.B[static]

    def gains(self, f_hz: np.ndarray) -> np.ndarray:
        if self.laws.is_joined:
            return super().gains(f_hz)
        return self.laws.gains_at(laplace(f_hz), self.mass, self.stiffness)

    def _solutions(self, f_hz: np.ndarray, loads: np.ndarray) -> np.ndarray:
        return self.gains(f_hz)[:, None] * loads.T

    def unbalanced(self, f_hz: np.ndarray, loads: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self.laws.is_solved_whole:
            return np.zeros(y.shape)
        return loads - (self.laws.coefficients(f_hz).T @ self.diagonals)[:, None] * y

    def response(self, f_hz: np.ndarray) -> np.ndarray:
        return self.summed(self.gains(f_hz)) + self.direct if self.is_diagonal else super().response(f_hz)

    def summed(self, gains: np.ndarray) -> np.ndarray:
        """C·diag(gains)·B for each row of `gains`."""
        parts = np.vstack([gains.real, gains.imag])
        real, imaginary = np.split(over_modes(parts, self.C.T, self.B), 2)
        return real + 1j * imaginary

    def samples(self, band: Band, offsets: tuple[float, ...] = AROUND) -> np.ndarray:
        return grid(band, self.poles, offsets) if self.is_diagonal else super().samples(band, offsets)

    def signature(self, f_hz: np.ndarray) -> np.ndarray:
        return self.gains(f_hz)[:, :, None] if self.is_diagonal else super().signature(f_hz)


def normal_modes(
    M: np.ndarray,
    K: np.ndarray,
    B: np.ndarray,
    C: np.ndarray,
    laws: Laws,
    shift: float,
    space: np.ndarray | None = None,
    joints: np.ndarray | None = None,
) -> tuple[Modes, np.ndarray]:
    """The modes of a semidefinite pair, and their shapes: mass 1, or mass 0 and stiffness 1 where there is none."""
    mass, stiffness, X = diagonalise(M, K, shift, space)
    static = shift * mass < 4 * EPS
    size = np.where(static, stiffness, mass)
    X = X / np.sqrt(size)
    stiffness = np.where(stiffness < EPS / 64, 0, stiffness / size)
    joints = None if joints is None else X.T @ joints
    return Modes(np.where(static, 0.0, 1.0), stiffness, X.T @ B, C @ X, laws, joints, shift=shift), X
