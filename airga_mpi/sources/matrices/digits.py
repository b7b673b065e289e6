"""How many digits a matrix was written with, judged from its values, so the same way for every format."""

import math

import numpy as np

from ...distributed.ranks import Comm
from ...notes import Note
from ...system.matrices import DOUBLE_DIGITS, SINGLE_DIGITS

FULL = DOUBLE_DIGITS  # of a matrix whose values lost nothing when they were written
ENOUGH = 10  # below this the lowest frequencies of a slender part begin to move
SAMPLE = 2000  # values that are looked at
SMALLEST, LARGEST = 1e-300, 1e300  # beyond these a value is a zero or a penalty, and says nothing of the rest
# Values count as exact, and not as rounded, if they have so few digits, or if so few differ, or both to a degree.
ROUND_DIGITS, TOO_FEW_VALUES = 2, 4
SHORT_DIGITS, FEW_VALUES = 4, 50
# It takes this many digits, in this many values, to show that they were once single precision.
DIGITS_TO_SHOW_SINGLE, VALUES_TO_SHOW_SINGLE = 9, 8
PRINTING_ERROR = 0.6  # in units of the last digit: a half, and a margin


def significant_digits(values: np.ndarray, comm: Comm) -> int:
    """The fewest digits that give back the values. A few round numbers count as exact.

    Collective.
    """
    sample = _sample(values, comm)
    digits = max(map(_digits_of, sample), default=0)
    if digits <= ROUND_DIGITS or len(sample) < TOO_FEW_VALUES or (digits <= SHORT_DIGITS and len(sample) < FEW_VALUES):
        return FULL
    if _was_single_precision(sample, digits):
        return SINGLE_DIGITS
    return min(digits, FULL)


def _sample(values: np.ndarray, comm: Comm) -> np.ndarray:
    """The distinct sizes of some of all ranks' values, in order."""
    count = comm.allreduce(len(values))
    if count > SAMPLE:
        share = math.ceil(SAMPLE * len(values) / count)
        values = values[np.random.default_rng(0).integers(len(values) or 1, size=share)]
    sample = np.unique(abs(np.concatenate(comm.allgather(values))))
    return sample[(sample > SMALLEST) & (sample < LARGEST)]


def _digits_of(value: float) -> int:
    mantissa = np.format_float_scientific(value).partition("e")[0]
    return len(mantissa.rstrip(".0").replace(".", ""))


def _was_single_precision(sample: np.ndarray, digits: int) -> bool:
    """Whether the values are single-precision numbers that were later printed with more digits."""
    if digits < DIGITS_TO_SHOW_SINGLE or len(sample) < VALUES_TO_SHOW_SINGLE or sample[-1] >= np.finfo(np.float32).max:
        return False
    single = sample.astype(np.float32)
    all_are_single = (abs(single - sample) <= PRINTING_ERROR * 10.0 ** (1 - digits) * sample).all()
    needs_last_bit = (single.view(np.uint32) & 1).any()  # exact binary fractions would not
    return bool(all_are_single and needs_last_bit)


def digits_warning(origin: str, digits: int) -> list[Note]:
    """A note, if K has too few digits.

    Not collective.
    """
    if digits >= ENOUGH:
        return []
    return [
        Note.warning(
            f"{origin} has only {digits} significant digits. If they were rounded, the lowest frequencies may be "
            "wrong, which the error bound cannot see. Export K in double precision, with 14 digits or more."
        )
    ]
