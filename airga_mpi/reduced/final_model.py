"""From a certificate to the model that is saved, with its bound."""

from dataclasses import dataclass, replace

import numpy as np

from .certificate import Certificate
from .compression import compress, project
from .modes import Modes
from .sampling import Band, grid

MOSTLY = 0.99  # of a mode's energy
REPAIR_SHARE = 1 / 2  # of the tolerance, within which the bound also covers a K whose rigid modes were not repaired


@dataclass(frozen=True)
class FinalModel:
    modes: Modes
    shapes: np.ndarray  # of `modes`, in terms of the certificate's
    rigid: int  # how many of them, the lowest, have no stiffness to K's digits
    band: Band | None = None  # the one that the bound covers
    bound: float | None = None
    estimate: float | None = None  # with no damping: the bound if there were a little
    reason: str | None = None  # why the tolerance is not met, and what to try


def final_model(
    certificate: Certificate,
    band: Band,
    tol: float,
    *,
    max_order: int | None = None,
    shrink: bool = True,
    limit: str,
    rigid_repair: np.ndarray | None = None,
) -> FinalModel:
    """Compress, if `shrink`, and bound the error.

    `limit` is the advice for a basis that falls short. `rigid_repair` is what that repair changed in the modes' K.
    """
    laws = certificate.modes.laws
    certificate = certificate.under(laws.or_light_damping(band[1]))
    band = certificate.reach(band)
    if rigid_repair is not None and certificate.entry_errors is not None:
        # A user who checks the result against the file itself should not find an error above the bound.
        K_errors, M_errors = certificate.entry_errors
        as_read = replace(certificate, entry_errors=np.array([K_errors + abs(rigid_repair), M_errors]))
        if as_read.worst(band)[0] <= REPAIR_SHARE * tol:
            certificate = as_read
    if shrink:
        modes, shapes, bound = compress(certificate, band, tol, max_order)
    else:
        modes, shapes = project(certificate, np.eye(certificate.modes.order))
        bound = certificate.worst(band, modes)[0]
    rigid = count_in(shapes, certificate.rigid)
    if not laws.damped:
        reason = (
            "without damping the response is infinite at every resonance, and there is no bound. "
            f"The estimate, {bound:.1e}, {laws.undamped_advice(band[1])}"
        )
        return FinalModel(modes.under(laws), shapes, rigid, band, None, bound, reason)
    if bound <= tol:
        return FinalModel(modes, shapes, rigid, band, bound)
    return FinalModel(modes, shapes, rigid, band, bound, None, _cause(certificate, band, tol, modes, limit))


def count_in(shapes: np.ndarray, marked: np.ndarray) -> int:
    """How many of a saved model's modes are made of the certificate's marked ones."""
    return int(((shapes[marked] ** 2).sum(axis=0) > MOSTLY * (shapes**2).sum(axis=0)).sum())


def _cause(certificate: Certificate, band: Band, tol: float, saved: Modes, limit: str) -> str:
    whole, f_hz = certificate.worst(band)
    if whole <= tol and saved.order < certificate.modes.order:
        return f"order {saved.order} is too low for it. Raise --max-order"
    if whole <= tol and (count := int(certificate.near_zero.sum())):
        return (
            "K's rounding leaves a mode near zero a negative stiffness, and removing that changes the response. "
            f"If the model is free, give --rigid-modes {count}, or as many as airga check finds. "
            "Or export K with more digits"
        )
    terms = certificate.terms(np.append(grid(band, certificate.modes.poles), f_hz))
    if whole <= tol or (terms.truncation <= np.maximum(terms.rounding, tol * terms.scale)).all():
        return (
            f"rounding errors alone may reach {certificate.worst(band, saved)[0]:.1e} near {f_hz:.4g} Hz. "
            "Ask for a --tol above that, a narrower band or more damping"
        )
    return limit
