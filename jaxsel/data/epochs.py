"""Cut trials out of a recording: at its events, as it is epoched, or in fixed windows."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Shaped
from pydantic import Field, model_validator

from jaxsel.checks import listed
from jaxsel.data.features.base import Signals
from jaxsel.data.recording import UNLABELLED, Event, Recording, check_size
from jaxsel.data.section import Section
from jaxsel.data.table import name_key

# Seconds after an event, unless the file is epoched.
_DEFAULT_SPAN = 0.5, 2.5


class Epochs(NamedTuple):
    signals: Signals
    events: Shaped[np.ndarray, " trials"]  # as the recipe names them, or else the file
    onsets: Float[np.ndarray, " trials"]  # NaN in an epoched file
    numbers: Shaped[np.ndarray, " trials"]  # of the trial, or the window's stretch, in the file
    is_test: Bool[np.ndarray, " trials"]
    n_dropped: int
    n_overlapping: int

    def take(self, rows: Bool[np.ndarray, " trials"]) -> "Epochs":
        """The others count as dropped."""
        parts = (part[rows] for part in self[:5])
        return Epochs._make([*parts, self.n_dropped + int(np.sum(~rows)), self.n_overlapping])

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
    """`events` maps events to class names. Without it every event is a class."""

    events: dict[str, str] | None = None
    by_run: list[RunEvents] = Field(default=[])
    start: float | None = None
    stop: float | None = None
    window: float | None = Field(default=None, gt=0)
    baseline: tuple[float, float] | None = None
    reject: float | None = Field(default=None, gt=0)
    test_share: float | None = Field(default=None, gt=0, lt=1)

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.window and (self.start, self.stop, self.baseline) != (None,) * 3:
            raise ValueError("window takes the place of start, stop and baseline")
        if self.start is not None and self.stop is not None:
            _check_span("start", "stop", self.start, self.stop)
        if self.baseline:
            _check_span("the baseline's start", "its end", *self.baseline)
        if (self.events is not None or self.by_run) and len(self.class_names) < 2:
            raise ValueError("events must name at least two classes")
        return self

    @property
    def length(self) -> float | None:
        return self.window if self.start is None or self.stop is None else self.stop - self.start

    @property
    def class_names(self) -> list[str]:
        tables = [self.events or {}, *(each.events for each in self.by_run)]
        return list(dict.fromkeys(name for table in tables for name in table.values()))

    def events_of(self, run: str | None) -> dict[str, str] | None:
        for each in self.by_run:
            if any(run == (name.lstrip("0") or "0") for name in each.runs):
                return each.events
        if self.by_run and self.events is None:
            raise ValueError(f"epochs.by_run gives no events for run {run}")
        return self.events

    def cut(self, recording: Recording, wanted: dict[str, str] | None) -> Epochs:
        """Epochs that leave the recording, cross a join or touch a bad span are dropped and
        counted. Those without a label are kept."""
        rate, n_samples = recording.rate or 1, recording.signals.shape[-1]
        numbered = _chosen(recording, wanted, may_be_none=bool(self.window))
        if self.window:
            numbered = self._windows(recording, numbered)
        start, stop = self._span(recording)
        numbers = np.array([number for number, _ in numbered])
        onsets = np.array([event.onset for _, event in numbered])
        zeros = np.round(
            (0 * onsets - recording.first_time if recording.is_epoched else onsets) * rate
        )
        if not recording.is_epoched and np.any(np.diff(zeros) == 0):
            raise ValueError(f"two events start at {onsets[np.diff(zeros).argmin()]:g} s")

        spans = [(start, stop), *([self.baseline] if self.baseline else [])]
        counts = [max(round((end - begin) * rate), 1) for begin, end in spans]
        firsts = [zeros + round(begin * rate) for begin, _ in spans]
        low = np.min(firsts, axis=0)
        high = np.max([first + count for first, count in zip(firsts, counts, strict=True)], axis=0)
        is_usable = (low >= 0) & (high <= n_samples)
        for begin, end in [
            *recording.bad_spans,
            *zip(recording.joins, recording.joins, strict=True),
        ]:
            is_usable &= (high <= round(begin * rate)) | (low >= round(end * rate))
        if not is_usable.any():
            raise ValueError(
                f"all {len(numbered)} epochs of {start:g} to {stop:g} s leave the recording or "
                "touch a span marked BAD"
            )
        check_size(is_usable.sum() * counts[0] * len(recording.channels))
        pieces = (numbers * recording.is_epoched)[is_usable]
        signals, *baselines = (
            np.lib.stride_tricks.sliding_window_view(recording.signals, count, axis=-1)[
                pieces, :, first[is_usable].astype(int)
            ]
            for first, count in zip(firsts, counts, strict=True)
        )
        for baseline in baselines:
            signals -= baseline.mean(axis=-1, keepdims=True)
        gaps = [] if recording.is_epoched else np.diff(zeros[is_usable])
        return Epochs(
            signals,
            events=np.array([event.code for _, event in numbered])[is_usable],
            onsets=np.where(recording.is_epoched, np.nan, onsets)[is_usable],
            numbers=numbers[is_usable],
            is_test=np.array([event.is_test for _, event in numbered])[is_usable],
            n_dropped=int(np.sum(~is_usable)),
            n_overlapping=int(np.sum(np.less(gaps, counts[0]))),
        )

    def is_calm(self, signals: Signals) -> Bool[np.ndarray, " trials"]:
        """`reject` is in microvolts, from peak to peak."""
        return np.ptp(signals, axis=-1).max(axis=-1) <= (self.reject or np.inf) * 1e-6

    def _span(self, recording: Recording) -> tuple[float, float]:
        start, stop = (0, self.window) if self.window else _DEFAULT_SPAN
        if recording.is_epoched:
            start, stop = recording.first_time, recording.first_time + (recording.duration or 0)
        start = start if self.start is None else self.start
        stop = stop if self.stop is None else self.stop
        _check_span("start", "stop", start, stop)
        return start, stop

    def _windows(
        self, recording: Recording, stretches: list[tuple[int, Event]]
    ) -> list[tuple[int, Event]]:
        """Side by side, within each event that lasts, or without any within the whole recording."""
        if recording.is_epoched:
            raise ValueError("epochs.window cuts a continuous recording, but this one is epoched")
        rate = recording.rate or 1
        length = max(round((self.window or 0) * rate), 1) / rate
        if not any(event.duration >= length for _, event in stretches):
            if stretches and self.class_names:
                raise ValueError(f"no event lasts for a window of {length:g} s")
            stretches = [(0, Event(0, recording.duration or 0, UNLABELLED))]
        windows = [
            (number, event._replace(onset=event.onset + index * length))
            for number, event in stretches
            for index in range(int(event.duration / length + 1e-9))
        ]
        if not windows:
            raise ValueError(f"the recording is shorter than a window of {length:g} s")
        return sorted(windows, key=lambda window: window[1].onset)


def _check_span(first: str, second: str, start: float, stop: float) -> None:
    if start >= stop:
        raise ValueError(f"{first} ({start:g} s) must be before {second} ({stop:g} s)")


def _chosen(
    recording: Recording, wanted: dict[str, str] | None, may_be_none: bool
) -> list[tuple[int, Event]]:
    """The wanted events in order, each once. A recipe may give an event's code or its name."""
    spelled = {name_key(name): name for name in wanted or ()}
    chosen = {}
    for number, event in sorted(enumerate(recording.events), key=lambda pair: pair[1].onset):
        name: str | None = recording.name_of(event)
        if wanted is not None and event.code != UNLABELLED:
            names = recording.name_of(event), event.code
            exact = next((each for each in names if each in wanted), None)
            name = exact or spelled.get(name_key(names[0]))
        if name is not None:
            chosen[event.onset, name] = number, event._replace(code=name)
    if not chosen and (wanted or not may_be_none):
        present = sorted({recording.name_of(event) for event in recording.events})
        if wanted:
            raise ValueError(f"there is no event {listed(wanted)} (annotations: {listed(present)})")
        raise ValueError("there is no event; for fixed windows, set epochs.window in a recipe")
    return list(chosen.values())
