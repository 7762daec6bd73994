"""Turn the bytes of a text file into text."""

from pathlib import Path
from typing import NamedTuple

from jaxsel.base.checks import InputError

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
MAX_TEXT_BYTES = 2 * 10**9
NOT_TEXT = (
    "this is not a text file, or its encoding is not recognized; save it as UTF-8, or give "
    "--encoding, as in cp1251, cp932 or utf-16-le"
)

# UTF-16 and UTF-32 are recognized by their byte-order marks.
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_32"]
# A table has too few letters to tell code pages apart. With a second one in this list, the detector
# takes the µ or the é of cp1252 for a Polish, Cyrillic or Chinese character.
_CODE_PAGES = ["cp1252"]
# The detector's default of 0.2 suits prose, and refuses short names that are full of accents.
_MOST_MESS = 2.0


class Decoded(NamedTuple):
    """A file's text, and the code page if one had to be guessed."""

    text: str
    code_page: str | None = None

    @property
    def notes(self) -> list[str]:
        note = (
            f"The text is not UTF-8, and was read as {self.code_page}. If names look wrong, "
            "save it as UTF-8 or give --encoding"
        )
        return [note] if self.code_page else []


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
    """Decode bytes in the given encoding, or else in the one that charset-normalizer detects.

    Bytes that do not fit a given encoding become `UNDECODABLE`, and the caller decides whether
    they matter.
    """
    if encoding:
        try:
            return Decoded(_normalized(data.decode(encoding, errors="replace")))
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; a usual one is cp1252") from None
    import charset_normalizer  # Only here, since a `Selector` reads no file.

    match = charset_normalizer.from_bytes(
        data, threshold=_MOST_MESS, cp_isolation=_UNICODE + _CODE_PAGES, preemptive_behaviour=False
    ).best()
    if match is None:
        raise InputError(NOT_TEXT)
    code_page = match.encoding if match.encoding in _CODE_PAGES else None
    return Decoded(_normalized(str(match)), code_page)


def _normalized(text: str) -> str:
    """Return the text without a byte-order mark, and with Unix line ends."""
    return text.lstrip("\N{BOM}").replace("\r\n", "\n").replace("\r", "\n")
