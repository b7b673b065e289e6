"""What a user should know of a result beside its verdict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..laws import Laws
from .certificate import Certificate
from .low_modes import FULL_DIGITS
from .sampling import Band, grid

FAR_LESS = 0.5  # of the smaller damping ratio that was asked for


def input_uncertainty(certificate: Certificate, band: Band, digits: int) -> tuple[float, float]:
    """About how far K's last digit leaves the response open, on the error's scale, and at which frequency.

    It is zero for a K with all its digits. Modes that are known to be rigid do not count.
    """
    if digits >= FULL_DIGITS:
        return 0.0, band[0]
    known = certificate.rigid & ~certificate.near_zero
    noise = np.sqrt(np.where(known, 0, 10.0**-digits * certificate.spread))
    found = []
    for part, _, _ in certificate.groups():
        f_hz = grid(band, part.modes.poles, (0,))
        # Each mode's change is taken alone: these are errors of one size, and no worst case.
        changes = abs(part.modes.gains(f_hz)) ** 2 * noise**2
        change = replace(part.modes, B=abs(part.modes.B), C=abs(part.modes.C)).summed(changes)
        shares = part.terms(f_hz).relative(change).max(axis=(1, 2))
        found.append((float(shares.max()), float(f_hz[shares.argmax()])))
    return max(found)


def digits_warning(uncertainty: float, f_hz: float, digits: int, tol: float) -> list[str]:
    if not uncertainty > tol:
        return []
    size = f"by about {uncertainty:.0e}" if uncertainty < 1 else "altogether"
    return [
        f"Warning: K's {digits} digits leave the response open {size} near {f_hz:.4g} Hz, which is more than the "
        "tolerance. The bound is against K as it was read. If K was rounded, export it with more digits."
    ]


def near_zero_warning(f_hz: np.ndarray, rigid: int) -> str:
    """Of modes that may be rigid, beside `rigid` ones that are."""
    shown = ", ".join(f"{abs(f):.3g}" for f in f_hz[:12])
    subject = "1 mode is" if len(f_hz) == 1 else f"{len(f_hz)} modes are"
    return (
        f"Warning: {subject} near zero ({shown} Hz), where K's rounding may be all the stiffness. A soft mount looks "
        f"the same. If the model is free, give --rigid-modes {len(f_hz) + rigid}, or as many as airga check finds."
    )


def modes_in_band(record: dict[str, Any]) -> np.ndarray:
    f_hz = np.array(record["confirmed_frequencies_hz"])
    return f_hz[f_hz >= record["band_hz"][0]] if len(f_hz) else f_hz


def drag_warning(laws: Laws, low_modes: int) -> list[str]:
    text = laws.drag_warning()
    return [f"Warning: {text}"] if text and low_modes else []


def ratio_warning(asked: Sequence[float], f_hz: np.ndarray, laws: Laws) -> list[str]:
    """Two ratios, as frequency and ratio twice, fix α and β, and the modes between them get less."""
    ratios = laws.damping_ratios(f_hz)
    if not len(ratios) or ratios.min() >= FAR_LESS * min(asked[1], asked[3]):
        return []
    return [
        f"Warning: the mode at {f_hz[ratios.argmin()]:.5g} Hz gets a damping ratio of only {100 * ratios.min():.2g}%. "
        "The two ratios hold at their own frequencies alone, so choose those near the modes that matter."
    ]
