"""Find a recording's continuous target: a signal beside the EEG, or a number for each trial."""

import numpy as np

from jaxsel.base.checks import InputError, unknown
from jaxsel.data.signals.recording import Event, Recording, code_of
from jaxsel.data.tables.continuous import as_numbers
from jaxsel.data.tables.table import name_key

# Values that cover so much of a recording are a signal, and no markers.
_MOST_OF_IT = 0.5


def take_from_channel(recording: Recording, name: str) -> None:
    """Take the target from the channel of this name, or else from the epochs' metadata."""
    channels = {name_key(recording.spellings[own]): own for own in recording.channels}
    channels |= {name_key(own): own for own in recording.channels}
    if channel := channels.get(name_key(name)):
        row = recording.channels.index(channel)
        recording.types[row] = "misc"
        values = recording.signals[:, row].astype(float)
        if not recording.is_epoched:
            recording.target = values[0]
            return
        codes = list(map(code_of, values.mean(axis=1)))
    elif recording.is_epoched and name in recording.stretches:
        codes = [
            each.code for each in recording.stretches[name] for _ in range(round(each.duration))
        ]
    else:
        raise InputError(unknown("target", name, [*recording.stretches, *recording.channels]))
    recording.events = [
        event._replace(code=code) for event, code in zip(recording.events, codes, strict=True)
    ]
    recording.event_names = {}


def take_from_events(recording: Recording) -> None:
    """Turn numbers that follow one another throughout a recording into its target's signal."""
    events, rate = recording.events, recording.rate
    if recording.is_epoched or not rate or not recording.duration:
        return
    if sum(event.duration for event in events) < _MOST_OF_IT * recording.duration:
        return
    recording.target = np.full(recording.signals.shape[-1], np.nan)
    for event, value in zip(events, as_numbers([event.code for event in events]), strict=True):
        first, end = round(event.onset * rate), round((event.onset + event.duration) * rate)
        recording.target[first:end] = value
    recording.events = []


def spread_evenly(codes: np.ndarray, seconds: float) -> list[Event]:
    """Return an event for each value, which share a recording of this length equally."""
    step = seconds / len(codes)
    return [Event(number * step, step, code) for number, code in enumerate(codes.tolist())]
