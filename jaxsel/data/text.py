"""Decode text files as editors really save them."""

import codecs
from pathlib import Path

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
MAX_TEXT_BYTES = 2 * 10**9

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    check_text_size(path.stat().st_size)
    return decode(path.read_bytes(), encoding)


def check_text_size(n_bytes: int) -> None:
    if n_bytes > MAX_TEXT_BYTES:
        raise ValueError(
            f"{n_bytes / 1e9:.1f} GB of text is above the limit of {MAX_TEXT_BYTES / 1e9:g} GB"
        )


def decode(data: bytes, encoding: str | None = None) -> str:
    """Follow a byte-order mark, else `encoding`, else read UTF-8. Other bytes become `UNDECODABLE`:
    a code page cannot be told from the bytes, so the caller decides whether they matter."""
    marked = (each for mark, each in _ENCODING_OF_MARK.items() if data.startswith(mark))
    try:
        text = data.decode(next(marked, encoding or _unmarked(data)), errors="replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    return text.lstrip("\N{BOM}").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    """In UTF-16, every second byte of mostly Latin text is 0."""
    start = data[:2000]
    for name, zeros, letters in (("le", start[1::2], start[::2]), ("be", start[::2], start[1::2])):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return f"utf-16-{name}"
    return "utf-8"
