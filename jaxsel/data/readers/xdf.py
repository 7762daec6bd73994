"""XDF, as LabRecorder writes it: an EEG stream and streams of markers, each with its own clock."""

import io
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jaxsel.base.checks import Refused, listed, look_up, naming_damage
from jaxsel.base.extras import for_formats
from jaxsel.data.channel_types import stated_type
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.stamps import on_a_grid
from jaxsel.data.readers.triggers import add_annotations, add_triggers
from jaxsel.data.readers.units import in_volts
from jaxsel.data.recording import Event, Recording, check_size, code_of, numbered_channels

Header: TypeAlias = dict[str, Any]
_MAGIC, _SAMPLES_TAG = b"XDF:", 3
_BYTES_PER_VALUE = {"int8": 1, "int16": 2, "int32": 4, "float32": 4}
_LARGEST_DRIFT = 0.01


def read_xdf(path: Path, options: Input) -> Recording:
    pyxdf, n_bytes = for_formats("pyxdf", "reading XDF"), _bytes_of_streams(path)
    with _naming_damage():
        headers = [each for each in pyxdf.resolve_streams(path) if n_bytes[each["stream_id"]]]
    eeg = _signal_stream(headers, options.signals)
    check_size(n_bytes[eeg["stream_id"]] / _BYTES_PER_VALUE.get(eeg["channel_format"], 8))
    others = [each for each in headers if _holds_markers(each)]
    with _naming_damage():
        wanted = [each["stream_id"] for each in (eeg, *others)]
        loaded, _ = pyxdf.load_xdf(path, wanted, dejitter_timestamps=False)
        streams = {each["info"]["stream_id"]: each for each in loaded}
        own, rate = streams[eeg["stream_id"]], float(eeg["nominal_srate"])
    grid = on_a_grid(own["time_series"].T, own["time_stamps"], rate)
    recording = _with_channels(grid.signals, rate, own["info"])
    if abs(grid.measured_rate / rate - 1) > _LARGEST_DRIFT:
        recording.notes.append(
            f"Warning: the stream states {rate:g} Hz, but its stamps show {grid.measured_rate:.1f}"
        )
    if not any("footer" in each for each in loaded):
        recording.notes.append("Warning: the file was not closed, so its end may be missing")

    def events_of(header: Header) -> list[Event]:
        stream = streams[header["stream_id"]]
        onsets = grid.seconds_at(stream["time_stamps"]).tolist()
        codes = [",".join(map(code_of, each)) for each in stream["time_series"]]
        return [Event(onset, 0, code) for onset, code in zip(onsets, codes, strict=True) if code]

    named = [each for each in others if each["name"] == options.label]
    markers = named or [each for each in others if "mark" in str(each["type"]).lower()] or others
    trigger = None if named else options.label
    if trigger:
        choices = [*(each["name"] for each in others), *recording.spellings.values()]
        look_up("marker stream or channel", trigger, dict.fromkeys([*choices, *recording.channels]))
    add_triggers(recording, trigger)
    add_annotations(recording, [event for each in markers for event in events_of(each)], trigger)
    if spare := [each for each in others if each not in markers]:
        recording.spare_events += [event for each in spare for event in events_of(each)]
        recording.notes.append(
            f"The markers are those of {_names(markers)}; input.label can choose {_names(spare)}"
        )
    return recording


def _bytes_of_streams(path: Path) -> Counter[int]:
    """Of each stream's samples. pyxdf would read a file that was cut short in part."""
    sizes, end = Counter[int](), path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("this is not an XDF file; export it again")
        while (start := file.tell()) < end:
            width = file.read(1)[0]
            if width not in (1, 4, 8):
                raise ValueError(f"the recording is damaged at byte {start:,}; copy it again")
            length = int.from_bytes(file.read(width), "little")
            if (after := start + 1 + width + length) > end:
                raise ValueError("the recording is truncated: its data end early; copy it again")
            if int.from_bytes(file.read(2), "little") == _SAMPLES_TAG:
                sizes[int.from_bytes(file.read(4), "little")] += length
            file.seek(after)
    return sizes


@contextmanager
def _naming_damage() -> Iterator[None]:
    """pyxdf only logs a damaged chunk, and goes on without it."""
    logger, handler = logging.getLogger("pyxdf"), logging.StreamHandler(said := io.StringIO())
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        with naming_damage("recording is damaged", "copy it again"):
            yield
            if said.getvalue():
                raise Refused("the recording is damaged: a chunk cannot be read; copy it again")
    finally:
        logger.removeHandler(handler)


def _holds_markers(header: Header) -> bool:
    return header["channel_format"] == "string" or not header["nominal_srate"]


def _names(headers: list[Header]) -> str:
    return listed(each["name"] for each in headers)


def _signal_stream(headers: list[Header], name: str | None) -> Header:
    regular = [each for each in headers if not _holds_markers(each)]
    if name:
        return look_up("stream of signals", name, {each["name"]: each for each in regular})
    found = [each for each in regular if str(each["type"]).lower() == "eeg"] or regular
    if not found:
        raise ValueError(f"no stream holds signals at a fixed rate (streams: {_names(headers)})")
    if len(found) > 1:
        raise ValueError(f"several streams may be the EEG ({_names(found)}); set input.signals")
    return found[0]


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
    """pyxdf gives each XML element as a list."""
    return (element.get(key) or [None])[0] if isinstance(element, dict) else None
