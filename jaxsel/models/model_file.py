"""The model file: a versioned zip of plain arrays, and JSON that says how they fit together."""

import dataclasses
import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxsel import __version__
from jaxsel.base.checks import InputError, located
from jaxsel.base.signatures import MODEL_HEADER, is_model_file

FORMAT = "jaxsel model"
FORMAT_VERSION = 3
_MAX_BYTES = 4 * 10**9
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, AttributeError)


def archive_bytes(model: object) -> bytes:
    """Write a model whose parts are dataclasses, named tuples, arrays and plain values."""
    arrays: dict[str, np.ndarray] = {}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "jaxsel_version": __version__,
        "model": outline_of(model, "", arrays),
    }
    image = io.BytesIO()
    with zipfile.ZipFile(image, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MODEL_HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return image.getvalue()


def read_file(path: Path, kinds: Iterable[type], check: Callable[[Any], None]) -> Any:
    """Read a model's file, and `check` what it holds. Only parts of these `kinds` are built."""
    path.open("rb").close()
    with located(path):
        if not zipfile.is_zipfile(path) and not is_model_file(path):
            raise InputError("not a jaxsel model; `jaxsel select` writes them in its models folder")
        try:
            model = read_archive(path, kinds)
            with located("the model's parts do not fit together"):
                check(model)
        except (*_DAMAGE, RuntimeError, OSError, json.JSONDecodeError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"the model is truncated or damaged ({cause})") from error
    return model


def read_archive(source: Path | io.BytesIO, kinds: Iterable[type]) -> Any:
    """Undo `archive_bytes`."""
    with zipfile.ZipFile(source) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise InputError(f"it unpacks to more than {_MAX_BYTES / 1e9:g} GB, which is the limit")
        has_header = MODEL_HEADER in archive.namelist()
        header = json.loads(archive.read(MODEL_HEADER)) if has_header else {}
        if header.get("format") != FORMAT:
            raise InputError("a zip file, but not a jaxsel model")
        if (version := header["format_version"]) > FORMAT_VERSION:
            raise InputError(f"model format version {version} needs a newer jaxsel")
        return from_outline(header["model"], partial(_read_array, archive), kinds)


def outline_of(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Mapping[str, Any]:
    """Describe a model for JSON, and move its arrays into `arrays`."""
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [each.name for each in dataclasses.fields(value)]
        fields = {
            name: outline_of(getattr(value, name), f"{path}/{name}", arrays) for name in names
        }
        return {"part": type(value).__name__, "fields": fields}
    if isinstance(value, np.ndarray | np.number):
        arrays[path[1:]] = np.asarray(value)
        return {"array": path[1:]}
    return {"value": value}


def from_outline(
    node: Mapping[str, Any], array_named: Callable[[str], np.ndarray], kinds: Iterable[type]
) -> Any:
    """Undo `outline_of`. Only parts of these `kinds` are built."""
    if "part" in node:
        fields = {
            name: from_outline(part, array_named, kinds) for name, part in node["fields"].items()
        }
        return {kind.__name__: kind for kind in kinds}[node["part"]](**fields)
    return node["value"] if "value" in node else array_named(node["array"])


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    data = archive.read(f"{name}.npy")
    # Read by hand: `np.load` would allocate whatever size the header claims.
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise TypeError(f"{name} is not an array of numbers")
    values = np.frombuffer(data, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")
