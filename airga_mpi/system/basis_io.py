"""A tall block on disk, written and read by all ranks at once, on any number of them.

The file is a NumPy `.npy` with a row for each of the user's rows, which `numpy.load` can map. After the array come an
`.npz` archive of small data, and that archive's length as 8 bytes.
"""

import io
import os
from pathlib import Path

import numpy as np

from ..distributed.ranks import on_root, together
from ..distributed.slabs import even_edges, exchange, look_up, owners
from ..errors import AirgaError, InputError
from ..reduced.result import archive
from ..storage.basis_file import Layout, checksum
from .system import System


def write_basis(path: Path, system: System, V: np.ndarray, small: dict) -> None:
    """Write V and rank 0's `small`. A failure leaves no file.

    Collective.
    """
    comm, edges = system.comm, even_edges(system.user_size, system.comm.size)
    first, last = map(int, edges[comm.rank : comm.rank + 2])
    rows, to = np.zeros((last - first, V.shape[1])), owners(edges, system.rows)
    for start in range(0, V.shape[1], 16):
        places, values = exchange(comm, to, system.rows, V[:, start : start + 16])
        rows[places - first, start : start + 16] = values
    summed = comm.allreduce(checksum(rows, first)) % 2**63
    header = io.BytesIO()
    shape = (int(system.user_size), V.shape[1])
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})

    def put(mode: str, *pieces: tuple[int, bytes | np.ndarray]) -> None:
        with open(path, mode) as file:
            for offset, content in pieces:
                file.seek(offset)
                file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def frame() -> None:
        trailer = archive(small | {"checksum": summed})
        end = header.tell() + 8 * shape[0] * shape[1]
        put("wb", (0, header.getvalue()), (end, trailer + len(trailer).to_bytes(8, "little")))

    try:
        on_root(comm, frame)
        with together(comm):
            put("r+b", (header.tell() + 8 * first * shape[1], rows.ravel()))
    except OSError as error:
        on_root(comm, lambda: path.unlink(missing_ok=True))
        raise AirgaError(f"{path.parent}: cannot write the basis: {error.strerror}") from None


def read_basis(path: Path, layout: Layout, system: System) -> np.ndarray:
    """This rank's rows of a block that was written for this system.

    Collective.
    """
    comm, (n, width) = system.comm, layout.shape
    first, last = map(int, even_edges(n, comm.size)[comm.rank : comm.rank + 2])
    with together(comm):
        entries = np.fromfile(path, "<f8", (last - first) * width, offset=layout.offset + 8 * first * width)
        rows = entries.reshape(last - first, width)
    if comm.allreduce(checksum(rows, first)) % 2**63 != layout.small["checksum"]:
        raise InputError(f"{path}: the file is damaged (its checksum is wrong)")
    return np.asfortranarray(look_up(comm, rows, system.rows.copy())) if width else np.zeros((len(system.rows), 0))
