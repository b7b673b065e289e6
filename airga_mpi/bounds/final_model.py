"""From a certificate to the model that is saved, with its bound."""

from dataclasses import dataclass

import numpy as np

from ..laws.wording import undamped_reason
from ..reduced_model.dense import free_motions
from ..reduced_model.form import Form
from ..reduced_model.sampling import Band
from .certificate import Certificate
from .compression import Progress, compress, project
from .error_bound import ErrorBound
from .search import Search, Worst
from .stability import is_undamped, poles_up_to
from .uncertainty import Export, input_uncertainty

MOSTLY = 0.99  # of a mode's energy
NEARBY = 0.003  # of a frequency
NEARLY_ALL = 0.9  # of the tolerance. If K's digits leave less of it, the search starts again
REPAIR_SHARE = 1 / 2  # of the tolerance, within which the bound also covers a K whose rigid modes were not repaired


@dataclass(frozen=True)
class FinalModel:
    form: Form
    shapes: np.ndarray  # of its modes, in terms of the certificate's
    rigid: int  # how many modes, the lowest, have no stiffness to K's digits and are held by no spring
    band: Band | None = None  # the one that the bound covers
    bound: float | None = None
    estimate: float | None = None  # with no damping: the bound if there were a little
    reason: str | None = None  # why the tolerance is not met, and what to try
    uncertainty: Worst | None = None  # what K's digits leave open
    widened_tol: float | None = None  # what is met in place of the default tolerance, for that reason


def final_model(
    certificate: Certificate,
    band: Band,
    tol: float,
    *,
    max_order: int | None = None,
    shrink: bool = True,
    limit: str,
    export: Export,
    widen: bool,
    rigid_repair: np.ndarray | None = None,
    progress: Progress = lambda text: None,
) -> FinalModel:
    """Compress, if `shrink`, and bound the error.

    `limit` is the advice for a basis that falls short. `rigid_repair` is what that repair changed in the modes' K.
    If `widen`, the user has not chosen `tol`.
    """
    laws = certificate.laws
    certificate = certificate.under(laws.or_light_damping(band[1]))
    band, given = certificate.covered(band), certificate
    certificate, search = _searched(given, band, tol, rigid_repair)
    uncertainty = input_uncertainty(certificate, band, search) if laws.damped else Worst(0.0, band[0])
    asked, claimed = tol, export.widened(tol, uncertainty.bound) if widen else tol
    if uncertainty.bound < claimed:
        tol = min(tol, claimed - uncertainty.bound)
    if tol < NEARLY_ALL * asked:
        certificate, search = _searched(given, band, tol, rigid_repair)
    if shrink:
        form, shapes, (bound, _) = compress(certificate, search, tol, max_order, progress)
    else:
        form, shapes = project(certificate, np.eye(certificate.form.order))
        bound = search.certain(form).bound
    in_rigid_modes = (shapes[certificate.low_modes.rigid] ** 2).sum(axis=0)
    rigid = free_motions(form, in_rigid_modes > MOSTLY * (shapes**2).sum(axis=0))
    if not laws.damped:
        return FinalModel(form.under(laws), shapes, rigid, band, None, bound, undamped_reason(laws, bound, band[1]))
    reason = None
    if uncertainty.bound >= claimed or (tol < bound <= asked and not max_order):
        reason = export.reason(certificate, uncertainty, asked)
    elif not bound <= tol:
        reason = _cause(certificate, search, tol, form, bound, export) or limit
    widened = claimed if claimed > asked and not reason else None
    return FinalModel(form, shapes, rigid, band, bound, None, reason, uncertainty, widened)


def _searched(
    certificate: Certificate, band: Band, tol: float, rigid_repair: np.ndarray | None
) -> tuple[Certificate, Search]:
    if rigid_repair is not None and certificate.rounding.entries is not None:
        # A user who checks the result against the file itself should not find an error above the bound.
        K_errors, M_errors = certificate.rounding.entries
        as_read = certificate.with_entry_errors(np.array([K_errors + abs(rigid_repair), M_errors]))
        trial = Search(ErrorBound(as_read), band)
        if trial.worst(too_high=REPAIR_SHARE * tol).bound <= REPAIR_SHARE * tol:
            return as_read, trial
    return certificate, Search(ErrorBound(certificate).lightened(band, tol), band)


def _cause(certificate: Certificate, search: Search, tol: float, saved: Form, bound: float, export: Export) -> str:
    """Why the bound is too high. Empty if the basis falls short."""
    whole, f_hz = search.worst()
    if certificate.lift and not whole <= tol:
        s = poles_up_to(certificate, search.band[1])
        for pole in s[is_undamped(s) & (s.imag >= 2 * np.pi * search.band[0])][:1]:
            return (
                f"the mode at {pole.imag / (2 * np.pi):.5g} Hz has no damping at all, so the response is unbounded "
                "there. Give --loss-factor or --beta. A little will do"
            )
    if not (certificate.lift or certificate.laws.is_ordinary):
        return ""
    if whole <= tol and saved.order < certificate.form.order:
        enough, _, (least, _) = compress(certificate, search, tol, None)
        if least <= tol:
            return f"order {saved.order} is too low for it. Raise --max-order to {enough.order}"
    if whole <= tol and certificate.low_modes.near_zero.any():
        return (
            "K's rounding leaves a mode near zero a negative stiffness, and removing that changes the response. "
            + export.advice(certificate, bound)
        )
    laws = certificate.laws
    for absorber in (part for part in laws.parts if part.kind == "absorber"):
        own = np.sqrt(laws.number(absorber.stiffness) / laws.number(absorber.mass)) / (2 * np.pi)
        if not (laws.number(absorber.damping) or laws.number(absorber.loss_factor)) and np.isclose(f_hz, own, 1e-3):
            return (
                f"{absorber.title} has no damping, so the response at its port vanishes at {own:.5g} Hz, where no "
                "relative error can be bounded. Give it a little damping"
            )
    if certificate.lift and not (whole <= tol or laws.damped_throughout) and _vanishes(certificate, f_hz):
        return (
            f"a port's own response vanishes at {f_hz:.5g} Hz, where a part that it holds still has no damping. No "
            "relative error can be bounded there. Give --loss-factor or --beta. A little will do"
        )
    if not np.isfinite(whole):
        return ""
    parts = (part.terms(np.append(search.f_hz, f_hz)) for part, _, _ in ErrorBound(certificate).groups())
    if whole <= tol or all((each.truncation <= np.maximum(each.rounding, tol * each.scale)).all() for each in parts):
        return (
            f"rounding errors alone may reach {bound:.1e} near {f_hz:.4g} Hz. "
            "Ask for a --tol above that, a narrower band or more damping"
        )
    return ""


def _vanishes(certificate: Certificate, f_hz: float) -> bool:
    """Whether a port's own response is next to nothing there, beside what it is nearby."""
    groups = ErrorBound(certificate).groups()
    own = np.hstack([abs(part.terms(f_hz * np.array([1, 1 + NEARBY])).own) for part, _, _ in groups])
    return bool((own[0] < NEARBY * own[1]).any())
