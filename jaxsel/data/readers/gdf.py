"""The event codes that the GDF format defines, as the Graz data sets use them."""

import bisect
from collections.abc import Sequence

from jaxsel.base.checks import InputError
from jaxsel.data.signals.recording import Event, Recording

_TRIAL_START = "768"
_UNKNOWN_CUE = "783"
_REJECTED = "1023"
_NEW_SEGMENT = "32766"
# The cue of class k has the code 768 + k.
_CUES = {str(number): str(768 + number) for number in range(1, 13)}


def interpret_codes(recording: Recording) -> None:
    """Mark the events of rejected trials. Where there are cues, only those are classes."""
    events = recording.events
    recording.joins += [event.onset for event in events if event.code == _NEW_SEGMENT]
    starts = sorted(event.onset for event in events if event.code == _TRIAL_START)
    marks = [event for event in events if event.code == _REJECTED]
    rejected = {bisect.bisect(starts, mark.onset) for mark in marks}
    has_cues = any(map(_is_cue, events))

    def is_marked(event: Event) -> bool:
        if starts:
            return bisect.bisect(starts, event.onset) in rejected
        return any(0 <= event.onset - mark.onset <= mark.duration for mark in marks)

    recording.events = [
        event._replace(
            is_marked=event.code != _REJECTED and is_marked(event),
            is_class=_is_cue(event) if has_cues else event.code not in (_REJECTED, _NEW_SEGMENT),
        )
        for event in events
    ]
    if any(event.code == _UNKNOWN_CUE for event in events):
        recording.hint = "the cues 783 need their file of true labels, such as A01E.mat"


def with_true_cues(events: Sequence[Event], labels: Sequence[str]) -> list[Event]:
    """Return the events with true labels as their cues.

    There must be a label for each cue, or for each unknown one.
    """
    places = [index for index, event in enumerate(events) if _is_cue(event)]
    if len(places) != len(labels):
        places = [index for index in places if events[index].code == _UNKNOWN_CUE]
    if len(places) != len(labels):
        raise InputError(
            f"there are {len(labels)} labels for {sum(map(_is_cue, events))} cues; "
            "check that the files belong together"
        )
    if "0" in labels:
        raise InputError("the labels of a GDF file count from 1, but one is 0; add 1 to each")
    filled = list(events)
    for trial, (index, label) in enumerate(zip(places, labels, strict=True), start=1):
        given = events[index].code
        true = _CUES.get(label, label)
        if given not in (_UNKNOWN_CUE, true):
            raise InputError(
                f"trial {trial} has the cue {given}, but truly {true}; "
                "check that the files belong together"
            )
        filled[index] = events[index]._replace(code=true)
    return filled


def _is_cue(event: Event) -> bool:
    return event.code == _UNKNOWN_CUE or event.code in _CUES.values()
