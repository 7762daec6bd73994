"""Recordings in the MATLAB structures of two toolboxes."""

import numpy as np

from jaxsel.base.checks import InputError, look_up
from jaxsel.data.readers.variables import Variables, texts_in
from jaxsel.data.signals.recording import Event, Recording, code_of, epoch_events

_FIELDTRIP_TYPES = {"eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "stim"}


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
        raise InputError("its trials differ in length; cut them to one length in FieldTrip")
    signals = np.reshape(trials, (len(trials), len(names), -1))
    time = np.ravel(times[0] if isinstance(times, list) else times)
    rate = float(variables.get(prefix + "fsample") or 1 / np.diff(time).mean())
    if len(trials) == 1:
        return Recording(signals, rate, names, types=_fieldtrip_types(variables, prefix, names))
    info = np.reshape(
        variables.get(prefix + "trialinfo", [np.nan] * len(trials)), (len(trials), -1)
    )
    events = epoch_events(list(info[:, 0] if labels is None else labels))
    if len(events) != len(trials):
        raise InputError(f"there are {len(events)} labels for {len(trials)} trials")
    starts = [np.ravel(each)[0] for each in times] if len(times) == len(trials) else time[:1]
    if np.ptp(starts) > 0.5 / rate:
        raise InputError(
            f"its trials start from {min(starts):g} to {max(starts):g} s after their events; cut "
            "them to one span with ft_redefinetrial"
        )
    types = _fieldtrip_types(variables, prefix, names)
    return Recording(signals, rate, names, events, True, types, first_time=float(time[0]))


def _fieldtrip_types(variables: Variables, prefix: str, names: list[str]) -> list[str]:
    """The header describes the original file, whose channels may have been more."""
    header = (texts_in(variables.get(f"{prefix}hdr.{key}")) for key in ("label", "chantype"))
    stated = {name: kind.lower() for name, kind in zip(*header, strict=False)}
    return [_FIELDTRIP_TYPES.get(stated.get(name, ""), "eeg") for name in names]
