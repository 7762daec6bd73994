"""Read each epoch's own event and the marks for rejection from an EEGLAB file. MNE ignores both."""

from pathlib import Path
from typing import Any

import numpy as np
import pymatreader

from jaxsel.data.signals.recording import Event, Recording, code_of

_FIELDS = ["EEG", "epoch", "reject"]
_MARKS = "rejmanual", "rejthresh", "rejconst", "rejjp", "rejkurt", "rejfreq", "rejglobal"


def add_own_fields(recording: Recording, path: Path) -> None:
    content = pymatreader.read_mat(path, _FIELDS, ignore_fields=["data"])
    fields = content.get("EEG", content)
    marks = fields.get("reject") if isinstance(fields.get("reject"), dict) else {}
    if n_components := np.count_nonzero(marks.get("gcompreject", [])):
        recording.notes.append(
            f"{n_components} ICA components are marked for rejection, but are still in the data; "
            "remove them in EEGLAB"
        )
    if not recording.is_epoched:
        return
    n_trials = len(recording.signals)
    epochs = fields["epoch"]
    rows = [np.ravel(marks.get(name, [])) for name in _MARKS]
    is_marked = np.any([np.zeros(n_trials), *(row for row in rows if len(row) == n_trials)], 0)
    latencies = epochs.get("eventlatency", [[]] * n_trials)
    codes = [
        _types_at_zero(types, own, recording.rate or 1)
        for types, own in zip(epochs["eventtype"], latencies, strict=True)
    ]
    # MNE numbers the types as they come, and joins all those of an epoch into one name.
    joined = list(map(recording.name_of, recording.events))
    recording.event_names = {}
    recording.events = [
        Event(number, 0, "/".join(own), is_marked=bool(is_marked[number]), aliases=(*own, name))
        for number, (own, name) in enumerate(zip(codes, joined, strict=True))
    ]


def _types_at_zero(types: Any, latencies: Any, rate: float) -> list[str]:
    """Return the types of an epoch's events at time 0.

    Latencies are in milliseconds. If the epoch has only one event, that counts wherever it lies.
    """
    codes = [code_of(each) for each in np.array(types, dtype=object).ravel()]
    gaps = np.abs(np.ravel(latencies).astype(float))
    if len(codes) == 1 or len(gaps) != len(codes):
        return codes
    return list(dict.fromkeys(c for c, gap in zip(codes, gaps, strict=True) if gap < 1000 / rate))
