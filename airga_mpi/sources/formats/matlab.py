"""MATLAB files: up to v7 by SciPy, and v7.3 by h5py. A struct's field is named `Problem.A`."""

import math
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
_ARRAY, _COMPRESSED, _DATA = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of an element
_TEXT, _SPARSE, _LAST_NUMERIC, _IS_COMPLEX = 4, 5, 15, 0x800  # in an array's flags; lower classes are containers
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
        if kind == _ARRAY:  # a compressed one has a checksum instead
            _check_array(stream, order, position)
        inflater = zlib.decompressobj()
        while kind == _COMPRESSED and stream.tell() < position:
            inflated += len(inflater.decompress(stream.read(min(1 << 14, position - stream.tell()))))
            check_inflation(inflated, stream.tell(), file.path)
    check_memory(max(inflated, size), file.path)
    stream.seek(0)


def _check_array(stream: BinaryIO, order: str, end: int) -> None:
    """SciPy crashes the process on an element of a type that it does not expect, and allocates any size of struct."""
    parts: list[tuple[int, bytes]] = []
    length = end - stream.tell()
    while (start := stream.tell()) < end:
        kind, size = struct.unpack(order + "II", stream.read(8))
        if kind >> 16:  # up to four bytes are kept within the tag
            kind, size = kind & 0xFFFF, 0
        if kind not in (_ARRAY, *_DATA) or start + 8 + size > end:
            raise ValueError(f"no valid element at byte {start:,}")
        if kind == _ARRAY:
            _check_array(stream, order, start + 8 + size)
        parts.append((kind, stream.read(min(size, 128)) if len(parts) < 2 else b""))
        stream.seek(start + 8 + size + -size % 8)
    if not parts:
        return
    (flags, _), kinds = struct.unpack(order + "II", parts[0][1]), [kind for kind, _ in parts]
    if (form := flags & 0xFF) < _TEXT:
        sound = math.prod(np.frombuffer(parts[1][1], order + "u4").tolist()) <= length
    else:
        count = (6 if form == _SPARSE else 4) + bool(flags & _IS_COMPLEX)
        sound = form > _LAST_NUMERIC or (len(parts) >= count and _ARRAY not in kinds)
    if not sound:
        raise ValueError(f"the array that ends at byte {end:,} is not what its header says")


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
