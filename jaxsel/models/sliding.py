"""Slide a model's window over a whole recording, as a stream would."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.data.signals.recording import Event, Recording
from jaxsel.data.sources.files import Source
from jaxsel.models.fitted import FittedModel
from jaxsel.models.new_recordings import cut_for
from jaxsel.models.screening import as_unmended, unfit
from jaxsel.models.stream import Decision, Stream

_MOST_CHECKED = 100  # windows


def slide(
    model: FittedModel, recording: Recording, every: float, as_is: bool
) -> tuple[list[Decision], list[str]]:
    """Return a decision every so many seconds, and notes. No window holds a gap or a bad span."""
    if recording.is_epoched:
        raise InputError("these are epochs, and a window slides only over a continuous recording")
    if not (rate := recording.rate):
        raise InputError("the file gives no sampling rate: set input.rate in a recipe")
    stream = Stream(model, every, recording.channels, rate, recording.likely_unit(), False)
    if (recording.duration or 0) < stream.seconds:
        raise InputError(
            f"the recording is shorter than the model's window of {stream.seconds:g} s"
        )
    notes = _checked(model, recording, stream.seconds, as_is)
    samples = recording.signals[0].astype(float)
    joins = [(time, time + 1 / rate) for time in recording.joins if time > 0]
    for begin, end in (*recording.bad_spans, *joins):
        samples[:, max(round(begin * rate), 0) : max(round(end * rate), 0)] = np.nan
    with warnings.catch_warnings(record=True) as skipped:
        warnings.simplefilter("always", UserWarning)
        decisions = stream.push(samples)
    if not decisions:
        raise InputError(f"no window of {stream.seconds:g} s is free of gaps and bad spans")
    return decisions, [
        *notes,
        *(f"{first.message} ({len(skipped)} times)" for first in skipped[:1]),
    ]


def _checked(model: FittedModel, recording: Recording, seconds: float, as_is: bool) -> list[str]:
    """Compare some windows with the training trials. Mending them would take the future, so a
    recording that needs it is refused."""
    step = max(seconds, (recording.duration or 0) / _MOST_CHECKED)
    first = -(model.origin.get("span") or [0])[0]
    onsets = np.arange(0, (recording.duration or 0) - seconds + 1e-9, step) + max(first, 0)
    events = [Event(onset, seconds, "window") for onset in onsets.tolist()]
    marked = dataclasses.replace(recording, events=events, event_names={}, target=None)
    cut = cut_for(model, marked, Source("", Path()), ["window"], as_is)
    notes = [note for note in cut.notes if not note.endswith("epochs dropped")]
    if as_is:
        return notes
    said = cut.signals.mended(cut.faults, learns_scale=False).trials.notes
    if found := as_unmended(said):
        raise unfit(f"{found[0]}, which a sliding window cannot mend from the past alone")
    return [*said, *notes]
