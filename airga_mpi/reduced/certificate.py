"""The error bound of a Galerkin model, from small data alone.

With S = K + μ₀M, d = q − pμ₀ and ‖r‖² = rᴴS⁻¹r, the residuals r of two ports bound the error between them:

    |H_ij − Ĥ_ij| ≤ ‖r_i‖·‖r_j‖ / min |p + d·t|,   over t in [0, 1/μ₀].

K and M must be symmetric and positive semidefinite. The basis Z may be anything. Where the small model is not exactly
its projection, the error gains y_iᵀ(ZᵀAZ − Â)y_j and the like for the ports, y being the small model's solutions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..laws import Laws
from ..rounding import UNIT_ROUNDOFF
from .modes import Modes
from .sampling import Band, grid, peak

FLOOR = 1e-3  # no channel's scale is below this share of its ports' own responses
GAIN_OPERATIONS = 8  # roundings in a mode's p·stiffness + q·mass, from the frequency in Hz on
SAMPLING = 1.01  # for what lies between the samples around a maximum
LEAST_REMAINDER = 1e-6  # of fᵀS⁻¹f, in the squared residual of a port that the basis was not built for
BELOW_FIRST_MODE = 100  # a band from 0 Hz is certified from the first elastic frequency over this
GROUP = 16  # ports are taken so many at a time, which keeps the cost linear in their number


class Terms(NamedTuple):
    """The parts of the bound, each as [frequency, output, input]."""

    response: np.ndarray  # of the certified model
    truncation: np.ndarray
    rounding: np.ndarray
    scale: np.ndarray  # at most the true scale

    def relative(self, error: np.ndarray) -> np.ndarray:
        """An absolute error over the scale. A port that is all zero has no error."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(error == 0, 0, error / self.scale)

    def bound(self, response: np.ndarray | None = None) -> np.ndarray:
        """The bound for the certified model, or for any other with this response."""
        change = 0 if response is None else abs(self.response - response)
        return self.relative(self.truncation + self.rounding + change)


def evaluation_rounding(diagonal: np.ndarray) -> np.ndarray:
    """The change of the modes' masses or stiffnesses that explains the rounding of a certified and a saved gain."""
    return 2 * GAIN_OPERATIONS * UNIT_ROUNDOFF * abs(diagonal)


def error_scale(H: np.ndarray, own_outputs: np.ndarray, own_inputs: np.ndarray) -> np.ndarray:
    """What the error is measured against, from |H| and the sizes of the ports' driving-point responses."""
    return np.maximum(H, FLOOR * np.sqrt(own_outputs)[:, :, None] * np.sqrt(own_inputs)[:, None, :])


def distance(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """From zero to each segment of the complex plane."""
    along = end - start
    # The cross product of the ends does not cancel as the nearest point itself would.
    height = abs((start * end.conj()).imag) / np.maximum(abs(along), np.finfo(float).tiny)
    beside = ((start * along.conj()).real < 0) & ((end * along.conj()).real > 0)
    return np.where(beside, height, np.minimum(abs(start), abs(end)))


@dataclass(frozen=True)
class Certificate:
    """The model on the whole basis, and its residuals. Ports are numbered inputs first, then outputs."""

    modes: Modes  # with shapes X such that (VX)ᵀS(VX) = I
    shift: float  # μ₀
    # With y a port's modal solution,
    # ‖r‖ ≤ ‖port_residual[:, port] − d·mode_residual·y‖ + remainder[port] + |d|·mode_remainder·|y|.
    port_residual: np.ndarray
    mode_residual: np.ndarray
    remainder: np.ndarray  # rounding; and all of the residual, for a port that the basis was not built for
    mode_remainder: np.ndarray  # rounding
    compliance: np.ndarray  # at most fᵀS⁻¹f, for each port vector f
    mode_errors: np.ndarray  # e[K or M, mode]: the exact projection's entry (k, l) is off by at most e[k]·e[l]
    load_errors: np.ndarray  # at most the error of any entry of a port's column of B or Cᵀ
    rigid: np.ndarray  # the modes whose stiffness is zero to the input's digits
    near_zero: np.ndarray  # those that may be rigid, but are not known to be
    diagonal_energy: np.ndarray  # each mode's xᵀdiag(K)x, in which nothing cancels
    eigensolver_error: float = 0.0  # the norm of a further error in K and in μ₀M, which older files allow for
    entry_errors: np.ndarray | None = None  # [K or M, mode, mode]: each entry's own error, which is far sharper

    @property
    def targeted(self) -> np.ndarray:
        """The ports whose residuals the basis was built to make small."""
        return self.remainder**2 < LEAST_REMAINDER * self.compliance

    @property
    def low(self) -> np.ndarray:
        """The modes that are not taken for elastic ones."""
        return self.rigid | self.near_zero

    @property
    def known_rigid_count(self) -> int:
        return int((self.rigid & ~self.near_zero).sum())

    @property
    def ports(self) -> np.ndarray:
        return np.hstack([self.modes.B, self.modes.C.T])

    def under(self, laws: Laws) -> Self:
        """The same basis and residuals under other laws, for which the bound holds too."""
        return replace(self, modes=self.modes.under(laws))

    def gap(self, f_hz: np.ndarray) -> np.ndarray:
        """min |p + d·t|: at most the smallest singular value of A(s), measured by S."""
        p, q = self.modes.laws.coefficients(f_hz)
        below = self.modes.stiffness.min(initial=0)  # rounding can leave a rigid mode just under zero
        return distance(p, p * below + q * (1 - below) / self.shift)

    def residual_norms(self, f_hz: np.ndarray) -> np.ndarray:
        """‖r‖ as [frequency, port]."""
        p, q = self.modes.laws.coefficients(f_hz)
        driven = (q - p * self.shift)[:, None] * self.modes.gains(f_hz)
        real, imaginary = np.ascontiguousarray(driven.real), np.ascontiguousarray(driven.imag)
        norms = np.empty((len(f_hz), len(self.remainder)))
        for port, loads in enumerate(self.ports.T):
            weights = (self.mode_residual * loads).T
            norms[:, port] = ((self.port_residual[:, port] - real @ weights) ** 2 + (imaginary @ weights) ** 2).sum(1)
        return np.sqrt(norms) + self.remainder + (abs(driven) * self.mode_remainder) @ abs(self.ports)

    def terms(self, f_hz: np.ndarray) -> Terms:
        modes, ports, m = self.modes, self.ports, self.modes.B.shape[1]
        p, q = modes.laws.coefficients(f_hz)
        gains = modes.gains(f_hz)
        size = abs(gains)
        # Each error is a sum of products of one figure for each of the two ports: [frequency, term, port].
        truncation = (self.residual_norms(f_hz) / np.sqrt(self.gap(f_hz))[:, None])[:, None]
        rounding = self._rounding(p, q, size)
        loads = (size @ abs(ports))[:, None]
        own = abs(gains @ ports**2) - (truncation**2).sum(1) - (rounding**2).sum(1) - 2 * loads[:, 0] * self.load_errors
        # A driving-point response is a mean of 1/(p + d·t), and those lie on an arc beyond this chord.
        own = np.maximum(own, np.outer(distance(1 / p, self.shift / q), self.compliance))
        if self.entry_errors is not None:
            rounding = rounding[:, len(self.entry_errors) :]
        truncation, rounding = (x[:, :, m:].transpose(0, 2, 1) @ x[:, :, :m] for x in (truncation, rounding))
        if self.entry_errors is not None:
            for j, load in enumerate(abs(modes.B.T)):
                forces = sum(abs(c)[:, None] * ((size * load) @ E) for c, E in zip((p, q), self.entry_errors))
                rounding[:, :, j] += (forces * size) @ abs(modes.C.T)
        rounding += loads[:, 0, m:, None] * self.load_errors[:m] + self.load_errors[m:, None] * loads[:, :, :m]
        H = modes.response(f_hz)
        return Terms(H, truncation, rounding, error_scale(abs(H) - truncation - rounding, own[:, m:], own[:, :m]))

    def _rounding(self, p: np.ndarray, q: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The errors of the small K and M, as [frequency, term, port], from the sizes of the modes' gains."""
        loads = abs(self.ports)
        terms = [np.sqrt(abs(c))[:, None] * ((gains * e) @ loads) for c, e in zip((p, q), self.mode_errors)]
        # Summing the modes' shares rounds too, in the certified response and in the saved one.
        terms.append(np.sqrt(2 * (self.modes.order + GAIN_OPERATIONS) * UNIT_ROUNDOFF * (gains @ loads**2)))
        if self.eigensolver_error:
            weights = self.eigensolver_error * (abs(p) + abs(q) / self.shift)
            terms.append(np.sqrt(weights[:, None] * (gains**2 @ loads**2)))
        return np.stack(terms, axis=1)

    def groups(self) -> Iterator[tuple[Self, np.ndarray, np.ndarray]]:
        """Certificates for a few ports each, with their outputs and inputs, that cover all channels."""
        m, q = self.modes.B.shape[1], len(self.modes.C)
        for inputs in np.array_split(np.arange(m), -(-m // GROUP)):
            for outputs in np.array_split(np.arange(q), -(-q // GROUP)):
                ports = np.concatenate([inputs, m + outputs])
                part = replace(
                    self,
                    modes=self.modes.channels(outputs, inputs),
                    port_residual=self.port_residual[:, ports],
                    remainder=self.remainder[ports],
                    compliance=self.compliance[ports],
                    load_errors=self.load_errors[ports],
                )
                yield part, outputs, inputs

    def bound(self, f_hz: np.ndarray, model: Modes | None = None) -> np.ndarray:
        """The bound on the error of `model` (by default the certified one), as [frequency, output, input]."""
        return self.terms(f_hz).bound(model.response(f_hz) if model else None)

    def samples(self, band: Band, model: Modes | None = None) -> np.ndarray:
        """Frequencies that resolve the poles of both models, and the zeros that make a scale small."""
        B, C = self.modes.B.T, self.modes.C
        residues = np.vstack([(C[:, None] * B).reshape(len(C) * len(B), -1), B * B, C * C])
        zeros = [self.modes.zeros(row, self.shift) for row in np.unique(residues, axis=0)]
        poles = np.concatenate([self.modes.poles, model.poles if model else []])
        return np.union1d(grid(band, poles), grid(band, np.concatenate(zeros), (0, -1, 1)))

    def worst(self, band: Band, model: Modes | None = None) -> tuple[float, float]:
        """The largest bound over the band and all channels, and its frequency."""

        def worst_of(part: Certificate, outputs: np.ndarray, inputs: np.ndarray) -> tuple[float, float]:
            other = model.channels(outputs, inputs) if model else None
            return peak(lambda f_hz: part.bound(f_hz, other).max(axis=(1, 2)), part.samples(band, other))

        bound, f_hz = max(worst_of(*group) for group in self.groups())
        return SAMPLING * bound, f_hz

    def reach(self, band: Band) -> Band:
        """The band that can be certified. There is no bound at 0 Hz."""
        if band[0] > 0:
            return band
        elastic = ~self.low & (self.modes.mass > 0)
        first = np.sqrt(self.modes.stiffness[elastic] / self.modes.mass[elastic]).min(initial=np.inf) / (2 * np.pi)
        return float(min(first, band[1])) / BELOW_FIRST_MODE, band[1]
