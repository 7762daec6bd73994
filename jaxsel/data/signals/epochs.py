"""Cut trials out of a recording: at its events, as it is epoched, or in fixed windows."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from pydantic import Field, model_validator

from jaxsel.base.checks import InputError, listed
from jaxsel.data.features.base import Signals
from jaxsel.data.recipes.section import Section
from jaxsel.data.signals.recording import UNLABELLED, Event, Recording, check_size, code_of
from jaxsel.data.tables.table import name_key

# Seconds after an event, unless the file is epoched.
_DEFAULT_SPAN = 0.5, 2.5
_PER_TRIAL = "signals", "events", "onsets", "numbers", "is_test", "spans", "times"


class Epochs(NamedTuple):
    """The trials that were cut from one recording."""

    signals: Signals
    events: Shaped[np.ndarray, " trials"]  # as the recipe names them, or else the file
    onsets: Float[np.ndarray, " trials"]  # NaN in an epoched file
    numbers: Shaped[np.ndarray, " trials"]  # of the trial, or the window's stretch, in the file
    is_test: Bool[np.ndarray, " trials"]
    spans: Int[np.ndarray, "trials 2"]  # the first sample, and the one after the last
    times: Float[np.ndarray, " trials"]  # in any unit; NaN where their order is unknown
    identifiers: dict[str, Shaped[np.ndarray, " trials"]]  # by their columns or variables
    n_dropped: int
    n_marked: int  # of those, or else of the trials
    span: tuple[float, float]  # in seconds from the event

    @classmethod
    def of(cls, signals: Signals, span: tuple[float, float]) -> "Epochs":
        """Return these signals as trials of which nothing else is known."""
        numbers, unknown = np.arange(len(signals)), np.full(len(signals), np.nan)
        events, spans = np.full(len(signals), UNLABELLED), np.c_[numbers, numbers + 1]
        return cls(signals, events, unknown, numbers, numbers < 0, spans, unknown, {}, 0, 0, span)

    def take(self, rows: Bool[np.ndarray, " trials"]) -> "Epochs":
        """Keep these trials, and count the others as dropped."""
        n_dropped = self.n_dropped + int(np.sum(~rows))
        per_trial = {name: getattr(self, name)[rows] for name in _PER_TRIAL}
        identifiers = {name: values[rows] for name, values in self.identifiers.items()}
        return self._replace(**per_trial, identifiers=identifiers, n_dropped=n_dropped)

    @property
    def places(self) -> list[str]:
        return [
            f"trial {number + 1}" if np.isnan(onset) else f"the trial at {onset:g} s"
            for number, onset in zip(self.numbers, self.onsets, strict=True)
        ]


class RunEvents(Section):
    runs: list[str] = Field(min_length=1)
    events: dict[str, str] = Field(min_length=1)


class Epoching(Section):
    """A recipe's `[epochs]` table.

    `events` maps events to class names. Without it every event is a class.
    """

    events: dict[str, str] | None = None
    by_run: list[RunEvents] = Field(default=[])
    start: float | None = None
    stop: float | None = None
    window: float | None = Field(default=None, gt=0)
    baseline: tuple[float, float] | None = None
    reject: float | None = Field(default=None, gt=0)
    test_share: float | None = Field(default=None, gt=0, lt=1)
    keep_marked: bool = False

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.window and (self.start, self.stop, self.baseline) != (None,) * 3:
            raise InputError("window takes the place of start, stop and baseline")
        if self.start is not None and self.stop is not None:
            _check_span("start", "stop", self.start, self.stop)
        if self.baseline:
            _check_span("the baseline's start", "its end", *self.baseline)
        if (self.events is not None or self.by_run) and len(self.class_names) < 2:
            raise InputError("events must name at least two classes")
        return self

    @property
    def length(self) -> float | None:
        return self.window if self.start is None or self.stop is None else self.stop - self.start

    @property
    def span_at_events(self) -> tuple[float, float]:
        """The start and the stop of an epoch of a continuous recording."""
        start, stop = (0, self.window) if self.window else _DEFAULT_SPAN
        return start if self.start is None else self.start, stop if self.stop is None else self.stop

    @property
    def class_names(self) -> list[str]:
        tables = [self.events or {}, *(each.events for each in self.by_run)]
        return list(dict.fromkeys(name for table in tables for name in table.values()))

    def events_of(self, run: str | None) -> dict[str, str] | None:
        for each in self.by_run:
            if any(run == (name.lstrip("0") or "0") for name in each.runs):
                return each.events
        if self.by_run and self.events is None:
            raise InputError(
                f"epochs.by_run gives no events for run {run}; add it, or leave it out of "
                "files.runs"
            )
        return self.events

    def cut(self, recording: Recording, wanted: dict[str, str] | None) -> Epochs:
        """Cut the wanted events' epochs out of a recording.

        Epochs that leave the recording, are parted from their event by a join, touch a bad span or
        are marked for rejection are dropped and counted. Those without a label are kept.
        """
        rate = recording.rate or 1
        n_samples = recording.signals.shape[-1]
        numbered = _chosen(recording, wanted, may_be_none=bool(self.window))
        if self.window:
            numbered = self._windows(recording, numbered)
        start, stop = self._span(recording)
        numbers = np.array([number for number, _ in numbered])
        onsets = np.array([event.onset for _, event in numbered])
        # The sample of each event, within its piece of the recording
        zeros = np.round(onsets * rate)
        if recording.is_epoched:
            zeros = np.full(len(onsets), np.round(-recording.first_time * rate))
        if not recording.is_epoched and np.any(np.diff(zeros) == 0):
            raise InputError(
                f"two events start at {onsets[np.diff(zeros).argmin()]:g} s; name the ones that "
                "are classes in a recipe's epochs.events"
            )

        spans = [(start, stop), *([self.baseline] if self.baseline else [])]
        counts = [max(round((end - begin) * rate), 1) for begin, end in spans]
        firsts = [zeros + round(begin * rate) for begin, _ in spans]
        low = np.min(firsts, axis=0)
        high = np.max([first + count for first, count in zip(firsts, counts, strict=True)], axis=0)
        is_usable = (low >= 0) & (high <= n_samples)
        is_usable &= ~np.isin(numbers, recording.lost_epochs)
        for begin, end in recording.bad_spans:
            is_usable &= (high <= round(begin * rate)) | (low >= round(end * rate))
        joins = np.sort(np.round(np.multiply(recording.joins, rate)))
        is_usable &= np.searchsorted(joins, np.minimum(low, zeros), "right") == np.searchsorted(
            joins, np.maximum(high, zeros + 1), "left"
        )
        is_marked = np.array([event.is_marked for _, event in numbered]) & is_usable
        is_usable &= self.keep_marked | ~is_marked
        if not recording.is_epoched and not np.any((zeros >= 0) & (zeros <= n_samples)):
            raise InputError(
                f"all {len(numbered)} events lie outside the recording of {n_samples / rate:g} s; "
                f"{recording.hint or 'check that they belong to it'}"
            )
        if not is_usable.any():
            held = recording.first_time, recording.first_time + (recording.duration or 0)
            cause = (
                f" (the file's run from {held[0]:g} to {held[1]:g} s)"
                if recording.is_epoched
                else ""
            )
            raise InputError(
                f"all {len(numbered)} epochs of {start:g} to {stop:g} s leave the recording or "
                f"touch a span marked BAD{cause}; check epochs.start and stop"
            )
        check_size(is_usable.sum() * counts[0] * len(recording.channels))
        pieces = (numbers if recording.is_epoched else np.zeros_like(numbers))[is_usable]
        signals, *baselines = (
            np.lib.stride_tricks.sliding_window_view(recording.signals, count, axis=-1)[
                pieces, :, first[is_usable].astype(int)
            ]
            for first, count in zip(firsts, counts, strict=True)
        )
        for baseline in baselines:
            signals -= baseline.mean(axis=-1, keepdims=True)
        times = np.where(recording.is_epoched or recording.is_sorted, np.nan, onsets)
        if len(recording.times):
            times = np.asarray(recording.times, float)[numbers]
        codes = np.array([event.code for _, event in numbered])[is_usable]
        if recording.target is not None:
            shares = np.c_[firsts[0], firsts[0] + counts[0]][is_usable] / n_samples
            codes = _mean_targets(recording.target, shares)
        return Epochs(
            signals,
            events=codes,
            onsets=np.where(recording.is_epoched, np.nan, onsets)[is_usable],
            numbers=numbers[is_usable],
            is_test=np.array([event.is_test for _, event in numbered])[is_usable],
            spans=np.c_[firsts[0], firsts[0] + counts[0]].astype(np.int64)[is_usable],
            times=times[is_usable],
            identifiers={
                name: _value_at(stretches, onsets)[is_usable]
                for name, stretches in recording.stretches.items()
            },
            n_dropped=int(np.sum(~is_usable)),
            n_marked=int(is_marked.sum()),
            span=(start, stop),
        )

    def is_calm(self, signals: Signals) -> Bool[np.ndarray, " trials"]:
        """Whether each epoch stays within `reject`, which is in microvolts from peak to peak."""
        return np.ptp(signals, axis=-1).max(axis=-1) <= (self.reject or np.inf) * 1e-6

    def _span(self, recording: Recording) -> tuple[float, float]:
        start, stop = self.span_at_events
        if recording.is_epoched:
            start, stop = recording.first_time, recording.first_time + (recording.duration or 0)
        start = start if self.start is None else self.start
        stop = stop if self.stop is None else self.stop
        _check_span("start", "stop", start, stop)
        return start, stop

    def _windows(
        self, recording: Recording, stretches: list[tuple[int, Event]]
    ) -> list[tuple[int, Event]]:
        """Return consecutive windows within each event that lasts, or without any, within the whole
        recording."""
        if recording.is_epoched:
            raise InputError(
                "epochs.window cuts a continuous recording, but this one is epoched; remove it"
            )
        rate = recording.rate or 1
        length = max(round((self.window or 0) * rate), 1) / rate
        if not any(event.duration >= length for _, event in stretches):
            if stretches and self.class_names:
                raise InputError(f"no event lasts for a window of {length:g} s; shorten it")
            stretches = [(0, Event(0, recording.duration or 0, UNLABELLED))]
        windows = [
            (number, event._replace(onset=event.onset + index * length))
            for number, event in stretches
            for index in range(int(event.duration / length + 1e-9))
        ]
        if not windows:
            raise InputError(
                f"the recording is shorter than a window of {length:g} s; shorten epochs.window"
            )
        return sorted(windows, key=lambda window: window[1].onset)


def _check_span(first: str, second: str, start: float, stop: float) -> None:
    if start >= stop:
        raise InputError(f"{first} ({start:g} s) must be before {second} ({stop:g} s)")


def _mean_targets(
    target: Float[np.ndarray, " values"], shares: Float[np.ndarray, "trials 2"]
) -> Shaped[np.ndarray, " trials"]:
    """Return the mean of what is known of a target between each two shares of its recording."""
    firsts, ends = np.round(shares * len(target)).astype(int).T
    parts = (target[first:end] for first, end in zip(firsts, ends, strict=True))
    known = (part[np.isfinite(part)] for part in parts)
    return np.array([code_of(part.mean()) if len(part) else UNLABELLED for part in known])


def _value_at(stretches: list[Event], onsets: Float[np.ndarray, " trials"]) -> np.ndarray:
    places = np.searchsorted([each.onset for each in stretches], onsets + 1e-9)
    return np.array(["", *(each.code for each in stretches)])[places]


class NoEvents(InputError):
    """Raised for a recording that has none of the wanted events."""


def _chosen(
    recording: Recording, wanted: dict[str, str] | None, may_be_none: bool
) -> list[tuple[int, Event]]:
    """Return the wanted events in order, each once."""
    chosen = _matching(recording, recording.events, wanted)
    if wanted and not chosen:
        chosen = _matching(recording, recording.spare_events, wanted)
    if not chosen and (wanted or not may_be_none):
        events = *recording.events, *recording.spare_events
        present = sorted({recording.name_of(event) for event in events})
        if wanted:
            raise NoEvents(
                f"there is no event {listed(wanted)} (annotations: {listed(present)}); "
                f"{recording.hint or 'name some of those in epochs.events'}"
            )
        hint = recording.hint or "name the channel, column or variable of the events as input.label"
        raise NoEvents(
            f"there is no event; for fixed windows, set epochs.window in a recipe, or {hint}"
        )
    return chosen


def _matching(
    recording: Recording, events: list[Event], wanted: dict[str, str] | None
) -> list[tuple[int, Event]]:
    """Return the events that the recipe wants, with their numbers.

    A recipe may give an event's name, or else its code. Where the name is a number itself, the code
    is one that a library made up.
    """
    spelled = {event_key(name): name for name in wanted or ()}
    names = set(map(event_key, recording.event_names.values()))
    chosen = {}
    for number, event in sorted(enumerate(events), key=lambda pair: pair[1].onset):
        own = recording.name_of(event)
        name = own if event.is_class else None
        if wanted is not None and event.code != UNLABELLED:
            has_code = not event_key(own).isdecimal() and event_key(event.code) not in names
            known = [own, *event.aliases]
            if has_code:
                known.append(event.code)
            found = (each if each in wanted else spelled.get(event_key(each)) for each in known)
            name = next(filter(None, found), None)
        if name is not None:
            chosen[event.onset, name] = number, event._replace(code=name)
    return list(chosen.values())


def event_key(name: str) -> str:
    """Return the form in which events' names are compared. MNE spells EEGLAB's type 1 as 1.0."""
    key = name_key(name)
    return key.removesuffix(".0") if key.removesuffix(".0").isdecimal() else key
