"""Decode text files as editors really save them."""

import codecs
from pathlib import Path

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Follow a byte-order mark, else read UTF-8. Other bytes become `UNDECODABLE`: a code page
    cannot be told from the bytes, so the caller decides whether they matter."""
    data = path.read_bytes()
    marked = (encoding for mark, encoding in _ENCODING_OF_MARK.items() if data.startswith(mark))
    text = data.decode(next(marked, "utf-8-sig"), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
