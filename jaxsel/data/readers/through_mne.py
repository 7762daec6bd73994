"""Recordings that MNE reads. A file that was cut short is refused, not read in part."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from jaxsel.base.checks import InputError, Refused, listed, located, look_up, naming_damage
from jaxsel.data.readers import edf, eeglab, gdf
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.triggers import add_annotations, add_triggers, annotated_events
from jaxsel.data.readers.units import rescale
from jaxsel.data.signals.recording import (
    UNLABELLED,
    Event,
    Recording,
    check_size,
    code_of,
    epoch_events,
)
from jaxsel.data.tables.columns import kind_by_name
from jaxsel.data.tables.text import decode

_READERS = {
    ".edf": mne.io.read_raw_edf,
    ".bdf": mne.io.read_raw_bdf,
    ".gdf": mne.io.read_raw_gdf,
    ".vhdr": mne.io.read_raw_brainvision,
    ".set": mne.io.read_raw_eeglab,
    ".fif": mne.io.read_raw_fif,
    ".fif.gz": mne.io.read_raw_fif,
}
SUFFIXES = tuple(_READERS)
# MNE only warns of these, and goes on with what is there.
_SIGN_OF_TRUNCATION = {".vhdr": "were outside data range", ".fif": "Invalid tag with only"}
# EEGLAB's boundary, where the types of its events are numbers.
_NUMERIC_BOUNDARY = "-99", "-99.0"
# The detector of encodings counts this one as a space, and EDF's own separator as noise.
_RECORD_SEPARATOR = "\x1e"


class MissingSamples(Refused):
    """Raised for a header whose file of samples is missing."""


def read_through_mne(path: Path, suffix: str, options: Input) -> Recording:
    if edf.holds_only_annotations(path):
        raise InputError(
            "it holds only annotations; give its recording, and name it like that one, as in "
            "night1.edf and night1-Hypnogram.edf"
        )
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        with _naming_damage():
            content = _open(path, suffix)
        is_raw = isinstance(content, mne.io.BaseRaw)
        check_size(len(content.ch_names) * (1 if is_raw else len(content.times)) * _length(content))
        with _naming_damage(), mne.use_log_level("warning"):
            content.load_data()
    sign = _SIGN_OF_TRUNCATION.get(suffix)
    if sign and any(sign in str(warning.message) for warning in caught):
        raise InputError("the recording is truncated: its data end early; copy it again")
    recording = (
        _from_raw(content, path, suffix, options) if is_raw else from_epochs(content, options)
    )
    if suffix == ".set":
        recording.times = ()  # MNE makes up the samples of EEGLAB's epochs.
        with _naming_damage(), warnings.catch_warnings(action="ignore"):
            eeglab.add_own_fields(recording, path)
    return recording


def marked_as_bad(path: Path) -> list[str]:
    """Return the channels that a FIF file marks as bad.

    The other formats mark none. Any damage is reported when the file is read whole.
    """
    with suppress(Exception):
        if path.name.lower().endswith((".fif", ".fif.gz")):
            return list(mne.io.read_info(path, verbose="error")["bads"])
    return []


def _length(content: mne.io.BaseRaw | mne.BaseEpochs) -> int:
    return int(content.n_times) if isinstance(content, mne.io.BaseRaw) else len(content.events)


@contextmanager
def _naming_damage() -> Iterator[None]:
    with naming_damage("recording is truncated, damaged or of another kind", "export it again"):
        try:
            yield
        except FileNotFoundError as error:
            raise MissingSamples(
                f"a file that belongs to it is missing ({error}); put it beside this one"
            ) from error


def _open(path: Path, suffix: str) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Open a file as continuous, or else as epoched.

    Only trying tells which an EEGLAB or a FIF file is.
    """
    try:
        # Latin-1 keeps the annotations' bytes, whose code page is found later.
        options = {"encoding": "latin1"} if suffix in (".edf", ".bdf") else {}
        return _READERS[suffix](path, verbose="warning", **options)
    except (TypeError, ValueError) as error:
        if suffix == ".set" and "read_epochs_eeglab" in str(error):
            return mne.read_epochs_eeglab(path, verbose="warning")
        if suffix.startswith(".fif") and "No raw data" in str(error):
            return mne.read_epochs(path, proj=False, preload=False, verbose="warning")
        raise


def _from_raw(raw: mne.io.BaseRaw, path: Path, suffix: str, options: Input) -> Recording:
    trigger = options.label
    recording = _with_channels(raw.get_data()[None], raw.info)
    recording.start_time = raw.first_time
    annotations = annotated_events(raw.annotations, raw.first_time)
    if suffix in (".edf", ".bdf"):
        annotations = _with_edf_fields(recording, raw, path, annotations, trigger)
        annotations = _decoded(annotations, options.encoding, recording.notes)
    else:
        add_triggers(recording, trigger)
    if suffix == ".set":
        annotations = [
            each._replace(code="boundary") if each.code in _NUMERIC_BOUNDARY else each
            for each in annotations
        ]
    add_annotations(recording, annotations, trigger)
    if suffix == ".gdf":
        rescale(recording, np.where(raw._raw_extras[0]["units"] == 1, np.nan, 1))
        gdf.interpret_codes(recording)
    return recording


def _with_edf_fields(
    recording: Recording,
    raw: mne.io.BaseRaw,
    path: Path,
    annotations: list[Event],
    trigger: str | None,
) -> list[Event]:
    with _naming_damage():
        header = edf.read_header(path)
    edf.check_length(header, raw.duration)

    def alone(index: int) -> tuple[np.ndarray, float]:
        """Read one channel alone, and return its values and rate.

        Among the others, MNE would resample a trigger and cut off its fractions.
        """
        name = raw.ch_names[index]
        among_all = raw.get_data([index])[0], raw.info["sfreq"]
        if name.encode("latin1") not in header.labels:
            return among_all
        reading = {"include": [name], "stim_channel": None, "encoding": "latin1"}
        with _naming_damage():
            own = _READERS[path.suffix.lower()](path, verbose="error", preload=True, **reading)
        values = own.get_data()[0] / own._raw_extras[0]["units"][0]
        # A BDF's status holds bits, whatever range it states, unless that turns them into codes.
        is_status = path.suffix.lower() == ".bdf" and raw.get_channel_types([index]) == ["stim"]
        return among_all if is_status and not _are_codes(values) else (values, own.info["sfreq"])

    add_triggers(recording, trigger, alone, is_biosemi=path.suffix.lower() == ".bdf")
    edf.in_stated_units(recording, header, raw._raw_extras[0]["units"])
    if header.has_pauses:
        starts, stated = edf.read_annotations(path, header)
        if starts:
            annotations = edf.lay_out(recording, starts, stated, header.record_seconds)
    return annotations


def _decoded(annotations: list[Event], encoding: str | None, notes: list[str]) -> list[Event]:
    """Decode EDF annotations, whose bytes were read as Latin-1, and note any guessed code page."""
    codes = list(dict.fromkeys(each.code for each in annotations))
    with located("its annotations"):
        decoded = decode(_RECORD_SEPARATOR.join(codes).encode("latin1"), encoding)
    notes += decoded.notes
    names = dict(zip(codes, decoded.text.split(_RECORD_SEPARATOR), strict=False))
    return [each._replace(code=names.get(each.code, each.code)) for each in annotations]


def _are_codes(values: np.ndarray) -> bool:
    levels = np.unique(values)
    codes = levels.round()
    is_whole = np.abs(levels - codes).max() < 0.01 and len(np.unique(codes)) == len(levels)
    return bool(is_whole and codes[0] >= 0 and codes[-1] < 2**16)


def from_mne(content: mne.io.BaseRaw | mne.BaseEpochs, options: Input) -> Recording:
    """Copy MNE's `Raw` or `Epochs` into a recording."""
    if not isinstance(content, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(f"expected MNE's Epochs or Raw, got {type(content).__name__}")
    if isinstance(content, mne.BaseEpochs):
        loaded = content if content.preload else content.copy().drop_bad(verbose="error")
        return from_epochs(loaded, options)
    check_size(len(content.ch_names) * content.n_times)
    return _from_raw(content, Path(), "", options)


def from_epochs(epochs: mne.BaseEpochs, options: Input | None = None) -> Recording:
    recording = _with_channels(epochs.get_data(verbose="error"), epochs.info)
    recording.is_epoched = True
    recording.first_time = float(epochs.tmin)
    recording.events = epoch_events(epochs.events[:, 2])
    recording.event_names = {str(code): name for name, code in epochs.event_id.items()}
    # Samples that only count the epochs were made up.
    if np.ptp(epochs.events[:, 0]) >= 2 * len(epochs.events):
        recording.times = epochs.events[:, 0].tolist()
    if epochs.metadata is not None and options is not None:
        _add_metadata(recording, pd.DataFrame(epochs.metadata), options)
    return recording


def _add_metadata(recording: Recording, metadata: pd.DataFrame, options: Input) -> None:
    columns = {
        str(name): [UNLABELLED if cell is None else code_of(cell) for cell in cells]
        for name, cells in metadata.astype(object).where(metadata.notna(), None).items()
    }
    for given in filter(None, (options.subject, options.group)):
        look_up("column of the metadata", given, columns)
    for name, texts in columns.items():
        recording.set_stretches(name, texts)
        if name == options.label:
            recording.events = epoch_events(texts)
            recording.event_names = {}
        elif kind_by_name(name) is None:
            recording.choices[name] = texts


def _with_channels(signals: np.ndarray, info: mne.Info) -> Recording:
    types = [
        "bad" if name in info["bads"] else kind
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
    ]
    positions = {
        channel["ch_name"]: channel["loc"][:3]
        for channel in info["chs"]
        if np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    }
    recording = Recording(
        signals, info["sfreq"], list(info.ch_names), types=types, unit="V", positions=positions
    )
    recording.pass_band = info["highpass"], info["lowpass"]
    if waiting := [each["desc"] for each in info["projs"] if not each["active"]]:
        recording.notes.append(
            f"These projectors are not applied: {listed(waiting, 4)}. To use them, call MNE's "
            "apply_proj() first"
        )
    return recording
