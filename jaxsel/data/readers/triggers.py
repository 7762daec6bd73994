"""Events from a trigger channel, or from annotations."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import listed
from jaxsel.data.signals.channels import find_channels
from jaxsel.data.signals.recording import Event, Recording, events_in

# A channel's place -> its values and their rate
Reader: TypeAlias = Callable[[int], tuple[Float[np.ndarray, " samples"], float]]

# BioSemi keeps the amplifier's state above these, and raises the next bit after a pause.
_TRIGGER_BITS = 2**16 - 1
_JOINS = ("edge", "boundary", "bad boundary", "bad_acq_skip", "new segment")
_MOST_CHANGES = 0.5  # as a share of the samples


def add_triggers(
    recording: Recording, given: str | None, read: Reader | None = None, is_biosemi: bool = False
) -> None:
    """Set the events from the given channel, or else from the first trigger channel that has
    any."""
    names = find_channels([given], recording.channels) if given else recording.of_type("stim")
    found: dict[str, list[Event]] = {}
    for name in sorted(names, key=_preference):
        index = recording.channels.index(name)
        recording.types[index] = "stim"
        values, rate = read(index) if read else (recording.signals[0, index], recording.rate or 1)
        codes = _whole(values)
        if is_biosemi and name.lower() == "status":
            rises = np.flatnonzero(np.diff(codes >> 16 & 1) > 0) + 1
            recording.joins += (rises / rate).tolist()
        is_noise = not given and np.mean(np.diff(codes & _TRIGGER_BITS) != 0) > _MOST_CHANGES
        if not is_noise and (events := _events(codes & _TRIGGER_BITS, rate)):
            found[name] = events
    recording.events = next(iter(found.values()), [])
    if len(found) > 1:
        first, *others = found
        recording.notes.append(
            f"The triggers are those of {first}; input.label can choose {listed(others, 4)}"
        )


def _preference(name: str) -> tuple[bool, bool, bool, str]:
    """Return the key that sorts the likeliest trigger channel first.

    Where there is a channel per bit, STI101 or STI 014 combines them.
    """
    is_usual = name.lower() in ("status", "trigger")
    return name not in ("STI101", "STI 014"), not is_usual, "value" not in name.lower(), name


def _whole(values: Float[np.ndarray, " samples"]) -> Int[np.ndarray, " samples"]:
    """Return a trigger's values as integers.

    One that was taken for EEG has been scaled from microvolts to volts, which is undone.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return (values * (1e6 if np.abs(values).max() < 0.5 else 1)).round().astype(np.int64)


def _events(codes: Int[np.ndarray, " samples"], rate: float) -> list[Event]:
    values, counts = np.unique(codes, return_counts=True)
    # The line rests at 0, or where it never does, at its usual value.
    return events_in(codes, rate, [0 if 0 in values else values[counts.argmax()]])


def annotated_events(annotations: Iterable[Mapping[str, Any]], start: float) -> list[Event]:
    """Convert MNE's annotations to events, whose onsets count from `start`."""
    return [
        Event(float(each["onset"]) - start, float(each["duration"]), each["description"])
        for each in annotations
    ]


def add_annotations(
    recording: Recording, annotations: Sequence[Event], trigger: str | None
) -> None:
    """Add the annotations as events, bad spans and joins.

    Triggers stay the events if a trigger channel is named, or if only they tell classes apart.
    """
    events = []
    for each in annotations:
        text = str(each.code).lower()
        end = each.onset + each.duration
        if text.startswith(_JOINS):
            # EEGLAB gives a boundary the length of what was cut out.
            recording.joins += [each.onset, end] if text == "bad_acq_skip" else [each.onset]
        if text.startswith("bad"):
            recording.bad_spans.append((each.onset, end))
        elif not text.startswith(_JOINS):
            events.append(each._replace(code=str(each.code)))
    triggers = recording.events
    n_annotated, n_triggered = (len({each.code for each in own}) for own in (events, triggers))
    if trigger or not events or n_annotated < 2 <= n_triggered:
        recording.spare_events = events
        return
    recording.events = events
    recording.spare_events = triggers
    if triggers:
        codes = listed(sorted({each.code for each in triggers}), 6)
        recording.notes.append(
            f"The events are the annotations. A trigger channel holds others ({codes}), which "
            "epochs.events or input.label can choose"
        )
