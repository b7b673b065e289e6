"""MATLAB files: up to v7 by SciPy, and v7.3 by h5py. A struct's field is named `Problem.A`."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from .stored import Stored, check_inflation, check_memory
from .stream import InputFile

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NUMERIC = {"double", "single", "logical"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\0\x01IM", b"\x01\0MI", b"\0\x02IM", b"\x02\0MI")


def read(file: InputFile) -> dict[str, Stored]:
    try:
        with file.binary() as stream, warnings.catch_warnings(action="ignore"):
            return _hdf5(file, stream) if file.head[512:520] == _HDF5 else _classic(file, stream)
    except InputError:
        raise
    except Exception as error:  # both libraries raise errors of many kinds on a damaged file
        raise file.error(f"the MATLAB file is damaged or cut short ({error})") from None


def _classic(file: InputFile, stream: BinaryIO) -> dict[str, Stored]:
    from scipy.io import loadmat

    _check_lengths(file, stream)
    variables = loadmat(stream, spmatrix=False)
    return {name: Stored.of("MATLAB", A) for key, value in variables.items() for name, A in _matrices(key, value)}


def _check_lengths(file: InputFile, stream: BinaryIO) -> None:
    """SciPy trusts the lengths in the file, and inflates without limit."""
    order, size = "<" if file.head[126:128] == b"IM" else ">", stream.seek(0, 2)
    position, inflated = 128, 0
    while position < size:
        stream.seek(position)
        kind, length = struct.unpack(order + "II", stream.read(8))
        position += 8 + length
        if position > size:
            raise file.error("the MATLAB file is cut short")
        inflater = zlib.decompressobj()
        while kind == 15 and stream.tell() < position:
            inflated += len(inflater.decompress(stream.read(min(1 << 14, position - stream.tell()))))
            check_inflation(inflated, stream.tell(), file.path)
    check_memory(max(inflated, size), file.path)
    stream.seek(0)


def _matrices(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if sp.issparse(value):
        if value.format == "csc":
            value.check_format(full_check=True)
        yield name, value
    elif isinstance(value, np.ndarray) and not name.startswith("__"):
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from _matrices(f"{name}.{field}", value.flat[0][field])
        elif value.dtype.kind in "biufc" and value.ndim == 2:
            yield name, value


def _hdf5(file: InputFile, stream: BinaryIO) -> dict[str, Stored]:
    import h5py

    def array(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise file.error(f"{dataset.name} is kept in another file")
        check_inflation(dataset.nbytes, dataset.id.get_storage_size(), file.path)
        check_memory(dataset.nbytes, file.path)
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def visit(path: str, item: Any) -> None:
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if path.startswith("#") or kind not in _NUMERIC or item.attrs.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in item.attrs:
            starts, rows, values = (
                array(item[key]).ravel() if key in item else np.zeros(0) for key in ("jc", "ir", "data")
            )
            parts = (values, rows.astype(np.int64), starts.astype(np.int64))
            A = sp.csc_array(parts, shape=(int(item.attrs["MATLAB_sparse"]), len(starts) - 1))
            A.check_format(full_check=True)
        elif item.ndim == 2:
            A = array(item).T  # MATLAB stores columns first
        else:
            return
        found[path.replace("/", ".")] = Stored.of("MATLAB v7.3", A)

    found: dict[str, Stored] = {}
    with h5py.File(stream, "r") as root:
        root.visititems(visit)
    return found
