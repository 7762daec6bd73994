"""Recognize jaxsel's own files by their first bytes, so that a truncated one still counts."""

from pathlib import Path

STORE_FORMAT = "jaxsel feature store"
MODEL_HEADER = "model.json"

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP_NAME_OFFSET = 30


def _start(path: Path, n_bytes: int) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(n_bytes)


def is_hdf5(path: Path) -> bool:
    return _start(path, len(_HDF5)) == _HDF5


def is_store_file(path: Path) -> bool:
    return is_hdf5(path) and STORE_FORMAT.encode() in _start(path, 4096)


def is_model_file(path: Path) -> bool:
    start = _start(path, _ZIP_NAME_OFFSET + len(MODEL_HEADER))
    return start.startswith(b"PK") and start.endswith(MODEL_HEADER.encode())
