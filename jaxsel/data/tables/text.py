"""Decode text files as editors really save them."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from jaxsel.base.checks import InputError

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
# What spreadsheets write. Rarer pages would only be confused with these.
_CODE_PAGES = ["cp1252", "cp1250", "mac_roman", "cp1251", "koi8_r"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
_SAMPLED_BYTES = 2**22
_WORD = re.compile(rb"[^\x00-\x2f;]{1,200}")
# In cp1252: accented letters beside plain ones, and the signs of units and of punctuation.
_WESTERN = re.compile(
    rb"(?<=[A-Za-z])[\xc0-\xff]{1,2}(?![\x80-\xff])|(?<![\x80-\xff])[\xc0-\xff]{1,2}(?=[A-Za-z])"
    rb"|(?<![\x80-\xff])[\xa0\xb0-\xb3\xb5\xb7\xd7]{1,2}(?![\x80-\xff])"
    rb"|(?<![\x80-\xff])[\x80\x85\x92-\x94\x96\x97](?![\x40-\xff])|(?<=[A-Za-z])\x92(?=[a-z])"
)


class Decoded(NamedTuple):
    text: str
    code_page: str | None = None  # if one had to be assumed

    @property
    def notes(self) -> list[str]:
        said = (
            f"The text is not UTF-8, and was read as {self.code_page}. If names look wrong, "
            "save it as UTF-8 or give --encoding"
        )
        return [said] * bool(self.code_page)


def read_text(path: Path, encoding: str | None = None) -> Decoded:
    check_text_size(path.stat().st_size)
    return decode(path.read_bytes(), encoding)


def check_text_size(n_bytes: int) -> None:
    if n_bytes > MAX_TEXT_BYTES:
        raise InputError(
            f"{n_bytes / 1e9:.1f} GB of text is above the limit of {MAX_TEXT_BYTES / 1e9:g} GB; "
            "split the file"
        )


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Follow a byte-order mark, else `encoding`, else read UTF-8 or the likeliest code page. Bytes
    that fit none become `UNDECODABLE`, and the caller decides whether they matter."""
    marked = (each for mark, each in _ENCODING_OF_MARK.items() if data.startswith(mark))
    known = next(marked, encoding or _unmarked_utf16(data))
    try:
        text = data.decode(known or "utf-8", errors="replace")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; a usual one is cp1252") from None
    # Valid UTF-8 may hold that character itself.
    is_invalid = UNDECODABLE in text and text.count(UNDECODABLE) > data.count(UNDECODABLE.encode())
    code_page = _code_page(data) if not known and is_invalid else None
    text = data.decode(code_page, errors="replace") if code_page else text
    return Decoded(text.lstrip("\N{BOM}").replace("\r\n", "\n").replace("\r", "\n"), code_page)


def _unmarked_utf16(data: bytes) -> str | None:
    """Every second byte of mostly Latin text is 0."""
    start = data[:2000]
    for name, zeros, letters in (("le", start[1::2], start[::2]), ("be", start[::2], start[1::2])):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return f"utf-16-{name}"
    return None


def _code_page(data: bytes) -> str | None:
    """Judged by the distinct words that are not ASCII, since numbers would drown them."""
    import charset_normalizer

    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 200, 0) if first else 0
    part = data[start : start + _SAMPLED_BYTES]
    words = dict.fromkeys(word for word in _WORD.findall(part) if not word.isascii())
    sample = b" ".join(list(words)[:500]) + b"\n"
    as_utf8 = sample.decode(errors="replace")
    if 3 * as_utf8.count(UNDECODABLE) < sum(not each.isascii() for each in as_utf8):
        return None  # UTF-8 with a few damaged bytes
    # A few accents are too little for the detector, which would take them for any script.
    if _WESTERN.sub(b"", sample).isascii():
        return "cp1252"
    best = charset_normalizer.from_bytes(
        sample * (1 + 256 // len(sample)),
        threshold=0.5,
        cp_isolation=_CODE_PAGES,
        preemptive_behaviour=False,
        enable_fallback=False,
    ).best()
    return best.encoding if best else None
