"""How many digits a matrix was written with, judged from its values, so the same way for every format."""

import numpy as np

from ...distributed.ranks import Comm

FULL, SINGLE = 15, 7
ENOUGH = 10  # below this the lowest frequencies of a slender part begin to move
SAMPLE = 2000


def significant_digits(values: np.ndarray, comm: Comm) -> int:
    """The fewest digits that give back the values. A few round numbers count as exact.

    Collective.
    """
    count = comm.allreduce(len(values))
    if count > SAMPLE:
        values = values[np.random.default_rng(0).integers(len(values) or 1, size=-(-SAMPLE * len(values) // count))]
    sample = np.unique(abs(np.concatenate(comm.allgather(values))))
    sample = sample[(sample > 1e-300) & (sample < 1e300)]
    lengths = [
        len(np.format_float_scientific(value).partition("e")[0].rstrip(".0").replace(".", "")) for value in sample
    ]
    digits = max(lengths, default=0)
    if digits <= 2 or len(sample) < 4 or (digits <= 4 and len(sample) < 50):
        return FULL
    if digits >= 9 and len(sample) >= 8 and sample[-1] < np.finfo(np.float32).max:
        # Single precision, even if it was printed later. Exact binary fractions would not need the last bit.
        single = sample.astype(np.float32)
        if (abs(single - sample) <= 0.6 * 10.0 ** (1 - digits) * sample).all() and (single.view(np.uint32) & 1).any():
            return SINGLE
    return min(digits, FULL)


def digits_warning(origin: str, digits: int) -> list[str]:
    """A note, if K has too few digits.

    Not collective.
    """
    if digits >= ENOUGH:
        return []
    return [
        f"Warning: {origin} has only {digits} significant digits. If they were rounded, the lowest frequencies may be "
        "wrong, which the error bound cannot see. Export K in double precision, with 14 digits or more."
    ]
