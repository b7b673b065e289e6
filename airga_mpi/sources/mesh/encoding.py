"""Text that holds names, which editors and preprocessors save in more than one encoding."""

import codecs


def text_of(data: bytes) -> str:
    """UTF-16 or UTF-8 if it is that, or else what Windows writes in Western Europe. No byte-order mark is left."""
    try:
        return data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
