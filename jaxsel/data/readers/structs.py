"""Recordings in the MATLAB structures of two toolboxes."""

import numpy as np

from jaxsel.checks import look_up
from jaxsel.data.readers.variables import Variables, texts_in
from jaxsel.data.recording import Event, Recording, code_of, epoch_events


def from_berlin(variables: Variables) -> Recording:
    """BCI Competition III, IVa: tenths of microvolts, cues that count from 1, and NaN for the
    labels of the test trials."""
    fields = ("cnt", "mrk.pos", "mrk.y", "nfo.fs", "nfo.clab")
    counts, cues, labels, rate, names = (look_up("variable", name, variables) for name in fields)
    events = [
        Event((float(cue) - 1) / float(rate), 0, code_of(label), is_test=bool(np.isnan(label)))
        for cue, label in zip(np.ravel(cues), np.ravel(labels).astype(float), strict=True)
    ]
    places = zip(*(np.ravel(variables.get(f"nfo.{axis}pos", [])) for axis in "xy"), strict=True)
    classes = enumerate(texts_in(variables.get("mrk.className")), start=1)
    return Recording(
        0.1 * np.atleast_2d(np.transpose(counts))[None],
        float(rate),
        texts_in(names),
        events,
        unit="uV",
        event_names={str(code): name for code, name in classes},
        positions=dict(zip(texts_in(names), places, strict=False)),
    )


def from_fieldtrip(variables: Variables, prefix: str, labels: np.ndarray | None) -> Recording:
    """Without `labels`, they are the first column of `trialinfo`."""
    names, trials, times = (variables[prefix + name] for name in ("label", "trial", "time"))
    names = texts_in(names)
    if not isinstance(trials, list):
        trials = list(trials) if np.ndim(trials) == 3 else [trials]
    if len({np.shape(trial) for trial in trials}) > 1:
        raise ValueError("its trials differ in length; cut them to one length in FieldTrip")
    signals = np.reshape(trials, (len(trials), len(names), -1))
    time = np.ravel(times[0] if isinstance(times, list) else times)
    rate = float(variables.get(prefix + "fsample") or 1 / np.diff(time).mean())
    if len(trials) == 1:
        return Recording(signals, rate, names)
    info = np.reshape(
        variables.get(prefix + "trialinfo", [np.nan] * len(trials)), (len(trials), -1)
    )
    events = epoch_events(list(info[:, 0] if labels is None else labels))
    if len(events) != len(trials):
        raise ValueError(f"there are {len(events)} labels for {len(trials)} trials")
    return Recording(signals, rate, names, events, is_epoched=True, first_time=float(time[0]))
