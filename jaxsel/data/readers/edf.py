"""Read the pauses and units of an EDF or a BDF file, which MNE ignores."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsel.base.checks import InputError, listed
from jaxsel.data.readers.units import in_volts
from jaxsel.data.signals.recording import Event, Recording, check_size

_ANNOTATIONS = b"EDF Annotations", b"BDF Annotations"
# A list of annotations: its onset, any duration, and their texts.
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
# Of a longer pause only both ends are laid out, which no epoch reaches beyond.
_LONGEST_PAUSE_SECONDS = 600


class Header(NamedTuple):
    has_pauses: bool
    n_records: float  # -1 from a recorder that was not stopped
    record_seconds: float
    labels: list[bytes]
    units: list[bytes]
    sizes: list[int]  # the bytes of each signal in a record

    @property
    def channels(self) -> list[int]:
        return [index for index, label in enumerate(self.labels) if label not in _ANNOTATIONS]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        start = file.read(256)
        n_records, seconds, count = (
            float(start[field].split(b"\0")[0]) for field in np.s_[236:244, 244:252, 252:256]
        )
        rest = file.read(256 * (n := int(count)))

    def field(offset: int, width: int) -> list[bytes]:
        cells = (rest[offset * n + width * index :][:width] for index in range(n))
        return [cell.split(b"\0")[0].strip() for cell in cells]

    sizes = [int(each) * (3 if path.suffix.lower() == ".bdf" else 2) for each in field(216, 8)]
    has_pauses = start[192:197] in (b"EDF+D", b"BDF+D")
    return Header(has_pauses, n_records, seconds, field(0, 16), field(96, 8), sizes)


def holds_only_annotations(path: Path) -> bool:
    """Whether this is an EDF or a BDF file without signals.

    Any damage is reported when the file is read whole.
    """
    with suppress(ValueError, OSError):
        is_edf = path.suffix.lower() in (".edf", ".bdf")
        return is_edf and set(read_header(path).labels) in ({name} for name in _ANNOTATIONS)
    return False


def check_length(header: Header, seconds: float) -> None:
    if seconds < (header.n_records - 0.5) * header.record_seconds:
        raise InputError(
            f"the recording is truncated: its header promises "
            f"{header.n_records * header.record_seconds:g} s, but the data end at {seconds:g} s; "
            "copy or export it again"
        )


def in_stated_units(recording: Recording, header: Header, factors: np.ndarray) -> None:
    """Convert the signals to volts by the units in the header.

    `factors` are those that MNE applied, which takes any unit that it does not know for volts.
    """
    in_volts(recording, [header.units[index] for index in header.channels], factors)
    sizes = np.array(header.sizes)[header.channels]
    is_slow = (sizes < sizes.max()) & recording.is_brain
    if is_slow.any():
        slow = listed(np.array(recording.channels)[is_slow])
        recording.notes.append(f"Recorded at a lower rate, and resampled: {slow}")


def read_annotations(path: Path, header: Header) -> tuple[list[float], list[Event]]:
    """Return each record's start and the annotations, in seconds from the first record.

    Their texts are Latin-1, as MNE is asked to give them.
    """
    edges = np.cumsum([0, *header.sizes])
    offset = 256 * (1 + len(header.sizes))
    n_records = (path.stat().st_size - offset) // edges[-1]
    records = np.memmap(path, np.uint8, "r", offset, (n_records, edges[-1]))
    parts = [
        records[:, edges[index] : edges[index + 1]]
        for index, label in enumerate(header.labels)
        if label in _ANNOTATIONS
    ]
    starts = []
    events = []
    for number, row in enumerate(np.hstack(parts) if parts else ()):
        lists = _LIST.findall(row.tobytes())
        if not lists:
            raise InputError(
                f"record {number + 1} does not say when it starts, as EDF+D must; "
                "export the file again"
            )
        starts.append(float(lists[0][0]))
        for onset, duration, own in lists:
            place = float(onset) - starts[0], float(duration or 0)
            events += [Event(*place, text) for text in own.decode("latin1").split("\x14") if text]
    return [start - starts[0] for start in starts], events


def lay_out(
    recording: Recording, starts: list[float], events: list[Event], record_seconds: float
) -> list[Event]:
    """Move the records to their stated times, with NaN between them. MNE joins them end to end.

    Return the annotations at their places. The recording's own events move with their samples.
    """
    rate = recording.rate or 1
    if not (length := round(record_seconds * rate)) > 0:
        raise InputError(
            f"its header says that a record lasts {record_seconds:g} s; export it again"
        )
    pauses = np.round(np.diff(starts) * rate).astype(int) - length
    if pauses.min(initial=0) < -1:
        raise InputError(
            f"record {pauses.argmin() + 2} starts before the one before it ends; "
            "export the file again"
        )
    pauses[pauses <= 1] = 0  # Times are rounded.
    kept = np.minimum(pauses, round(_LONGEST_PAUSE_SECONDS * rate))
    shifts = np.r_[0, np.cumsum(kept)]
    n_channels, n_samples = recording.signals.shape[1:]
    check_size(n_channels * (n_samples + shifts[-1]))
    signals = np.full((1, n_channels, n_samples + shifts[-1]), np.nan)
    signals[..., np.arange(n_samples) + shifts.repeat(length)[:n_samples]] = recording.signals
    recording.signals = signals

    def with_samples(time: float) -> float:
        return time + shifts[min(round(time * rate) // length, len(shifts) - 1)] / rate

    def by_clock(time: float) -> float:
        middles = np.array(starts[:-1]) + (length + kept / 2) / rate
        return time - np.clip(time - middles, 0, (pauses - kept) / rate).sum()

    recording.events = [each._replace(onset=with_samples(each.onset)) for each in recording.events]
    recording.joins = list(map(with_samples, recording.joins))
    if not (pauses > kept).any():
        return events
    recording.notes.append(f"Onsets count a pause as at most {_LONGEST_PAUSE_SECONDS} s")
    return [
        Event(onset, by_clock(each.onset + each.duration) - onset, each.code)
        for each in events
        for onset in [by_clock(each.onset)]
    ]
