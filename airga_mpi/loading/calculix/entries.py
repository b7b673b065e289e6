"""The files in which CalculiX stores a matrix: raw records if it has taken up our library, and else text.

Nothing here is collective.
"""

import os
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ...errors import InputError
from ...formats.matrices.recognise import read_matrices
from ...threads import each

LIBRARY = find_spec("._raw_entries", __package__)  # None where pip had no C compiler
LINK = "raw_entries.so"  # to it, since LD_PRELOAD cannot hold a path with a blank or a colon
RECORD = np.dtype([("row", np.int32), ("column", np.int32), ("value", float)])
TEXT_DIGITS, RAW_DIGITS = 14, 16


def preloading(folder: Path) -> dict[str, str]:
    """The environment for a ccx that starts in this folder."""
    if not (LIBRARY and LIBRARY.origin):
        return dict(os.environ)
    with suppress(OSError):  # it is there from an earlier job, or else the matrices come as text
        (folder / LINK).symlink_to(LIBRARY.origin)
    return os.environ | {"LD_PRELOAD": f"./{LINK} {os.environ.get('LD_PRELOAD', '')}".strip()}


def digits_of(path: Path) -> int:
    """Text has no zero byte, and the first record's numbers have several."""
    with open(path, "rb") as file:
        return RAW_DIGITS if b"\0" in file.read(RECORD.itemsize) else TEXT_DIGITS


def stored_matrices(paths: list[Path], n: int, deck: Path) -> list[sp.csr_array]:
    """Text is read through MPI, which no thread may use."""
    read = partial(stored_matrix, n=n, deck=deck)
    return each(read, paths) if all(digits_of(path) == RAW_DIGITS for path in paths) else list(map(read, paths))


def stored_matrix(path: Path, n: int, deck: Path) -> sp.csr_array:
    """The file holds one triangle."""
    try:
        i, j, values = (_raw if digits_of(path) == RAW_DIGITS else _printed)(path, n)
    except InputError as error:
        raise InputError(
            f"{deck}: CalculiX's matrices are of no use ({str(error).partition(': ')[2].rstrip('.')}). An element that "
            "is twisted or has no size does that, and so does a full scratch folder."
        ) from None
    half = sp.csr_array((np.where(i == j, values / 2, values), (j, i)), shape=(n, n))
    return sp.csr_array(half + half.T)


def _printed(path: Path, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    stored = read_matrices(path, MPI.COMM_SELF)[""]
    return stored.i, stored.j, stored.values


def _raw(path: Path, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    records = np.fromfile(path, RECORD)
    i, j, values = records["row"] - 1, records["column"] - 1, records["value"]
    if np.count_nonzero(i == j) != n or not i[-1:] == j[-1:] == n - 1:
        raise InputError(f"{path}: the file is cut short")
    if not np.isfinite(values).all():
        raise InputError(f"{path}: an entry is not a finite number")
    return i, j, values
