"""The smallest model that a certificate can vouch for."""

from bisect import bisect_left

import numpy as np

from .certificate import SAMPLING, Certificate
from .modes import Modes, normal_modes
from .sampling import Band, grid


def project(certificate: Certificate, space: np.ndarray) -> tuple[Modes, np.ndarray]:
    """The Galerkin model on a subspace of the certified modes, and its mode shapes in terms of those."""
    modes = certificate.modes
    # What rounding left below zero would be an unstable pole. The bound counts the change.
    M, K = (np.diag(np.maximum(diagonal, 0)) for diagonal in (modes.mass, modes.stiffness))
    return normal_modes(M, K, modes.B, modes.C, modes.laws, certificate.shift, space)


def leading_directions(certificate: Certificate, band: Band) -> np.ndarray:
    """The singular vectors of the ports' solutions over the band, each weighted by how much its error counts."""
    f_hz = grid(band, certificate.modes.poles, (0, -1.5, 1.5))
    gains = certificate.modes.gains(f_hz)
    R = np.zeros((0, certificate.modes.order))
    # A port that the basis was not built for has a large residual whatever is kept.
    for loads in np.unique(certificate.ports[:, certificate.targeted].T, axis=0):
        if loads.any():
            solutions = gains * loads
            weights = 1 / np.linalg.norm(solutions, axis=1, keepdims=True)
            R = np.linalg.qr(np.vstack([R, weights * solutions.real, weights * solutions.imag]), mode="r")
    return np.linalg.svd(R)[2].T if len(R) else np.eye(certificate.modes.order)


def compress(
    certificate: Certificate, band: Band, tol: float, max_order: int | None
) -> tuple[Modes, np.ndarray, float]:
    """The model of least order whose bound is within `tol`, or else the largest allowed; its shapes; its bound."""
    size = certificate.modes.order
    largest = min(size, max_order or size)
    directions = leading_directions(certificate, band)
    screens = []
    for part, outputs, inputs in certificate.groups():
        f_hz = grid(band, part.modes.poles)
        screens.append((f_hz, part.terms(f_hz), outputs, inputs))

    def model_of(order: int) -> tuple[Modes, np.ndarray]:
        return project(certificate, directions[:, :order] if order < size else np.eye(size))

    def promising(order: int) -> bool:
        model = model_of(order)[0]
        return all(
            SAMPLING * terms.bound(model.channels(outputs, inputs).response(f_hz)).max() <= tol
            for f_hz, terms, outputs, inputs in screens
        )

    # The error does not fall with every step, so the search only says where to start.
    order, misses = min(largest, 1 + bisect_left(range(1, largest), True, key=promising)), 0
    while True:
        if order == largest or promising(order):
            model, shapes = model_of(order)
            bound = certificate.worst(band, model)[0]
            if bound <= tol or order == largest:
                return model, shapes, bound
            misses += 1
        order = min(largest, order + 1 + misses // 3)
