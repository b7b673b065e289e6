"""Reading a kept basis or a checkpoint without MPI. `distributed.basis_file` describes and writes the format."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..reduced.result import read_archive, reading


class Layout(NamedTuple):
    shape: tuple[int, ...]
    offset: int  # of the first entry, in bytes
    small: dict[str, Any]  # in a kept basis V, `lift` makes the saved model's mode shapes: V[:, :len(lift)] @ lift


def read_layout(path: Path) -> Layout:
    with reading(path), open(path, "rb") as file:
        np.lib.format.read_magic(file)
        shape = np.lib.format.read_array_header_1_0(file)[0]
        offset = file.tell()
        file.seek(8 * shape[0] * shape[1], io.SEEK_CUR)
        trailer = file.read()
        if len(trailer) < 8 or int.from_bytes(trailer[-8:], "little") != len(trailer) - 8:
            raise ValueError("its length is wrong")
        return Layout(shape, offset, read_archive(path, trailer[:-8]))


def checksum(rows: np.ndarray, first: int) -> int:
    """The share of the rows from `first` on. The file holds the sum of all shares, modulo 2**63."""
    places = np.arange(first * rows.shape[1], first * rows.shape[1] + rows.size, dtype=np.uint64)
    bits = rows.view(np.uint64).ravel()
    return int((bits ^ (bits >> np.uint64(32))) @ (2 * places + 1))
