"""The bound of a model of two terms without lumped parts, at a cost that is linear in its order for each channel."""

from typing import NamedTuple

import numpy as np

from ..reduced_model.form import ENTRIES, transposed
from ..reduced_model.modes import Modes, over_channels, over_modes
from ..rounding import UNIT_ROUNDOFF
from .certificate import BoundData
from .gap import Gap
from .own_least import own_least
from .terms import GAIN_OPERATIONS, Terms

# A residual's low part is its norm with each mode weighted by this power of μ/(ω² + μ). It takes so many solves.
LOW_SOLVES = 5
LOW_POWER = LOW_SOLVES - 1 / 2
LEAST_LOW = 1e-5  # of the residual: what the errors of those solves may hide


def diagonal_terms(data: BoundData, gap: Gap, f_hz: np.ndarray, on_the_cut: np.ndarray) -> Terms:
    """The errors of each pencil pK + qM, summed with the pencils' weights."""
    modes, m = data.form, data.form.B.shape[1]
    assert isinstance(modes, Modes)
    truncation, rounding = transposed(on_the_cut[..., m:]) @ on_the_cut[..., :m]
    own_error = (on_the_cut**2).sum(axis=(0, 2))
    for weight, coefficients in zip(*modes.laws.pencils(f_hz)):
        p, q = coefficients
        gains = 1 / (np.outer(p, modes.stiffness) + np.outer(q, modes.mass))
        driven = (q - p * data.shift)[:, None] * gains
        left = truncation_of(data, gap(coefficients), abs(p), abs(q), abs(driven), residual_norms(data, driven))
        rounded = rounding_of(data, abs(p), abs(q), abs(gains))
        truncation += abs(weight)[:, None, None] * left.channels
        rounding += abs(weight)[:, None, None] * rounded.channels
        own_error += abs(weight)[:, None] * (left.own + rounded.own)
    gains, base = modes.gains(f_hz), np.zeros((len(f_hz), 1, 1))
    least = own_least(data, f_hz)
    return Terms(modes.summed(gains), truncation, rounding, gains @ modes.ports**2, own_error, least, base)


class _Errors(NamedTuple):
    channels: np.ndarray  # [frequency, output, input]
    own: np.ndarray  # [frequency, port], of the driving-point responses


def truncation_of(
    data: BoundData, gap: np.ndarray, p: np.ndarray, q: np.ndarray, driven: np.ndarray, norms: np.ndarray
) -> _Errors:
    """‖r_i‖·‖r_j‖/gap. All arguments are sizes. It falls with the gap and with p, and rises with the others."""
    m = data.form.B.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = norms / np.sqrt(gap)[:, None]
        channels = shares[:, m:, None] * shares[:, None, :m]
        if not (low_part := data.residuals.low_part):
            return _Errors(channels, shares**2)
        # A mode with ω² + μ above 2(|q/p| + μ) has a gap of at least |p|/2. Only the low part needs the least gap.
        low = low_part.of_ports + (driven * low_part.of_modes) @ abs(data.form.ports) + LEAST_LOW * norms
        low_weight = (2 * (q / p / data.shift + 1)) ** LOW_POWER
        relief = (2 * gap / p)[:, None] + low_weight[:, None] * low / norms
    relief = np.where(data.targeted, 1, np.fmin(relief, 1))
    return _Errors(channels * np.minimum(relief[:, m:, None], relief[:, None, :m]), relief * shares**2)


def residual_norms(data: BoundData, driven: np.ndarray, load: float = 1) -> np.ndarray:
    """‖r‖ as [frequency, port], from d times the modes' gains. With a `load` of 0, that of the modes' part of r."""
    ports, norms, rows = data.form.ports, data.residuals, data.residuals.rows
    parts = np.vstack([driven.real, driven.imag])
    squares = load * rows.port_squares + (abs(driven) ** 2 * rows.mode_squares) @ ports**2
    # Beside a crude remainder, the triangle inequality is sharp enough.
    crude = ~data.targeted & (norms.low_part is not None)
    squares[:, crude] += (
        load * np.linalg.norm(rows.of_ports[:, crude], axis=0)
        + (abs(driven) * np.linalg.norm(rows.of_modes, axis=0)) @ abs(ports[:, crude])
    ) ** 2
    sharp, together = np.flatnonzero(~crude), max(1, ENTRIES // max(rows.of_modes.size, 1))
    for chunk in (sharp[first : first + together] for first in range(0, len(sharp), together)):
        residuals = over_modes(parts, ports[:, chunk], rows.of_modes.T)
        residuals = residuals.reshape(2, len(driven), *residuals.shape[1:])
        residuals[0] -= load * rows.of_ports[:, chunk].T
        squares[:, chunk] += np.einsum("cfpk,cfpk->fp", residuals, residuals)
    return np.sqrt(squares) + load * norms.port_remainder + (abs(driven) * norms.mode_remainder) @ abs(ports)


def rounding_of(data: BoundData, p: np.ndarray, q: np.ndarray, gains: np.ndarray) -> _Errors:
    """|y_i|ᵀ·(the errors of pK + qM)·|y_j|, and those of the sums and of the ports. All arguments are sizes."""
    errors, ports, m = data.rounding, abs(data.form.ports), data.form.B.shape[1]

    def products(factors: list[np.ndarray]) -> np.ndarray:
        """Each factor, as [frequency, port], stands for an error of its output's entry times its input's."""
        stacked = np.stack(factors, axis=1)
        return transposed(stacked[:, :, m:]) @ stacked[:, :, :m]

    def by_entries(load: np.ndarray) -> np.ndarray:
        assert errors.entries is not None
        y = gains * load
        return (y @ errors.entries[0] * p[:, None] + y @ errors.entries[1] * q[:, None]) * gains

    of_terms = [np.sqrt(c)[:, None] * ((gains * e) @ ports) for c, e in zip((p, q), errors.modes)]
    # Summing the modes' shares rounds too, in the certified response and in the saved one.
    others = [np.sqrt(2 * (len(ports) + GAIN_OPERATIONS) * UNIT_ROUNDOFF * (gains @ ports**2))]
    if errors.eigensolver:
        others.append(np.sqrt((errors.eigensolver * (p + q / data.shift))[:, None] * (gains**2 @ ports**2)))
    if errors.entries is None:
        channels = products(of_terms + others)
    else:
        channels = products(others) + over_channels(by_entries, ports[:, m:], ports[:, :m])
    motions = gains @ ports
    channels += motions[:, m:, None] * errors.loads[:m] + errors.loads[m:, None] * motions[:, None, :m]
    return _Errors(channels, sum(factor**2 for factor in of_terms + others) + 2 * motions * errors.loads)
