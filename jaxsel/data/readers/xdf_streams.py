"""Which streams of an XDF file are meant. One is known as `name`, `name@host` or `name#number`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed, unknown
from jaxsel.data.signals.recording import Event

Header: TypeAlias = dict[str, Any]
Stream: TypeAlias = dict[str, Any]

_OF_MARKERS = re.compile(r"mark|trig|stim|event", re.IGNORECASE)
_FEWEST_TRIALS = 3


def holds_markers(header: Header) -> bool:
    is_typed_so = bool(_OF_MARKERS.match(str(header["type"])))
    return is_typed_so or header["channel_format"] == "string" or not header["nominal_srate"]


def on_its_host(header: Header) -> str:
    return f"{header['name']}@{header['hostname']}" if header["hostname"] else str(header["name"])


def _numbered(header: Header) -> str:
    return f"{header['name']}#{header['stream_id']}"


def named_so(headers: Sequence[Header], name: str | None) -> list[Header]:
    return [each for each in headers if name in (each["name"], on_its_host(each), _numbered(each))]


def names_of(headers: Sequence[Header]) -> str:
    """List them by the simplest names that tell them apart."""
    spellings = (
        [spell(each) for each in headers]
        for spell in (lambda each: each["name"], on_its_host, _numbered)
    )
    return listed(next(names for names in spellings if len(set(names)) == len(headers)))


def signal_stream(headers: Sequence[Header], name: str | None) -> list[Header]:
    """Return the stream of the EEG. It has several parts if it was restarted on its host."""
    regular = [each for each in headers if not holds_markers(each)]
    if name and not (regular := named_so(offered := regular, name)):
        raise InputError(unknown("stream of signals", name, (each["name"] for each in offered)))
    found = [each for each in regular if str(each["type"]).lower() == "eeg"] or regular
    if not found:
        raise InputError(f"no stream holds signals at a fixed rate (streams: {names_of(headers)})")
    if (
        len({(on_its_host(each), each["channel_count"], each["nominal_srate"]) for each in found})
        > 1
    ):
        raise _several(found)
    return found


def _several(headers: Sequence[Header]) -> InputError:
    return InputError(f"several streams may be the EEG ({names_of(headers)}); set input.signals")


def one_after_another(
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


def check_markers_differ(markers: Sequence[Header], events: Mapping[int, Sequence[Event]]) -> None:
    """Refuse to merge streams that often send the same word over the same time, as cues and key
    presses may."""
    for pair in combinations(markers, 2):
        first, second = (events[header["stream_id"]] for header in pair)
        counts = Counter(event.code for event in first) & Counter(event.code for event in second)
        shared = sorted(code for code, count in counts.items() if count >= _FEWEST_TRIALS)
        if shared and first[0].onset < second[-1].onset and second[0].onset < first[-1].onset:
            raise InputError(
                f"the streams {names_of(pair)} both send the markers {listed(shared, 4)}; name "
                "the one with the cues as input.label"
            )
