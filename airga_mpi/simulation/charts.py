"""The data from which report.js draws the report's charts."""

import base64
from typing import Any

import numpy as np

from ..reduced.recheck import channel_bounds, envelope
from ..reduced.result import Result, modes_arrays
from ..reduced.sampling import Band, grid

OWN_BOUNDS = 3_000_000  # samples; beyond this the channels share one curve, and the file stays a few MB
FEW_CHANNELS = 24  # up to here the samples resolve each channel's zeros too
STEPS, LEAST = 12, -17  # a bound is stored as a byte: so many steps to a decade, from 10**LEAST


def shown_range(result: Result) -> Band:
    """The band with a margin, or else the span of the model's frequencies."""
    if band := result.record["band_hz"]:
        margin = min(1.4, (band[1] / band[0]) ** 0.08)
        return band[0] / margin, band[1] * margin
    elastic = np.array([f for f in result.record["eigenfrequencies_hz"][result.record["rigid_body_modes"] :] if f])
    return (elastic[0] / 3, 2 * elastic[-1]) if len(elastic) else (0.1, 10.0)


def _bytes(bounds: np.ndarray) -> str:
    """Rounded up, so that no curve is drawn below the bound. 255 stands for anything too large to draw."""
    steps = np.nan_to_num(np.ceil(STEPS * (np.log10(bounds) - LEAST)), nan=255)
    return base64.b64encode(steps.clip(0, 255).astype(np.uint8).tobytes()).decode()


@np.errstate(divide="ignore", invalid="ignore")  # of a zero bound, or an edited model's pole on the axis
def chart_data(result: Result) -> dict[str, Any]:
    """`largest` is the greatest bound drawn within the band, of the model as it now is."""
    model, certificate, record = result.model, result.certificate, result.record
    span, modes, band = shown_range(result), model.modes, record["band_hz"]
    data = {
        "span": span,
        "band": band,
        "tol": record["settings"]["tol"],
        "inputs": model.input_names,
        "outputs": model.output_names,
        "modes": modes_arrays(modes) if model.is_modal else None,
        "f": grid(span, modes.poles),
        "history": record["history"],
    }
    if certificate and certificate.modes.laws.damped:
        channels = len(model.C) * model.B.shape[1]
        f_hz = np.union1d(certificate.samples(span, modes) if channels <= FEW_CHANNELS else data["f"], band)
        if channels * len(f_hz) <= OWN_BOUNDS:
            bounds = channel_bounds(certificate, model, f_hz, np.arange(len(model.C)), np.arange(model.B.shape[1]))
            data["bounds"], top = _bytes(bounds.transpose(1, 2, 0)), bounds.max(axis=(1, 2))
        else:
            top = envelope(certificate, model, f_hz)
        data |= {"f": f_hz, "envelope": _bytes(top), "steps": STEPS, "least": LEAST}
        data["largest"] = top[(f_hz >= band[0]) & (f_hz <= band[1])].max()
    return data
