"""Tell the paradigm of some trials: motor rhythms, evoked potentials, or flickering lights.

The events' names and timing decide where they can. Otherwise the signals do, by tests so strict
that noise passes none. So this choice cannot flatter a score.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Shaped

from jaxsel.base.checks import listed
from jaxsel.data.bank import EVOKED, RHYTHMS, SSVEP
from jaxsel.data.features.base import Signals
from jaxsel.data.frequencies import frequency_in

STATES = "states"
_NOUNS = {
    RHYTHMS: "motor rhythms",
    EVOKED: "evoked potentials",
    SSVEP: "flickering lights",
    STATES: "long states",
}
_OF_STIMULI = re.compile(r"non.?t(ar)?g|standard|deviant|oddball|distractor|error|p300", re.I)
_OF_MOVEMENTS = re.compile(r"left|right|hand|fist|f[eo]{2}t|tongue|imag|motor|move", re.I)
RESPONSE_SECONDS = 0.8
_N_WINDOWS = 8
_RHYTHMS = (8, 13), (13, 20), (20, 30)
_FLICKER_RANGE = 5.5, 44.5
# The chance, after Bonferroni's correction, below which the classes differ.
_CLEARLY = 1e-4
# A light's peak has this many times the power of its neighbours within so many Hz.
_PEAK, _NEIGHBOURHOOD = 1.25, 2


class Paradigm(NamedTuple):
    """What the trials are taken for, and why."""

    kind: str
    reason: str
    frequencies: Mapping[str, float] = {}  # by class
    is_slow: bool = False  # for potentials that outlast a response to a stimulus

    def __str__(self) -> str:
        lights = listed((f"{hertz:g}" for hertz in sorted(self.frequencies.values())), 12)
        at = f" at {lights} Hz" if self.frequencies else ""
        return f"{_NOUNS[self.kind]}{at}, since {self.reason}"


class Sample(NamedTuple):
    """Some of one subject's trials, from their events on, without the channels near the eyes."""

    signals: Signals
    labels: Shaped[np.ndarray, " trials"]
    rate: float


def by_names(classes: Sequence[str]) -> Paradigm | None:
    frequencies = {name: hertz for name in classes if (hertz := frequency_in(name))}
    # Ratings may have decimals too, but they are seldom all in the range of lights.
    if len(frequencies) >= max(len(classes) - 1, 2):
        return Paradigm(SSVEP, "the classes are named so", frequencies)
    if name := next(filter(_OF_STIMULI.search, classes), None):
        return Paradigm(EVOKED, f"a class is named {name!r}")
    return None


def by_signals(
    samples: Iterable[Sample], classes: Sequence[str], is_a_task: bool
) -> Paradigm | None:
    """Look at how the classes differ in most subjects. A task that lasts, or is named like a
    movement, has a cue whose potentials are not what it is about."""
    is_a_task |= any(map(_OF_MOVEMENTS.search, classes))
    found = [_of_subject(sample, is_a_task) for sample in samples]
    for kind in (SSVEP, EVOKED, RHYTHMS):
        alike = [one for one in found if one and one.kind == kind]
        if alike and (kind != EVOKED or 2 * len(alike) >= sum(map(bool, found))):
            return max(alike, key=lambda one: len(one.frequencies))
    return None


def _of_subject(sample: Sample, is_a_task: bool) -> Paradigm | None:
    signals, labels, rate = sample
    signals = scipy.signal.detrend(signals, type="constant")
    frequencies, power = scipy.signal.periodogram(signals, rate, "hann", 4 * signals.shape[-1])
    if lights := _lights(frequencies, power, labels, signals.shape[-1] / rate):
        return Paradigm(SSVEP, "each class has a narrow peak of its own", lights)
    bands = [(low <= frequencies) & (frequencies < high) for low, high in _RHYTHMS]
    of_rhythms = _chance(np.hstack([power[..., band].sum(axis=-1) for band in bands]), labels)
    early, whole = (
        _chance(_window_means(part), labels)
        for part in (signals[..., : round(RESPONSE_SECONDS * rate)], signals)
    )
    if not is_a_task and min(early, whole) < min(_CLEARLY, of_rhythms):
        is_slow = whole < early and signals.shape[-1] > 2.5 * RESPONSE_SECONDS * rate
        return Paradigm(EVOKED, "the classes differ in their mean course", is_slow=is_slow)
    if of_rhythms < _CLEARLY:
        return Paradigm(RHYTHMS, "the classes differ in their power from 8 to 30 Hz")
    return None


def _window_means(signals: Signals) -> Float[np.ndarray, "trials values"]:
    parts = np.array_split(signals - signals.mean(axis=-1, keepdims=True), _N_WINDOWS, axis=-1)
    return np.hstack([part.mean(axis=-1) for part in parts if part.size])


def _chance(values: Float[np.ndarray, "trials values"], labels: np.ndarray) -> float:
    """Return the chance that some column's ranks would differ so much between the classes."""
    ranks = pd.DataFrame(values).rank().to_numpy()
    groups = [ranks[:, np.ptp(ranks, axis=0) > 0][labels == name] for name in np.unique(labels)]
    if len(groups) < 2 or len(labels) <= len(groups) or not groups[0].size:
        return 1
    return float(np.nanmin(scipy.stats.f_oneway(*groups).pvalue, initial=1) * values.shape[1])


def _lights(
    frequencies: Float[np.ndarray, " bins"],
    power: Float[np.ndarray, "trials channels bins"],
    labels: np.ndarray,
    seconds: float,
) -> dict[str, float]:
    """Return each class's frequency, if at least two and half of all have a peak of their own."""
    step = frequencies[1]
    levels = (power / (np.median(power, axis=0).mean(axis=-1, keepdims=True) + 1e-300)).mean(axis=1)
    width = 2 * round(max(_NEIGHBOURHOOD, 3 / seconds) / step) + 1
    peaks = levels / (scipy.ndimage.median_filter(levels, (1, width)) + 1e-300)
    is_inside = (_FLICKER_RANGE[0] <= frequencies) & (frequencies <= _FLICKER_RANGE[1])
    logs, lights, names = np.log(peaks[:, is_inside] + 1e-300), {}, np.unique(labels)
    for name in names.tolist() if is_inside.any() else ():
        own, others = logs[labels == name], logs[labels != name]
        if min(len(own), len(others)) < 2:
            continue
        best = np.argmax(np.minimum(own.mean(axis=0) - others.mean(axis=0), own.mean(axis=0)))
        chance = scipy.stats.ttest_ind(own[:, best], others[:, best], alternative="greater").pvalue
        # Two classes must pass, so each may do so by the root of the chance.
        if chance * is_inside.sum() / 4 < _CLEARLY**0.5 and own[:, best].mean() > np.log(_PEAK):
            lights[name] = round(float(frequencies[is_inside][best]), 2)
    return lights if len(set(lights.values())) >= max(2, len(names) / 2) else {}
