"""A result under other damping or other parameters."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..archives import as_json
from ..bounds.certificate import Certificate
from ..bounds.compression import compress
from ..bounds.error_bound import ErrorBound, check_ports
from ..bounds.findings import confirmed_frequencies, damping_ratios
from ..bounds.search import Search, Worst
from ..bounds.stability import confirmed_poles
from ..bounds.uncertainty import input_uncertainty
from ..laws import Laws, stored
from ..reduced_model.dense import free_motions
from ..reduced_model.model import ReducedModel
from ..reduced_model.state_space import form_of
from ..storage.record import Record, recorded_laws, recorded_settling, recorded_stability
from ..storage.verdict import Outcome, Verdict, as_recorded, under_other_laws
from .channels import shown_range


def with_other_laws(
    saved: ReducedModel,
    certificate: Certificate | None,
    old: Record,
    laws: Laws,
    values: dict[str, float],
    recheck: Callable[[], Verdict],
) -> tuple[ReducedModel, Certificate | None, Record]:
    """The parts of the new result. `values` are what has been set, and `recheck` judges the saved model."""
    before, form = as_recorded(old, saved), form_of(saved)
    band, found, uncertainty = before.band, cast(Worst | None, None), cast(Worst | None, None)
    record: dict[str, Any] = {**old, "set": old.get("set", {}) | values}
    if certificate and band:
        check_ports(certificate, saved)
        certificate, shift = certificate.under(laws), certificate.shift
    else:
        shift = (2 * np.pi * shown_range(old)[1]) ** 2
    form = form.under(laws)
    if certificate and band and laws.damped:
        search = Search(ErrorBound(certificate), band)
        uncertainty = input_uncertainty(certificate, band, search)
        tol = before.tol - uncertainty.bound if uncertainty.bound < before.tol else before.tol
        # A model that the user has edited is not replaced.
        if (found := search.certain(form, tol)).bound > tol and not recheck().changed:
            form, _, found = compress(certificate, search, tol, old["settings"].get("max_order"))
            record["compressed_again"] = True
    model = ReducedModel.from_form(form, shift, saved.input_names, saved.output_names)

    record |= recorded_laws(laws)
    of_joints = old["fingerprint"]["damping"][len(stored.fingerprint(saved.laws)) :]
    record["fingerprint"] = old["fingerprint"] | {"damping": [*stored.fingerprint(laws), *of_joints]}
    if certificate and band:
        now = under_other_laws(before, model, certificate, found, uncertainty)
        record["input_uncertainty"] = uncertainty.bound if uncertainty else None
        record |= {"met": now.met, "error_bound": now.bound, "error_estimate": None, "reason": now.reason}
        record |= {"unstable_poles": now.unstable_poles, "growing_hz": now.growing_hz}
        record["growing_above_hz"] = now.growing_above_hz
        if laws.parameters or laws.is_general or "compressed_again" in record:
            record |= _of_the_model(model, certificate, band[1])
        record |= _confirmed(old, saved.laws, certificate, band[1]) | recorded_settling(certificate, band, form)
    else:
        record |= recorded_stability(None, None, laws)
    check = record.pop("verification", None)
    if before.outcome is Outcome.FAILED_VERIFICATION:  # other values do not mend a wrong model
        record["verification"] = check | {"model_sha256": model.digest}
    return model, certificate, cast(Record, as_json(record))


def _of_the_model(model: ReducedModel, certificate: Certificate, top_hz: float) -> dict[str, Any]:
    frequencies = model.eigenfrequencies_hz
    return {
        "order": model.order,
        "eigenfrequencies_hz": frequencies[frequencies <= top_hz],
        "rigid_body_modes": free_motions(certificate.form, certificate.low_modes.rigid),
        "known_rigid_modes": certificate.known_rigid_count,
        "near_zero_modes": certificate.near_zero_count,
    }


def _confirmed(old: Record, before: Laws, certificate: Certificate, top_hz: float) -> dict[str, Any]:
    """The run's list stands if only the damping has changed. Else just the certificate's modes are known."""
    if certificate.laws.is_general:
        return dict(zip(("confirmed_frequencies_hz", "damping_ratios"), confirmed_poles(certificate, top_hz)))
    laws, reached = certificate.laws, confirmed_frequencies(certificate, top_hz)
    if "damping_ratios" in old and _undamped(laws) == _undamped(before):
        f_hz = np.array(old["confirmed_frequencies_hz"])
        if laws.damping_ratios([]) is not None or len(reached) == len(f_hz):
            return {"damping_ratios": damping_ratios(certificate, f_hz)}
    return {
        "confirmed_frequencies_hz": reached,
        "damping_ratios": damping_ratios(certificate, reached),
        "modes_in_band": None,
        "effective_masses": None,
        "total_masses": None,
    }


def _undamped(laws: Laws) -> list[float]:
    """All that the natural frequencies depend on."""
    of_parts = [laws.number(value) for part in laws.parts for value in (part.stiffness, part.mass)]
    return [*laws.scales[laws.shares_of_S(1) > 0], *of_parts]
