"""The reduced model as users get it: five dense matrices and the ports' names."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .modes import Modes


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
        D = modes.alpha * M + modes.beta * K
        return cls(M, D, K, modes.B, modes.C, modes.alpha, modes.beta, list(input_names), list(output_names))

    @property
    def order(self) -> int:
        return len(self.K)

    @property
    def modes(self) -> Modes:
        return Modes(np.diag(self.M), np.diag(self.K), self.B, self.C, self.alpha, self.beta)

    @property
    def is_modal(self) -> bool:
        """Whether `modes` is this very model. It is not if someone has edited the matrices."""
        modal = self.from_modes(self.modes, [], [])
        return all(np.allclose(getattr(self, name), getattr(modal, name), rtol=1e-15, atol=0) for name in "MDK")

    @property
    def eigenfrequencies_hz(self) -> np.ndarray:
        return np.sort(np.sqrt(self.modes.eigenvalues)) / (2 * np.pi)

    def response(self, f_hz: ArrayLike) -> np.ndarray:
        """H[frequency, output, input] at frequencies in Hz; H[output, input] at a single one."""
        f_hz = np.asarray(f_hz, dtype=float)
        if self.is_modal:
            H = self.modes.response(f_hz.ravel())
        else:
            points = 2j * np.pi * f_hz.ravel()
            H = np.array([self.C @ np.linalg.solve(s * s * self.M + s * self.D + self.K, self.B) for s in points])
        return H.reshape(*f_hz.shape, len(self.C), self.B.shape[1])
