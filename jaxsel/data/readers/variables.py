"""The variables of a MATLAB or NumPy file, by dotted name. Nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import h5py
import numpy as np
import pymatreader
import scipy.io

from jaxsel.base.checks import InputError, Refused, naming_damage
from jaxsel.data.readers.archives import check_unpacked_size
from jaxsel.data.signals.recording import MAX_VALUES, check_size, checked_rate, code_of

SUFFIXES = (".mat", ".npz", ".npy")
_DEEPEST = 3

Variables: TypeAlias = Mapping[str, Any]


def read_variables(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix == ".npz":
        check_unpacked_size(path, 8 * MAX_VALUES)
    damage = "file is truncated, damaged or of another kind", "save it again"
    with naming_damage(*damage), warnings.catch_warnings(action="ignore"):
        read = {".npz": _read_npz, ".npy": _read_npy}.get(suffix, _read_mat)
        return dict(_flattened(read(path), ""))


def _array_in(file: IO[bytes], name: str) -> np.ndarray:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    formats = np.lib.format
    read_header = (
        formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise Refused(
            f"{name} holds Python objects, which would need pickle; save numbers or text, as with "
            "astype(str)"
        )
    check_size(math.prod(shape) * math.ceil(dtype.itemsize / 8))
    file.seek(0)
    return np.load(file, allow_pickle=False)


def _read_npy(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return {"array": _array_in(file, "the array")}


def _read_npz(path: Path) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                arrays[member.removesuffix(".npy")] = _array_in(file, member.removesuffix(".npy"))
    return arrays


def _read_mat(path: Path) -> dict[str, Any]:
    sizes = []
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    else:
        sizes = [math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)]
    check_size(sum(sizes))
    return pymatreader.read_mat(path)


def _flattened(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            if prefix.count(".") < _DEEPEST and name != "cfg":  # FieldTrip's history
                yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value.toarray() if hasattr(value, "toarray") else value


def floats_in(value: Any, name: str) -> np.ndarray:
    """Return a variable as an array of floats, or say that it is none."""
    with naming_damage(
        f"variable {name} is no array of numbers", "correct it", TypeError, ValueError
    ):
        return np.asarray(value, float)


def rate_in(value: Any, name: str) -> float:
    """Return the one number that a variable holds."""
    if (numbers := floats_in(value, name)).size != 1:
        raise InputError(f"{name} holds {numbers.size} numbers, not one rate; correct it")
    return checked_rate(numbers.item())


def texts_in(value: Any) -> list[str]:
    """Return a variable's items if all are text, and else none."""
    items = [value] if isinstance(value, str) else value
    items = items.ravel().tolist() if isinstance(items, np.ndarray) else items
    is_text = isinstance(items, list) and all(isinstance(item, str | bytes) for item in items)
    return [code_of(item) for item in items] if is_text else []
