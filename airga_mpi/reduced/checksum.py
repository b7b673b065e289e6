"""The checksum of a basis file, for readers without MPI."""

import numpy as np


def checksum(rows: np.ndarray, first: int) -> int:
    """The share of the rows from `first` on. The file holds the sum of all shares, modulo 2**63."""
    places = np.arange(first * rows.shape[1], first * rows.shape[1] + rows.size, dtype=np.uint64)
    bits = rows.view(np.uint64).ravel()
    return int((bits ^ (bits >> np.uint64(32))) @ (2 * places + 1))
