"""Recordings that MNE reads. A file that was cut short is refused, not read in part."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np

from jaxsel.data.channels import find_channels
from jaxsel.data.readers.options import Input
from jaxsel.data.recording import Event, Recording, check_size, epoch_events, events_in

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
_EDF_RECORD_COUNT = slice(236, 244)
_EDF_RECORD_SECONDS = slice(244, 252)
_JOINS = ("edge", "boundary", "bad boundary", "bad_acq_skip", "new segment")
# BioSemi keeps the amplifier's state in the higher bits of its status channel.
_TRIGGER_BITS = 2**16 - 1


class MissingSamples(ValueError):
    """The header is there, but the file that holds its samples is not."""


def read_through_mne(path: Path, suffix: str, options: Input) -> Recording:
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
        raise ValueError("the recording is truncated: its data end early")
    if suffix in (".edf", ".bdf"):
        _check_edf_length(path, content.duration)
    return from_raw(content, options.label) if is_raw else from_epochs(content)


def _length(content: mne.io.BaseRaw | mne.BaseEpochs) -> int:
    return int(content.n_times) if isinstance(content, mne.io.BaseRaw) else len(content.events)


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise MissingSamples(f"a file that belongs to it is missing ({error})") from error
    except Exception as error:  # A damaged file can fail anywhere inside a reader.
        cause = str(error) or type(error).__name__
        raise ValueError(
            f"the recording is truncated, damaged or of another kind ({cause})"
        ) from error


def _open(path: Path, suffix: str) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Only trying tells whether an EEGLAB or a FIF file is epoched."""
    try:
        return _READERS[suffix](path, verbose="warning")
    except (TypeError, ValueError) as error:
        if suffix == ".set" and "read_epochs_eeglab" in str(error):
            return mne.read_epochs_eeglab(path, verbose="warning")
        if suffix.startswith(".fif") and "No raw data" in str(error):
            return mne.read_epochs(path, proj=False, preload=False, verbose="warning")
        raise


def from_raw(raw: mne.io.BaseRaw, trigger: str | None) -> Recording:
    """Events are the annotations. Without any, or if it is named, a stimulus channel gives them."""
    recording = _with_channels(raw.get_data()[None], raw.info)
    for note in raw.annotations:
        onset, text = float(note["onset"]) - raw.first_time, str(note["description"])
        end = onset + float(note["duration"])
        if text.lower().startswith(_JOINS):
            # EEGLAB gives a boundary the length of what was cut out.
            recording.joins += [onset, end] if text.lower() == "bad_acq_skip" else [onset]
        if text.lower().startswith("bad"):
            recording.bad_spans.append((onset, end))
        elif not text.lower().startswith(_JOINS):
            recording.events.append(Event(onset, end - onset, text))
    if trigger or not recording.events:
        stimuli = (
            find_channels([trigger], recording.channels) if trigger else recording.of_type("stim")
        )
        # Where there is a channel per bit, this one combines them.
        for name in sorted(stimuli, key=lambda name: name not in ("STI101", "STI 014"))[:1]:
            recording.events = _triggers(
                recording, recording.channels.index(name), raw.info["sfreq"]
            )
    return recording


def _triggers(recording: Recording, index: int, rate: float) -> list[Event]:
    recording.types[index] = "stim"
    codes = np.nan_to_num(recording.signals[0, index]).round().astype(np.int64) & _TRIGGER_BITS
    values, counts = np.unique(codes, return_counts=True)
    # The line rests at 0, or where it never does, at its usual value.
    rest = 0 if 0 in values else values[counts.argmax()]
    return events_in(codes, rate, [rest])


def from_epochs(epochs: mne.BaseEpochs) -> Recording:
    recording = _with_channels(epochs.get_data(verbose="error"), epochs.info)
    recording.is_epoched, recording.first_time = True, float(epochs.tmin)
    recording.events = epoch_events(epochs.events[:, 2])
    recording.event_names = {str(code): name for name, code in epochs.event_id.items()}
    return recording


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
    return Recording(
        signals, info["sfreq"], list(info.ch_names), types=types, unit="V", positions=positions
    )


def _check_edf_length(path: Path, seconds: float) -> None:
    """A count of -1, from a recorder that was not stopped, promises nothing."""
    with path.open("rb") as file:
        header = file.read(256)
    count, record = (
        float(header[field].split(b"\0")[0]) for field in (_EDF_RECORD_COUNT, _EDF_RECORD_SECONDS)
    )
    if seconds < (count - 0.5) * record:
        raise ValueError(
            f"the recording is truncated: its header promises {count * record:g} s, "
            f"but the data end at {seconds:g} s"
        )
