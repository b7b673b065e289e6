"""A mesh file's bytes, however it was packed or encoded."""

import bz2
import codecs
import gzip
import lzma
import zlib
from pathlib import Path

from ...errors import InputError


def read_content(path: Path) -> bytes:
    """The bytes, unpacked, with no byte-order mark, and with UTF-16 turned into UTF-8.

    Not collective.
    """
    try:
        data = path.read_bytes()
        for magic, unpack in ((b"\x1f\x8b", gzip.decompress), (b"\xfd7zXZ", lzma.decompress), (b"BZh", bz2.decompress)):
            if data.startswith(magic):
                data = unpack(data)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16").encode()
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    return data.removeprefix(codecs.BOM_UTF8)


def text_of(data: bytes) -> str:
    """UTF-8 if it is that, or else what Windows writes in Western Europe."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
