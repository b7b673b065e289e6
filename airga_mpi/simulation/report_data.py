"""All that the report shows of a model and its bound, as samples."""

import base64
from typing import Any

import numpy as np

from ..presentation.report.page import ModeRow, ReportData
from ..record import Record, band_of
from ..reduced.certificate import Certificate
from ..reduced.frequencies import confirmed_frequencies
from ..reduced.model import ReducedModel
from ..reduced.modes import Modes
from ..reduced.recheck import channel_bounds, envelope
from ..reduced.sampling import Band, even_grid, grid
from ..verdict import against, as_recorded, current_verification
from .responses import shown_range

OWN_BOUNDS = 3_000_000  # samples; beyond this the channels share one curve, and the file stays a few MB
FEW_CHANNELS = 24  # up to here the samples resolve each channel's zeros too
EVEN_SAMPLES = 700  # of a response, beside those around its poles
STEPS, LEAST = 12, -17  # a bound is stored as a byte: so many steps to a decade, from 10**LEAST
TOO_LARGE = 255  # the byte for a bound that cannot be drawn


@np.errstate(divide="ignore", invalid="ignore")  # of a zero bound, or an edited model's pole on the axis
def report_data(model: ReducedModel, certificate: Certificate | None, record: Record) -> ReportData:
    span, band, verdict = shown_range(record), band_of(record), as_recorded(record, model)
    check = current_verification(record, model)
    f_hz = grid(span, model.modes.poles)
    charts: dict[str, Any] = {
        "span": span,
        "band": band,
        "tol": verdict.tol,
        "inputs": model.input_names,
        "outputs": model.output_names,
        "history": record["history"],
        "checks": check["points"] if check else [],
    }
    if certificate and band and certificate.modes.laws.damped:
        channels = len(model.C) * model.B.shape[1]
        f_hz = np.union1d(certificate.samples(span, model.modes) if channels <= FEW_CHANNELS else f_hz, band)
        if channels * len(f_hz) <= OWN_BOUNDS:
            bounds = channel_bounds(certificate, model, f_hz, np.arange(len(model.C)), np.arange(model.B.shape[1]))
            charts["bounds"], top = _bytes(bounds.transpose(1, 2, 0)), bounds.max(axis=(1, 2))
        else:
            top = envelope(certificate, model, f_hz)
        charts |= {"envelope": _bytes(top), "steps": STEPS, "least": LEAST}
        worst = np.where((f_hz >= band[0]) & (f_hz <= band[1]), top, 0).argmax()
        verdict = against(verdict, top[worst], f_hz[worst])
    charts |= {"f": f_hz, "modes": _sampled(model.modes, span, f_hz) if model.is_modal else None}
    rows = _mode_rows(model, certificate, band) if certificate and band else []
    return ReportData(verdict, check, charts, rows, str(model.laws), model.order)


def _sampled(modes: Modes, span: Band, near_poles: np.ndarray) -> dict[str, Any]:
    """The page sums the modes of a channel itself. Every channel's samples would make the file too large."""
    f_hz = even_grid(span, EVEN_SAMPLES)
    if modes.laws.damped:  # else the peaks have no top
        f_hz = np.union1d(f_hz, near_poles)
    p, q = modes.laws.coefficients(f_hz)
    matrices = {"mass": modes.mass, "stiffness": modes.stiffness, "B": modes.B, "C": modes.C}
    return matrices | {"f": f_hz, "p": [p.real, p.imag], "q": [q.real, q.imag]}


def _bytes(bounds: np.ndarray) -> str:
    """Rounded up, so that no curve is drawn below the bound."""
    steps = np.nan_to_num(np.ceil(STEPS * (np.log10(bounds) - LEAST)), nan=TOO_LARGE)
    return base64.b64encode(steps.clip(0, TOO_LARGE).astype(np.uint8).tobytes()).decode()


def _mode_rows(model: ReducedModel, certificate: Certificate, band: Band) -> list[ModeRow]:
    rows = [ModeRow("0", None, "rigid body")] * certificate.known_rigid_count
    rows += [ModeRow("near zero", None, "rigid, or on a soft mount")] * int(certificate.near_zero.sum())
    confirmed = confirmed_frequencies(certificate, band[1])
    for f, ratio in zip(confirmed, model.laws.damping_ratios(confirmed)):
        rows.append(ModeRow(f"{f:.6g}", f"{100 * ratio:.3g}", "below the band" if f < band[0] else ""))
    return rows
