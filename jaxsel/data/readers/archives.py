"""Read text files, plain or compressed. An archive's size is checked before it is unpacked."""

import gzip
import lzma
import zipfile
import zlib
from functools import partial
from pathlib import Path, PurePosixPath

from jaxsel.base.checks import InputError, listed, naming_damage
from jaxsel.data.tables.text import MAX_TEXT_BYTES, Decoded, check_text_size, decode, read_text

_PIECE_BYTES = 2**24
# gzip and bz2 raise `OSError`, and so does a seek to a damaged offset.
_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    OSError,
    UnicodeError,
)
_naming_damage = partial(
    naming_damage, "archive is truncated, damaged or locked", "unpack it first", *_ERRORS
)


def check_unpacked_size(path: Path, limit: int) -> None:
    with path.open("rb") as file, _naming_damage(), zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(
            f"it unpacks to {size / 1e9:.1f} GB, above the limit of {limit / 1e9:g} GB; split it"
        )


def unpacked_text(path: Path, encoding: str | None) -> tuple[Decoded, str]:
    """Return the text, and the suffix of the file that held it."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        with path.open("rb") as packed, _naming_damage(), gzip.open(packed) as file:
            size = 0
            # Its stated size wraps around at 4 GB, so it is measured.
            while piece := file.read(_PIECE_BYTES):
                check_text_size(size := size + len(piece))
            file.seek(0)
            return decode(file.read(), encoding), Path(path.stem).suffix.lower()
    if suffix != ".zip":
        return read_text(path, encoding), suffix
    check_unpacked_size(path, MAX_TEXT_BYTES)
    with _naming_damage(), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if _is_content(name)]
        if len(names) != 1:
            raise InputError(
                f"the archive must hold one file, but holds {listed(names, 4)}; unpack it"
            )
        return decode(archive.read(names[0]), encoding), PurePosixPath(names[0]).suffix.lower()


def _is_content(name: str) -> bool:
    is_clutter = PurePosixPath(name).name.lower().startswith((".", "readme", "thumbs.db"))
    return not (is_clutter or name.endswith("/") or name.startswith("__MACOSX"))
