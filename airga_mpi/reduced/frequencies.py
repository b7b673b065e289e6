"""Which of a certified model's frequencies are shown to be the structure's."""

import numpy as np

from .certificate import Certificate

CONFIRMED = 1e-3  # the relative distance from a frequency of the full model


def confirmed_frequencies(certificate: Certificate, top_hz: float) -> np.ndarray:
    """In Hz and rising, up to `top_hz`; without the modes that are rigid or near zero.

    A mode z with ρ = ‖Mz − θSz‖ in the norm of S⁻¹ has an eigenvalue of (M, S) within ρ of its θ, and ω² = 1/θ − μ.
    """
    modes = certificate.modes
    elastic = (modes.mass > 0) & (modes.stiffness > 0) & ~certificate.low
    mass, stiffness = modes.mass[elastic], modes.stiffness[elastic]
    size = stiffness + certificate.shift * mass
    length = np.sqrt(np.maximum(size - ([1, certificate.shift] @ certificate.mode_errors**2)[elastic], 0))
    residuals = np.linalg.norm(certificate.mode_residual, axis=0) + certificate.mode_remainder
    with np.errstate(divide="ignore", invalid="ignore"):
        # The share by which θ may be off, and from it that of ω², which is larger on the side of the smaller θ.
        theta_error = residuals[elastic] / length / (mass / size)
        square_error = np.where(theta_error < 1, theta_error / (1 - theta_error) * size / stiffness, np.inf)
    f_hz = np.sqrt(stiffness / mass) / (2 * np.pi)
    return np.sort(f_hz[(square_error <= 1 - (1 + CONFIRMED) ** -2) & (f_hz <= top_hz)])


def is_confirmed(f_hz: np.ndarray, confirmed: np.ndarray) -> np.ndarray:
    """Which of a saved model's frequencies stand for a confirmed one: for each of those, the nearest not yet taken."""
    marks = np.zeros(len(f_hz), bool)
    for f in confirmed:
        distances = np.where(marks, np.inf, abs(f_hz / f - 1))
        if distances.min(initial=np.inf) <= CONFIRMED:
            marks[distances.argmin()] = True
    return marks
