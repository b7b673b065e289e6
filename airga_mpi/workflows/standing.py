"""What may be said of a saved model's accuracy when it is put to use. Needs neither PETSc nor MPI."""

from dataclasses import dataclass

import numpy as np

from ..reduced.model import ReducedModel
from ..reduced.recheck import SLACK, check_ports, current_verification
from ..reduced.result import Result


@dataclass(frozen=True)
class Standing:
    text: str
    failed: bool  # the tolerance was asked for, and is not shown


def standing(result: Result, model: ReducedModel | None = None) -> Standing:
    """Evaluate the bound again: for the saved model as it now is, or for `model`, which is it under other damping."""
    model, record, certificate = model or result.model, result.record, result.certificate
    tol, band, check = record["settings"]["tol"], record["band_hz"], current_verification(record, result.model)
    if check and not check["passed"]:
        return Standing(f"This result FAILED its verification: {check['reason']}.", True)
    if not model.is_modal:
        return Standing("rom.npz has been edited, so the run's bound does not apply. airga verify checks it.", True)
    if not (certificate and band):
        return Standing("No error bound is claimed: the reduction had no band.", bool(record["reason"]))
    if not (model.alpha or model.beta):
        return Standing(f"Tolerance {tol:g} NOT shown: without damping there is no bound.", True)
    check_ports(certificate, model)
    with np.errstate(all="ignore"):
        bound, f_hz = certificate.under(model.laws).worst(band, model.modes)
    damped_as_run = (model.alpha, model.beta) == (record["alpha"], record["beta"])
    as_run = damped_as_run and bound <= SLACK * (record["error_bound"] or np.inf)
    if as_run:  # the same maximum, which must not get another verdict from rounding
        bound = max(record["error_bound"] or np.inf, bound / 1.001)
    text = f"Error bound {bound:.1e} from {band[0]:g} to {band[1]:g} Hz"
    if not damped_as_run:
        text += f", with α = {model.alpha:g} and β = {model.beta:g}"
    elif not as_run:
        text += ", which is above the run's own, so a file of the result has been changed"
    if bound <= tol:
        return Standing(f"{text}. Tolerance {tol:g} met.", False)
    advice = "" if damped_as_run else " Reduce again with this damping."
    return Standing(f"{text}. Tolerance {tol:g} NOT met: the bound is worst near {f_hz:.4g} Hz.{advice}", True)
