"""The model file: a versioned zip of plain arrays, and JSON that says how they fit together."""

import dataclasses
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsel import __version__
from jaxsel.base.atomic import replacing
from jaxsel.base.checks import located
from jaxsel.base.signatures import MODEL_HEADER, is_model_file
from jaxsel.classifiers import MODEL_PARTS
from jaxsel.classifiers.scikit_learn import HostModel
from jaxsel.models.predictor import Predictor
from jaxsel.models.projection import Projection
from jaxsel.models.scaling import Scaler
from jaxsel.models.trained import Prior, TrainedModel

FORMAT = "jaxsel model"
FORMAT_VERSION = 1
_MAX_BYTES = 4 * 10**9
# Nothing else can be built from a file.
_PARTS = {
    part.__name__: part
    for part in (TrainedModel, Predictor, Prior, Scaler, Projection, *MODEL_PARTS)
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, AttributeError)


def can_be_saved(trained: TrainedModel) -> bool:
    return not isinstance(trained.predictor.model, HostModel)


def model_bytes(trained: TrainedModel) -> bytes:
    if not can_be_saved(trained):
        raise ValueError("a scikit-learn classifier cannot be saved without pickle")
    arrays: dict[str, np.ndarray] = {}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "jaxsel_version": __version__,
        "model": _encoded(trained, "", arrays),
    }
    image = io.BytesIO()
    with zipfile.ZipFile(image, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MODEL_HEADER, json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return image.getvalue()


def save_model(trained: TrainedModel, path: Path) -> None:
    if path.exists() and path.stat().st_size and not is_model_file(path):
        raise ValueError(f"{path}: this is not a jaxsel model, so it is not overwritten")
    with replacing(path, is_precious=True) as temporary:
        temporary.write_bytes(model_bytes(trained))


def load_model(path: str | os.PathLike[str]) -> TrainedModel:
    """Read a model that `jaxsel select` or `Selector.save` wrote.

    Example:
        `jaxsel.load_model("out/models/S001.npz").predict(table)`
    """
    path = Path(path)
    path.open("rb").close()
    with located(path):
        if not zipfile.is_zipfile(path) and not is_model_file(path):
            raise ValueError("not a jaxsel model; `jaxsel select` writes them in its models folder")
        try:
            with zipfile.ZipFile(path) as archive:
                return _read(archive)
        except (*_DAMAGE, RuntimeError, OSError, json.JSONDecodeError) as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(f"the model is truncated or damaged ({cause})") from error


def model_from(data: bytes) -> TrainedModel:
    """Undo `model_bytes`."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _decoded(json.loads(archive.read(MODEL_HEADER))["model"], archive)


def _read(archive: zipfile.ZipFile) -> TrainedModel:
    if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
        raise ValueError(f"it unpacks to more than {_MAX_BYTES / 1e9:g} GB, which is the limit")
    header = json.loads(archive.read(MODEL_HEADER)) if MODEL_HEADER in archive.namelist() else {}
    if header.get("format") != FORMAT:
        raise ValueError("a zip file, but not a jaxsel model")
    if header["format_version"] > FORMAT_VERSION:
        raise ValueError(f"model format version {header['format_version']} needs a newer jaxsel")
    trained = _decoded(header["model"], archive)
    with located("the model's parts do not fit together"):
        trained.check()
    return trained


def _encoded(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Mapping[str, Any]:
    if type(value) in _PARTS.values():
        names = getattr(value, "_fields", None) or [each.name for each in dataclasses.fields(value)]
        fields = {name: _encoded(getattr(value, name), f"{path}/{name}", arrays) for name in names}
        return {"part": type(value).__name__, "fields": fields}
    if isinstance(value, np.ndarray | np.number):
        arrays[path[1:]] = np.asarray(value)
        return {"array": path[1:]}
    return {"value": value}


def _decoded(node: Mapping[str, Any], archive: zipfile.ZipFile) -> Any:
    if "part" in node:
        fields = {name: _decoded(field, archive) for name, field in node["fields"].items()}
        return _PARTS[node["part"]](**fields)
    if "value" in node:
        return node["value"]
    data = archive.read(f"{node['array']}.npy")
    # Read by hand: `np.load` would allocate whatever size the header claims.
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise TypeError(f"{node['array']} is not an array of numbers")
    values = np.frombuffer(data, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")
