"""Recordings in the MATLAB structures of two toolboxes."""

from typing import Any

import numpy as np

from jaxsel.base.checks import InputError, look_up, naming_damage
from jaxsel.data.readers.variables import Variables, floats_in, rate_in, texts_in
from jaxsel.data.signals.recording import Event, Recording, code_of, epoch_events

_FIELDTRIP_TYPES = {"eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "stim"}


def from_berlin(variables: Variables) -> Recording:
    """Read a recording of BCI Competition III, IVa.

    It has tenths of microvolts, cues that count from 1, and NaN for the labels of the test trials.
    """
    fields = ("cnt", "mrk.pos", "mrk.y", "nfo.fs", "nfo.clab")
    counts, cues, labels, rate, names = (look_up("variable", name, variables) for name in fields)
    cues = floats_in(cues, "mrk.pos").ravel()
    labels = floats_in(labels, "mrk.y").ravel()
    if len(cues) != len(labels) or not np.isfinite(cues).all():
        raise InputError(
            f"mrk.pos must give a sample for each of the {len(labels)} labels in mrk.y"
        )
    rate = rate_in(rate, "nfo.fs")
    events = [
        Event((float(cue) - 1) / rate, 0, code_of(label), is_test=bool(np.isnan(label)))
        for cue, label in zip(cues, labels, strict=True)
    ]
    x, y = (floats_in(variables.get(name, []), name).ravel() for name in ("nfo.xpos", "nfo.ypos"))
    places = zip(x, y, strict=False)
    classes = enumerate(texts_in(variables.get("mrk.className")), start=1)
    return Recording(
        0.1 * np.atleast_2d(floats_in(counts, "cnt").T)[None],
        rate,
        texts_in(names),
        events,
        unit="uV",
        event_names={str(code): name for code, name in classes},
        positions=dict(zip(texts_in(names), places, strict=False)),
    )


def from_fieldtrip(variables: Variables, prefix: str, labels: np.ndarray | None) -> Recording:
    """Read a FieldTrip structure. Without `labels`, the first column of `trialinfo` gives them."""
    names, trials, times = (variables[prefix + name] for name in ("label", "trial", "time"))
    names = texts_in(names)
    if not isinstance(trials, list):
        trials = list(trials) if np.ndim(trials) == 3 else [trials]
    trials = [floats_in(trial, f"{prefix}trial") for trial in trials]
    if len({trial.shape for trial in trials}) > 1:
        raise InputError("its trials differ in length; cut them to one length in FieldTrip")
    if not trials or not trials[0].size or not names or trials[0].size % len(names):
        raise InputError(f"{prefix}trial must hold a row for each of its {len(names)} channels")
    signals = np.reshape(trials, (len(trials), len(names), -1))
    if not isinstance(times, list):
        times = list(np.atleast_2d(times))
    times = [floats_in(each, f"{prefix}time").ravel() for each in times]
    if not times or not all(len(each) > 1 and np.isfinite(each).all() for each in times):
        raise InputError(f"{prefix}time must hold the time of each sample")
    time = times[0]
    stated = floats_in(variables.get(prefix + "fsample", 0), f"{prefix}fsample")
    rate = rate_in(stated if stated.any() else 1 / np.diff(time).mean(), f"{prefix}fsample")
    if len(trials) == 1:
        return Recording(signals, rate, names, types=_fieldtrip_types(variables, prefix, names))
    if labels is None:
        labels = _first_column(variables.get(prefix + "trialinfo", []), len(trials))
    events = epoch_events(list(labels))
    if len(events) != len(trials):
        raise InputError(f"there are {len(events)} labels for {len(trials)} trials")
    starts = [each[0] for each in times]
    if np.ptp(starts) > 0.5 / rate:
        raise InputError(
            f"its trials start from {min(starts):g} to {max(starts):g} s after their events; cut "
            "them to one span with ft_redefinetrial"
        )
    types = _fieldtrip_types(variables, prefix, names)
    return Recording(signals, rate, names, events, True, types, first_time=float(time[0]))


def _first_column(info: Any, n_trials: int) -> np.ndarray:
    """Return the first column of `trialinfo`, or NaN where FieldTrip left it empty for trials
    without labels."""
    with naming_damage("trialinfo has no row for each trial", "correct it", ValueError):
        return (
            np.reshape(info, (n_trials, -1))[:, 0] if np.size(info) else np.full(n_trials, np.nan)
        )


def _fieldtrip_types(variables: Variables, prefix: str, names: list[str]) -> list[str]:
    """Return each channel's type.

    It is looked up by name, since the header describes the original file, which may have had more
    channels.
    """
    header = (texts_in(variables.get(f"{prefix}hdr.{key}")) for key in ("label", "chantype"))
    stated = {name: kind.lower() for name, kind in zip(*header, strict=False)}
    return [_FIELDTRIP_TYPES.get(stated.get(name, ""), "eeg") for name in names]
