"""XDF, as LabRecorder writes it: an EEG stream and streams of markers, each with its own clock.

A recipe names a stream as `name`, `name@host` or `name#number`.
"""

import io
import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, Refused, listed, look_up, naming_damage, unknown
from jaxsel.base.extras import for_formats
from jaxsel.data.readers.clocks import EvenSamples, on_a_grid
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.triggers import add_annotations, add_triggers
from jaxsel.data.readers.units import in_volts
from jaxsel.data.signals.channel_types import stated_type
from jaxsel.data.signals.recording import (
    Event,
    Recording,
    check_size,
    checked_rate,
    code_of,
    numbered_channels,
)

_MAGIC = b"XDF:"
_SAMPLES_TAG = 3
_BYTES_PER_VALUE = {"int8": 1, "int16": 2, "int32": 4, "float32": 4}
_LARGEST_DRIFT = 0.01

Header: TypeAlias = dict[str, Any]
Stream: TypeAlias = dict[str, Any]

_OF_MARKERS = re.compile(r"mark|trig|stim|event", re.IGNORECASE)
_FEWEST_TRIALS = 3


def read_xdf(path: Path, options: Input) -> Recording:
    pyxdf = for_formats("pyxdf", "reading XDF")
    n_bytes = _bytes_of_streams(path)
    with _naming_damage():
        headers = [each for each in pyxdf.resolve_streams(path) if n_bytes[each["stream_id"]]]
    parts = _signal_stream(headers, options.signals)
    eeg = parts[0]
    others = list(filter(_holds_markers, headers))
    n_signal_bytes = sum(n_bytes[part["stream_id"]] for part in parts)
    check_size(n_signal_bytes / _BYTES_PER_VALUE.get(eeg["channel_format"], 8))
    with _naming_damage():
        wanted = [each["stream_id"] for each in (*parts, *others)]
        loaded, _ = pyxdf.load_xdf(path, wanted, dejitter_timestamps=False)
        streams = {each["info"]["stream_id"]: each for each in loaded}
        rate = float(eeg["nominal_srate"])
    samples, stamps = _one_after_another(parts, streams)
    grid = on_a_grid(samples.T, stamps, checked_rate(rate))
    # A recipe may correct a stream that is wrong about its rate.
    if options.rate and _drifts(grid, rate) and not _drifts(grid, options.rate):
        grid = on_a_grid(samples.T, stamps, rate := options.rate)
    recording = _with_channels(grid.signals, rate, streams[eeg["stream_id"]]["info"])
    recording.stamped_rate = grid.measured_rate
    if _drifts(grid, rate):
        recording.notes.append(
            f"The stream states {rate:g} Hz, but its stamps show {grid.measured_rate:.1f}. The "
            "markers are placed by the stamps, and frequencies go by the stated rate"
        )
    if not any("footer" in each for each in loaded):
        recording.notes.append("The file was not closed, so its end may be missing")
    events = {
        each["stream_id"]: _events_in(each, streams[each["stream_id"]], grid) for each in others
    }
    markers = _add_markers(recording, others, events, options.label)
    for header in markers:
        times = streams[header["stream_id"]]["time_stamps"]
        if len(times) and (times.min() > stamps[-1] + 1 or times.max() < stamps[0] - 1):
            recording.hint = (
                f"the markers of {_on_its_host(header)} are stamped {times.min():.0f} to "
                f"{times.max():.0f} s, and the EEG of {_on_its_host(eeg)} {stamps[0]:.0f} to "
                f"{stamps[-1]:.0f} s, so these two clocks differ. Stamp both by LSL's clock"
            )
            recording.notes.append(f"No trial can be cut there: {recording.hint}")
    return recording


def _drifts(grid: EvenSamples, rate: float) -> bool:
    return abs(grid.measured_rate / rate - 1) > _LARGEST_DRIFT


def _events_in(header: Header, stream: Stream, grid: EvenSamples) -> list[Event]:
    """Return the events of a stream of markers.

    A stream that is sampled at a fixed rate rests at nothing or at 0, and may hold a marker.
    """
    stamps = stream["time_stamps"]
    rate = float(header["nominal_srate"] or 0)
    codes = np.array([",".join(map(code_of, row)).rstrip(",") for row in stream["time_series"]])
    is_event = codes != ""
    if rate and len(codes) > 1 and len(codes) > rate * np.ptp(stamps) / 2:
        is_event = (np.char.strip(codes, "0,") != "") & np.r_[True, codes[1:] != codes[:-1]]
    if not is_event.any():
        return []
    onsets = grid.seconds_at(stamps[is_event]).tolist()
    return [
        Event(onset, 0, code) for onset, code in zip(onsets, codes[is_event].tolist(), strict=True)
    ]


def _add_markers(
    recording: Recording, offered: list[Header], events: dict[int, list[Event]], label: str | None
) -> list[Header]:
    """Add the events of the streams or the channel that `label` names, and return those streams."""
    named = _named_so(offered, label)
    markers = named or [each for each in offered if "mark" in str(each["type"]).lower()] or offered
    trigger = None if named else label
    if trigger:
        choices = [*(each["name"] for each in offered), *recording.spellings.values()]
        look_up("marker stream or channel", trigger, dict.fromkeys([*choices, *recording.channels]))
    else:
        _check_markers_differ(markers, events)
    add_triggers(recording, trigger)
    chosen = [event for each in markers for event in events[each["stream_id"]]]
    add_annotations(recording, chosen, trigger)
    if spare := [each for each in offered if each not in markers]:
        for each in spare:
            recording.spare_events += events[each["stream_id"]]
            recording.choices[each["name"]] = [event.code for event in events[each["stream_id"]]]
        recording.notes.append(
            f"The markers are those of {_names_of(markers)}; input.label can choose "
            f"{_names_of(spare)}"
        )
    return markers


def _bytes_of_streams(path: Path) -> Counter[int]:
    """Count the bytes of each stream's samples, and refuse a truncated file, which pyxdf would read
    in part."""
    sizes = Counter[int]()
    end = path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise InputError("this is not an XDF file; export it again")
        while (start := file.tell()) < end:
            width = file.read(1)[0]
            if width not in (1, 4, 8):
                raise InputError(f"the recording is damaged at byte {start:,}; copy it again")
            length = int.from_bytes(file.read(width), "little")
            if (after := start + 1 + width + length) > end:
                raise InputError("the recording is truncated: its data end early; copy it again")
            if int.from_bytes(file.read(2), "little") == _SAMPLES_TAG:
                sizes[int.from_bytes(file.read(4), "little")] += length
            file.seek(after)
    return sizes


@contextmanager
def _naming_damage() -> Iterator[None]:
    """Turn pyxdf's errors into an `InputError`, also where it only logs a damaged chunk and goes
    on."""
    logger = logging.getLogger("pyxdf")
    handler = logging.StreamHandler(said := io.StringIO())
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        with naming_damage("recording is damaged", "copy it again"):
            yield
            if said.getvalue():
                raise Refused("the recording is damaged: a chunk cannot be read; copy it again")
    finally:
        logger.removeHandler(handler)


def _with_channels(signals: np.ndarray, rate: float, info: Any) -> Recording:
    for key in ("desc", "channels"):
        info = _first(info, key)
    channels = info.get("channel", []) if isinstance(info, dict) else []
    channels = channels if len(channels) == len(signals) else [None] * len(signals)
    names, types, units = (
        [_first(each, key) or "" for each in channels] for key in ("label", "type", "unit")
    )
    names = [own or other for own, other in zip(names, numbered_channels(len(names)), strict=True)]
    recording = Recording(signals[None], rate, names, types=list(map(stated_type, types)), unit="V")
    in_volts(recording, [unit.strip().encode() for unit in units])
    return recording


def _first(element: Any, key: str) -> Any:
    """Return an XML element's first child of this name. pyxdf gives each as a list."""
    return (element.get(key) or [None])[0] if isinstance(element, dict) else None


def _holds_markers(header: Header) -> bool:
    is_typed_so = bool(_OF_MARKERS.match(str(header["type"])))
    return is_typed_so or header["channel_format"] == "string" or not header["nominal_srate"]


def _on_its_host(header: Header) -> str:
    return f"{header['name']}@{header['hostname']}" if header["hostname"] else str(header["name"])


def _numbered(header: Header) -> str:
    return f"{header['name']}#{header['stream_id']}"


def _named_so(headers: Sequence[Header], name: str | None) -> list[Header]:
    return [each for each in headers if name in (each["name"], _on_its_host(each), _numbered(each))]


def _names_of(headers: Sequence[Header]) -> str:
    """List streams by the simplest names that tell them apart."""
    spellings = (
        [spell(each) for each in headers]
        for spell in (lambda each: each["name"], _on_its_host, _numbered)
    )
    return listed(next(names for names in spellings if len(set(names)) == len(headers)))


def _signal_stream(headers: Sequence[Header], name: str | None) -> list[Header]:
    """Return the stream of the EEG. It has several parts if it was restarted on its host."""
    regular = [each for each in headers if not _holds_markers(each)]
    if name and not (regular := _named_so(offered := regular, name)):
        raise InputError(unknown("stream of signals", name, (each["name"] for each in offered)))
    found = [each for each in regular if str(each["type"]).lower() == "eeg"] or regular
    if not found:
        raise InputError(f"no stream holds signals at a fixed rate (streams: {_names_of(headers)})")
    if (
        len({(_on_its_host(each), each["channel_count"], each["nominal_srate"]) for each in found})
        > 1
    ):
        raise _several(found)
    return found


def _several(headers: Sequence[Header]) -> InputError:
    return InputError(f"several streams may be the EEG ({_names_of(headers)}); set input.signals")


def _one_after_another(
    parts: Sequence[Header], streams: Mapping[int, Stream]
) -> tuple[Float[np.ndarray, "samples channels"], Float[np.ndarray, " samples"]]:
    """Join the samples and the stamps of a stream's parts. Parts of one time are other devices."""
    loaded = [streams[part["stream_id"]] for part in parts]
    if len(filled := [stream for stream in loaded if len(stream["time_stamps"])]) < 2:
        return (filled or loaded)[0]["time_series"], (filled or loaded)[0]["time_stamps"]
    filled.sort(key=lambda stream: stream["time_stamps"][0])
    if any(b["time_stamps"][0] < a["time_stamps"][-1] for a, b in pairwise(filled)):
        raise _several(parts)
    samples = np.concatenate([stream["time_series"] for stream in filled])
    return samples, np.concatenate([stream["time_stamps"] for stream in filled])


def _check_markers_differ(markers: Sequence[Header], events: Mapping[int, Sequence[Event]]) -> None:
    """Refuse to merge streams that often send the same word over the same time, as cues and key
    presses may."""
    for pair in combinations(markers, 2):
        first, second = (events[header["stream_id"]] for header in pair)
        counts = Counter(event.code for event in first) & Counter(event.code for event in second)
        shared = sorted(code for code, count in counts.items() if count >= _FEWEST_TRIALS)
        if shared and first[0].onset < second[-1].onset and second[0].onset < first[-1].onset:
            raise InputError(
                f"the streams {_names_of(pair)} both send the markers {listed(shared, 4)}; name "
                "the one with the cues as input.label"
            )
