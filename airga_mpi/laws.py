"""How a model depends on frequency: A(s) = Σ c_k(s)·A_k, with one law c_k for each matrix A_k.

Rayleigh damping, D = αM + βK, is the case of two terms: K with p(s) = 1 + βs, and M with q(s) = s² + αs.
Laws are plain data, which can be saved. A new damping law belongs here, and needs NumPy only.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

MOST_DAMPING = 1e20  # of α and β: far beyond any structure's, and small enough that no square overflows
LIGHT_DAMPING = 1e-3  # the ratio at a band's top that stands in for none, so that an error can be estimated
NO_DAMPING = -1000.0  # in a fingerprint, for the logarithm of zero


@dataclass(frozen=True)
class Law:
    """The coefficient of one matrix."""

    role: Literal["stiffness", "mass"]
    viscous: float = 0.0  # the matrix times this is a damping matrix: β of a stiffness, and α of a mass

    def coefficient(self, s: np.ndarray) -> np.ndarray:
        if self.role == "mass":
            return s * (s + self.viscous)
        return 1 + self.viscous * s


@dataclass(frozen=True)
class Laws:
    """The laws of all of a model's terms, in the order of its matrices: K and then M."""

    terms: tuple[Law, ...]

    @classmethod
    def rayleigh(cls, alpha: float = 0.0, beta: float = 0.0) -> Self:
        """D = αM + βK. Refuses what is not a damping coefficient."""
        for name, value in (("alpha", alpha), ("beta", beta)):
            if not isinstance(value, Real) or not 0 <= value < math.inf:
                raise InputError(f"The damping coefficient {name} is {value}, but must be finite and not negative.")
            if value > MOST_DAMPING:
                raise InputError(f"The damping coefficient {name} is {value:g}, but must be at most {MOST_DAMPING:g}.")
        return cls((Law("stiffness", float(beta)), Law("mass", float(alpha))))

    @property
    def alpha(self) -> float:
        return self.terms[1].viscous

    @property
    def beta(self) -> float:
        return self.terms[0].viscous

    @property
    def values(self) -> dict[str, float]:
        """What `changed` can set, by name."""
        return {"alpha": self.alpha, "beta": self.beta}

    def changed(self, **values: float) -> "Laws":
        for name in values:
            if name not in self.values:
                raise InputError(f"there is no parameter {name}. The parameters are {', '.join(self.values)}")
        return self.rayleigh(**self.values | values)

    @property
    def fingerprint(self) -> list[float]:
        """Numbers that differ by about the relative difference of two laws."""
        return [math.log(value) if value else NO_DAMPING for value in self.values.values()]

    def __str__(self) -> str:
        return f"α = {self.alpha:g} and β = {self.beta:g}"

    @property
    def damped(self) -> bool:
        return bool(self.alpha or self.beta)

    def or_light_damping(self, top_hz: float) -> "Laws":
        """These laws if they damp. Without damping there is no bound, so a little is added for an estimate."""
        return self if self.damped else self.changed(beta=LIGHT_DAMPING / (math.pi * top_hz))

    def undamped_advice(self, top_hz: float) -> str:
        """What an estimate under `or_light_damping` means, and what gives a bound."""
        return f"is the bound at --beta {self.or_light_damping(top_hz).beta:.2g}. Give --alpha or --beta"

    def described(self, at_hz: tuple[float, ...]) -> str:
        """In a sentence for `airga check`, with the damping ratios at some frequencies."""
        if not self.damped:
            return "none. An error bound needs some: give --alpha and --beta, or --damping-ratios"
        text = f"alpha = {self.alpha:.6g}, beta = {self.beta:.6g}"
        at_zero = math.inf if self.alpha else 0.0
        ratios = [f"{100 * (self.damping_ratios(f) if f else at_zero):.4g}% at {f:.6g} Hz" for f in at_hz]
        return f"{text}, a ratio of {' and '.join(ratios)}" if ratios else text

    def coefficients(self, f_hz: ArrayLike) -> np.ndarray:
        """c_k at s = 2πif, as [term, frequency]."""
        s = 2j * np.pi * np.asarray(f_hz, dtype=float)
        return np.array([law.coefficient(s) for law in self.terms])

    def shift_at(self, point: float) -> float:
        """The μ for which A(point) is `factor_at(point)` times K + μM. `point` is real, in rad/s."""
        return point * (point + self.alpha) / self.factor_at(point)

    def factor_at(self, point: float) -> float:
        return 1 + self.beta * point

    # One mode, with a mass and a stiffness:

    def viscous_damping(self, mass: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """Each mode's entry of D."""
        return self.alpha * mass + self.beta * stiffness

    def damping_ratios(self, f_hz: ArrayLike) -> np.ndarray:
        """Of modes with these undamped frequencies."""
        omega = 2 * np.pi * np.asarray(f_hz, dtype=float)
        return self.viscous_damping(np.ones_like(omega), omega**2) / (2 * omega)

    def roots(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Both s at which a mode with ω² = λ resonates, for each λ, as two rows. The first is the farther from zero."""
        half = self.viscous_damping(np.ones_like(eigenvalues), eigenvalues) / 2
        root = np.sqrt((half * half - eigenvalues).astype(complex))
        far = -half - np.where((np.conj(half) * root).real < 0, -root, root)
        return np.array([far, np.divide(eigenvalues, far, out=np.zeros_like(far), where=far != 0)])

    @property
    def lag(self) -> float:
        """The time constant, in seconds, with which a direction without mass follows a force."""
        return self.beta

    def drag_warning(self) -> str | None:
        """For a model with rigid modes."""
        if not self.alpha:
            return None
        return (
            f"alpha = {self.alpha:.4g} also damps the rigid-body motions, as if the body moved through a fluid. That "
            f"shows most below {self.alpha / (2 * np.pi):.3g} Hz. Damping by beta alone leaves them free."
        )
