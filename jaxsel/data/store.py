"""The feature store: one versioned HDF5 file with every subject's trials."""

import dataclasses
import io
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxsel import __version__
from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError, listed, located, look_up, naming_damage, unknown
from jaxsel.base.paths import user_path
from jaxsel.base.signatures import STORE_FORMAT, is_hdf5, is_store_file
from jaxsel.data.bank import Bank, Cells, checked_bank
from jaxsel.data.signals.channel_types import type_by_name
from jaxsel.data.subject import Subject
from jaxsel.data.tables.columns import kind_by_name

# A store gets the first version that can hold it: 2 for a bank, and 3 for a target.
FORMAT_VERSION = 3
_NUMBERS = ("X", "labels", "band_edges")
_NAMES = ("class_names", "feature_names", "channels", "bands", "files")
# A subject may lack these.
_MORE_NUMBERS = (
    *("is_test", "spatial", "positions"),
    *("covariances", "covariance_edges", "covariance_spatial"),
    *("blocks", "spans", "span", "target"),
)
_MORE_NAMES = ("sensors", "notes", "covariance_bands", "caveats", "spellings")
_DAMAGE = OSError, KeyError, RuntimeError, TypeError, AttributeError
_naming_damage = partial(
    naming_damage, "store is truncated or damaged", "prepare it again", *_DAMAGE
)

# Notes by which a store without blocks shows that its trials are related.
_SHARING = "epochs overlap the one before", "Neighbouring windows are alike"


@dataclass(frozen=True, eq=False)
class Store(Mapping[str, Subject]):
    """A mapping of names to subjects, as `jaxsel.prepare` and `jaxsel.load` return it.

    Attributes:
        subjects: Each `Subject` by its name. Indexing the store itself gives the same.
        recipe: The recipe that made them, with every default filled in.
        format_version: That of the store's file.
    """

    subjects: Mapping[str, Subject]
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

    def __contains__(self, name: object) -> bool:
        return name in self.subjects

    def only(self, names: Iterable[str] | None) -> Mapping[str, Subject]:
        """Return these subjects, or all. None of them is read yet."""
        chosen = dict.fromkeys(names or self)
        for name in chosen:
            look_up("subject", name, dict.fromkeys(self))
        return OnDemand({name: partial(self.subjects.__getitem__, name) for name in chosen})


class OnDemand(Mapping[str, Subject]):
    """Subjects that are read each time they are asked for."""

    def __init__(self, readers: Mapping[str, Callable[[], Subject]]) -> None:
        self._readers = readers

    def __getitem__(self, name: str) -> Subject:
        return self._readers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


def version_for(recipe: Mapping[str, Any], subjects: Iterable[Subject] = ()) -> int:
    """Return the format version of a store with this recipe and these subjects."""
    if any(subject.target is not None for subject in subjects):
        return FORMAT_VERSION
    return 2 if recipe.get("bank") else 1


def is_store(path: Path) -> bool:
    """Whether a file should be read as a store.

    MATLAB's HDF5 files start with text, and are not.
    """
    return path.suffix.lower() in (".h5", ".hdf5") or is_hdf5(path)


def load(path: str | os.PathLike[str]) -> Store:
    """Read a feature store, and check that it is whole.

    Args:
        path: The file that `jaxsel prepare` or `jaxsel.prepare` wrote.

    Examples:
        >>> import mne
        >>> import numpy as np
        >>> import jaxsel
        >>> signals = 1e-5 * np.random.default_rng(0).normal(size=(40, 4, 256))
        >>> signals[::2, 0] *= 2  # The classes differ at C3.
        >>> events = np.c_[300 * np.arange(40), np.zeros(40, int), np.tile([1, 2], 20)]
        >>> info = mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg")
        >>> epochs = mne.EpochsArray(signals, info, events, verbose=False)
        >>> bands = {"mu": [8, 13], "beta": [16, 26]}
        >>> recipe = {"features": [{"kind": "band_power", "bands": bands}]}
        >>> _ = jaxsel.prepare({"anna": epochs}, recipe, output="anna.h5")
        >>> store = jaxsel.load("anna.h5")
        >>> list(store), store["anna"].X.shape, store["anna"].channel_names
        (['anna'], (40, 8), ['C3', 'Cz', 'C4', 'Pz'])
    """
    with opened(user_path(path)) as store, located(path):
        subjects = {}
        for name in store:
            with located(f"subject {name}"):
                subjects[name] = store[name]
    return Store(subjects, store.recipe, store.format_version)


@contextmanager
def opened(path: Path) -> Iterator[Store]:
    """Open a store that reads and checks a subject each time that it is asked for one."""
    path.open("rb").close()
    with ExitStack() as stack:
        with located(path), _naming_damage():
            if not is_hdf5(path):
                raise InputError("not a feature store; `jaxsel prepare` makes one from recordings")
            file = stack.enter_context(h5py.File(path, "r", locking=False))
            readers = {
                _read_text(group, "name")[0]: partial(_read_by_path, file, group.name)
                for group in _subject_groups(file)
            }
            if not readers:
                raise InputError("the store holds no subject")
            recipe = json.loads(_read_text(file, "recipe")[0])
            store = Store(OnDemand(readers), recipe, int(file.attrs["format_version"]))
        yield store


class Reusable:
    """The subjects of an earlier store, by the key of what they were made from. Whatever is damaged
    there is simply made again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._groups: dict[str, list[str]] = {}
        with suppress(*_DAMAGE, ValueError), h5py.File(path, "r", locking=False) as file:
            groups = _subject_groups(file)
            found: dict[str, list[str]] = {}
            for group in groups:
                found.setdefault(group.attrs["key"].decode(), []).append(group.name)
            self._groups = found

    def __contains__(self, key: str) -> bool:
        return key in self._groups

    def read(self, key: str) -> list[Subject]:
        with suppress(*_DAMAGE, ValueError), h5py.File(self._path, "r", locking=False) as file:
            groups = [file[name] for name in self._groups[key]]
            if all(group.attrs["key"].decode() == key for group in groups):
                return [_read_subject(group) for group in groups]
        return []


class _Forgiving(io.FileIO):
    """A file that keeps a failed write's error for later, since HDF5 would crash the process on
    it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def write_store(
    path: Path, subjects: Iterable[tuple[Subject, str]], recipe: Mapping[str, Any]
) -> None:
    """Write subjects, each with its key, to a store. `path` changes only once all are written."""
    if path.exists() and not is_store_file(path) and (path.stat().st_size or not path.is_file()):
        raise InputError(f"{path}: this is not a feature store, so it is not overwritten")
    with replacing(path, is_precious=True) as temporary, _Forgiving(temporary, "r+") as target:
        # From this HDF5 version on, the file's own structure carries checksums.
        with h5py.File(target, "w", libver=("v110", "v110")) as file:
            file.attrs["format"] = np.bytes_(STORE_FORMAT)
            version = version_for(recipe)
            file.attrs["jaxsel_version"] = np.bytes_(__version__)
            _write_text(file, "recipe", [json.dumps(recipe)])
            groups = file.create_group("subjects")
            owners = dict[str, str]()
            for index, (subject, key) in enumerate(subjects):
                if subject.name in owners:
                    other = owners[subject.name]
                    raise InputError(
                        f"{subject.files[0]}: subject {subject.name} is in {other} too"
                    )
                owners[subject.name] = subject.files[0]
                # Numbered, since a subject's name may hold characters that HDF5 paths cannot.
                _write_subject(groups.create_group(str(index)), subject, key)
                version = max(version, version_for(recipe, [subject]))
                if target.failure:
                    break
            file.attrs["format_version"] = version
        if target.failure:
            raise target.failure


def _write_subject(group: h5py.Group, subject: Subject, key: str) -> None:
    group.attrs.update(n_dropped=subject.n_dropped, key=np.bytes_(key), rate=subject.rate or 0)
    group.attrs["caveats"] = len(subject.caveats)  # Its lack tells that nobody looked for any.
    if subject.label_is_listed:
        group.attrs["label_is_listed"] = True
    _write_text(group, "name", [subject.name])
    if subject.label_column is not None:
        _write_text(group, "label_column", [subject.label_column])
    for name in (*_NUMBERS, *_MORE_NUMBERS):
        if getattr(subject, name) is not None:
            group.create_dataset(name, data=getattr(subject, name), fletcher32=True)
    if subject.bank is not None:
        values = subject.bank.values
        group.create_dataset("bank", data=values, chunks=(1, *values.shape[1:]), fletcher32=True)
        _write_text(group, "bank_cells", [json.dumps(subject.bank.cells.as_json())])
    if subject.sessions is not None:
        _write_text(group, "sessions", subject.sessions)
    for name in (*_NAMES, "runs", *_MORE_NAMES):
        if len(getattr(subject, name)):
            _write_text(group, name, getattr(subject, name))


def _write_text(group: h5py.Group, key: str, texts: Iterable[str]) -> None:
    """Write texts as strings of fixed length, because HDF5 cannot checksum those of variable
    length."""
    encoded = np.array([text.encode(errors="replace") for text in texts], dtype=np.bytes_)
    as_utf8 = encoded.astype(h5py.string_dtype("utf-8", encoded.itemsize))
    group.create_dataset(key, data=as_utf8, fletcher32=True)


def _read_text(group: h5py.Group, key: str) -> tuple[str, ...]:
    """Read names without h5py's general indexing, which takes three times as long."""
    dataset = h5py.h5d.open(group.id, key.encode())
    texts = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, texts)
    return tuple(map(bytes.decode, texts.tolist()))


def _subject_groups(file: h5py.File) -> list[h5py.Group]:
    if not np.array_equal(file.attrs.get("format"), np.bytes_(STORE_FORMAT)):
        raise InputError("an HDF5 file, but not a feature store")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(f"store format version {version} needs a newer jaxsel")
    return [file["subjects"][key] for key in sorted(file["subjects"], key=int)]


def _read_by_path(file: h5py.File, path: str) -> Subject:
    with _naming_damage():
        return _read_subject(file[path])


def _read_subject(group: h5py.Group) -> Subject:
    present = set(group)
    parts: dict[str, Any] = {key: group[key][()] for key in _NUMBERS}
    parts |= {key: _read_text(group, key) for key in _NAMES}
    parts |= {key: group[key][()] for key in _MORE_NUMBERS if key in present}
    parts |= {key: _read_text(group, key) for key in _MORE_NAMES if key in present}
    if "bank" in present:
        cells = Cells.from_json(json.loads(_read_text(group, "bank_cells")[0]))
        channels = tuple(dict.fromkeys(parts["channels"]))
        parts["bank"] = checked_bank(Bank(group["bank"][()], cells, channels))
    subject = Subject(
        name=_read_text(group, "name")[0],
        runs=np.array(_read_text(group, "runs")),
        sessions=np.array(_read_text(group, "sessions")) if "sessions" in present else None,
        rate=float(group.attrs.get("rate", 0)) or None,
        label_column=_read_text(group, "label_column")[0] if "label_column" in present else None,
        label_is_listed="label_is_listed" in group.attrs,
        n_dropped=int(group.attrs["n_dropped"]),
        **parts,
    )
    _check(subject)
    return subject if "caveats" in group.attrs else _with_late_caveats(subject)


def _check(subject: Subject) -> None:
    X = subject.X
    if X.ndim != 2:
        raise InputError(f"X must have two axes, but has shape {X.shape}")
    per_axis = ("labels", "runs"), ("feature_names", "channels", "bands", "band_edges")
    for count, keys in zip(X.shape, per_axis, strict=True):
        for key in keys:
            if (length := len(getattr(subject, key))) != count:
                raise InputError(f"X has shape {X.shape}, but {key} has {length} entries")
    if subject.is_test is not None and (subject.is_test.shape, subject.is_test.dtype) != (
        X.shape[:1],
        bool,
    ):
        raise InputError("is_test must hold a boolean for each trial")
    n_channels = len(subject.channel_names)
    n_bands = len(subject.covariance_bands)
    shapes = {
        "sessions": (len(X),),
        "blocks": (len(X),),
        "target": (len(X),),
        "spans": (len(X), 2),
        "span": (2,),
        "positions": (n_channels, 3),
        "covariances": (len(X), n_bands, n_channels, n_channels),
        "covariance_edges": (n_bands, 2),
        "covariance_spatial": (n_channels, len(subject.sensors)),
    }
    if subject.bank is not None:
        shapes["bank"] = len(X), n_channels, subject.bank.cells.n_coefficients
    for key, shape in shapes.items():
        if (values := getattr(subject, key)) is not None and values.shape != shape:
            raise InputError(f"{key} must have shape {shape}, but has {values.shape}")
    is_class = np.isin(subject.labels, range(len(subject.class_names)))
    if subject.labels.dtype.kind not in "iu" or not is_class.all():
        raise InputError(f"the label of trial {is_class.argmin()} is no index into class_names")
    if not np.isfinite(X).all():
        trial, column = np.argwhere(~np.isfinite(X))[0]
        value = "NaN" if np.isnan(X[trial, column]) else "infinite"
        raise InputError(f"feature {subject.feature_names[column]} is {value} in trial {trial}")


def _with_late_caveats(subject: Subject) -> Subject:
    """Add the caveats that can still be told of a subject that was stored without blocks and
    caveats."""
    caveats = []
    if any(sign in note for sign in _SHARING for note in subject.notes):
        caveats.append(
            "Some trials overlap or are neighbouring windows, and the store does not say which, so "
            "a fold may test what it trained on. Prepare it again."
        )
    is_other = type_by_name if subject.sensors else kind_by_name
    if others := [name for name in subject.channel_names if is_other(name)]:
        caveats.append(
            f"The store has features of {listed(others)}, which are no EEG and can give the "
            "classes away. Prepare it again."
        )
    return dataclasses.replace(subject, caveats=tuple(caveats))
