"""The feature store: one versioned HDF5 file with every subject's trials."""

import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxsel import __version__
from jaxsel.atomic import replacing
from jaxsel.checks import located, unknown

FORMAT = "jaxsel feature store"
FORMAT_VERSION = 1
_NUMBERS = ("X", "labels", "band_edges")
_NAMES = ("class_names", "feature_names", "channels", "bands", "files")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True, eq=False, repr=False)
class Subject:
    """One subject's trials.

    Attributes:
        name: The subject.
        X: The features, unscaled.
        labels: Each trial's index into `class_names`.
        class_names: The classes, in the recipe's order.
        runs: Each trial's run, as text.
        feature_names: Each feature's name.
        channels: Each feature's channel.
        bands: Each feature's band.
        band_edges: Each feature's lowest and highest frequency, in Hz.
        sensors: The channels that an average reference was, or would be, formed from, if known.
        files: The names of the recordings.
        n_dropped: Epochs that left the recording or touched a span marked as bad.
    """

    name: str
    X: Float[np.ndarray, "trials features"]
    labels: Int[np.ndarray, " trials"]
    class_names: tuple[str, ...]
    runs: Shaped[np.ndarray, " trials"]
    feature_names: tuple[str, ...]
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    band_edges: Float[np.ndarray, "features 2"]
    sensors: tuple[str, ...]
    files: tuple[str, ...]
    n_dropped: int

    @property
    def y(self) -> Shaped[np.ndarray, " trials"]:
        """Each trial's class name."""
        return np.array(self.class_names)[self.labels]

    def __repr__(self) -> str:
        return f"<Subject {self.name}: {len(self.X)} trials x {self.X.shape[1]} features>"


@dataclass(frozen=True, eq=False)
class Store(Mapping[str, Subject]):
    """Subjects by name, and the recipe that made them, with every default filled in."""

    subjects: dict[str, Subject]
    recipe: dict[str, Any] = field(repr=False)
    format_version: int

    def __getitem__(self, name: str) -> Subject:
        if name not in self.subjects:
            raise KeyError(unknown("subject", name, self.subjects))
        return self.subjects[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.subjects)

    def __len__(self) -> int:
        return len(self.subjects)


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def load(path: str | os.PathLike[str]) -> Store:
    """Read a feature store, and check that it is whole.

    Example:
        `subject = jaxsel.load("features.h5")["S001"]`, then use `subject.X` and `subject.y`.
    """
    path = Path(path)
    with located(path):
        if not is_hdf5(path):
            raise ValueError("not a feature store; `jaxsel prepare` makes one from recordings")
        try:
            with h5py.File(path, "r", locking=False) as file:
                return _read(file)
        except (OSError, KeyError, RuntimeError, TypeError, AttributeError) as error:
            raise ValueError(f"the store is truncated or damaged ({error})") from error


def write_store(path: Path, subjects: Iterable[Subject], recipe: Mapping[str, Any]) -> None:
    """`path` changes only once every subject is written."""
    _refuse_to_replace_other_data(path)
    with replacing(path) as temporary:
        # Built in memory, because HDF5 crashes the process when a disk fills up under it.
        temporary.write_bytes(_file_image(subjects, recipe))


def _file_image(subjects: Iterable[Subject], recipe: Mapping[str, Any]) -> bytes:
    image = io.BytesIO()
    # From this HDF5 version on, the file's own structure carries checksums.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["jaxsel_version"] = np.bytes_(__version__)
        _write_text(file, "recipe", [json.dumps(recipe)])
        groups = file.create_group("subjects")
        for index, subject in enumerate(subjects):
            # Numbered, since a subject's name may hold characters that HDF5 paths cannot.
            group = groups.create_group(str(index))
            group.attrs["n_dropped"] = subject.n_dropped
            _write_text(group, "name", [subject.name])
            for key in _NUMBERS:
                group.create_dataset(key, data=getattr(subject, key), fletcher32=True)
            for key in (*_NAMES, "runs", "sensors"):
                _write_text(group, key, getattr(subject, key))
    return image.getvalue()


def _refuse_to_replace_other_data(path: Path) -> None:
    if not path.exists():
        return
    # The bytes are searched directly, so that a truncated store can still be replaced.
    with path.open("rb") as file:
        start = file.read(4096)
    is_store = start.startswith(_HDF5_SIGNATURE) and FORMAT.encode() in start
    if not path.is_file() or (start and not is_store):
        raise ValueError(f"{path}: this is not a feature store, so it is not overwritten")


def _write_text(group: h5py.Group, key: str, texts: Iterable[str]) -> None:
    """Fixed-length strings, because HDF5 cannot checksum those of variable length."""
    encoded = np.array([text.encode(errors="replace") for text in texts], dtype=np.bytes_)
    as_utf8 = encoded.astype(h5py.string_dtype("utf-8", encoded.itemsize))
    group.create_dataset(key, data=as_utf8, fletcher32=True)


def _read_text(group: h5py.Group, key: str) -> tuple[str, ...]:
    return tuple(group[key].asstr()[()])


def _read(file: h5py.File) -> Store:
    if not np.array_equal(file.attrs.get("format"), np.bytes_(FORMAT)):
        raise ValueError("an HDF5 file, but not a feature store")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(f"store format version {version} needs a newer jaxsel")
    groups = file["subjects"]
    subjects = [_read_subject(groups[key]) for key in sorted(groups, key=int)]
    if not subjects:
        raise ValueError("the store holds no subject")
    recipe = json.loads(_read_text(file, "recipe")[0])
    return Store({subject.name: subject for subject in subjects}, recipe, version)


def _read_subject(group: h5py.Group) -> Subject:
    parts: dict[str, Any] = {key: group[key][()] for key in _NUMBERS}
    parts |= {key: _read_text(group, key) for key in _NAMES}
    subject = Subject(
        name=_read_text(group, "name")[0],
        runs=np.array(_read_text(group, "runs")),
        sensors=_read_text(group, "sensors") if "sensors" in group else (),
        n_dropped=int(group.attrs["n_dropped"]),
        **parts,
    )
    with located(f"subject {subject.name}"):
        _check(subject)
    return subject


def _check(subject: Subject) -> None:
    X = subject.X
    if X.ndim != 2:
        raise ValueError(f"X must have two axes, but has shape {X.shape}")
    per_axis = ("labels", "runs"), ("feature_names", "channels", "bands", "band_edges")
    for count, keys in zip(X.shape, per_axis, strict=True):
        for key in keys:
            if (length := len(getattr(subject, key))) != count:
                raise ValueError(f"X has shape {X.shape}, but {key} has {length} entries")
    is_class = np.isin(subject.labels, range(len(subject.class_names)))
    if subject.labels.dtype.kind not in "iu" or not is_class.all():
        raise ValueError(f"the label of trial {is_class.argmin()} is no index into class_names")
    if not np.isfinite(X).all():
        trial, column = np.argwhere(~np.isfinite(X))[0]
        value = "NaN" if np.isnan(X[trial, column]) else "infinite"
        raise ValueError(f"feature {subject.feature_names[column]} is {value} in trial {trial}")
