"""Signals and their events, from any kind of file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.data.channels import standard_name

MAX_VALUES = 500_000_000
BRAIN_TYPES = ("eeg", "ecog", "seeg")
VOLTS_PER_UNIT = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
UNLABELLED = ""

_OTHER_TYPE = re.compile(r"(?<![a-z])[vh]?(eog|ecg|emg)(?![a-z]{2})", re.IGNORECASE)
# EEG varies by 1e-6 to 1e-3 in volts, and by 1 to 1,000 in microvolts.
_LARGEST_SPREAD_IN_VOLTS = 0.03


class Event(NamedTuple):
    onset: float  # in seconds; for an epoch, its number
    duration: float
    code: str
    is_test: bool = False


@dataclass(eq=False)
class Recording:
    """A continuous recording is one piece. An epoched one has a piece and an event per epoch."""

    signals: Float[np.ndarray, "pieces channels samples"]
    rate: float | None
    channels: list[str]
    events: list[Event] = field(default_factory=list)
    is_epoched: bool = False
    types: list[str] = field(default_factory=list)
    unit: str | None = None
    first_time: float = 0.0  # of an epoch, in seconds from its event
    event_names: dict[str, str] = field(default_factory=dict)  # by code
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    joins: list[float] = field(default_factory=list)  # times at which the signal is not continuous
    positions: dict[str, Sequence[float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.signals.size:
            raise ValueError("the recording holds no samples")
        self.rename(self.channels)

    def rename(self, channels: Sequence[str]) -> None:
        """Names get their standard spelling, and EOG that is presented as EEG gets its type."""
        if len(channels) != self.signals.shape[1]:
            raise ValueError(
                f"{len(channels)} names are given for {self.signals.shape[1]} channels"
            )
        standard = [standard_name(name) for name in channels]
        names = standard if len(set(standard)) == len(standard) else list(channels)
        if len(set(names)) < len(names):
            raise ValueError(f"two channels are named {max(names, key=names.count)!r}")
        new_name = dict(zip(self.channels, names, strict=True))
        self.positions = {new_name[name]: place for name, place in self.positions.items()}
        self.channels = names
        self.types = [
            match[1].lower() if kind == "eeg" and (match := _OTHER_TYPE.search(name)) else kind
            for name, kind in zip(names, self.types or ["eeg"] * len(names), strict=True)
        ]

    @property
    def duration(self) -> float | None:
        return self.rate and self.signals.shape[-1] / self.rate

    def of_type(self, *types: str) -> list[str]:
        return [name for name, kind in zip(self.channels, self.types, strict=True) if kind in types]

    def name_of(self, event: Event) -> str:
        return self.event_names.get(event.code, event.code)

    def likely_unit(self) -> str:
        """The stated unit, or else volts or microvolts by the signals' size."""
        if self.unit:
            return self.unit
        spreads = np.nan_to_num(self.signals[:20, :, :5000].std(axis=-1, dtype=float))
        typical = np.median(spreads[spreads > 0]) if spreads.any() else 0
        return "uV" if typical > _LARGEST_SPREAD_IN_VOLTS else "V"


def check_size(n_values: float) -> None:
    if n_values > MAX_VALUES:
        raise ValueError(f"its {int(n_values):,} values are above the limit of {MAX_VALUES:,}")


def numbered_channels(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def code_of(label: object) -> str:
    """A label as text: 1.0 is `1`, and NaN is no label."""
    if isinstance(label, float | np.floating):
        return UNLABELLED if np.isnan(label) else np.format_float_positional(label, trim="-")
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()


def epoch_events(labels: Sequence[object]) -> list[Event]:
    return [Event(number, 0, code_of(label)) for number, label in enumerate(labels)]


def events_in(
    codes: Sequence[str] | np.ndarray, rate: float, silent: Sequence[object]
) -> list[Event]:
    """An event for each stretch of samples with one code, unless that is `silent`."""
    values = np.asarray(codes)
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    return [
        Event(start / rate, length / rate, str(values[start]))
        for start, length in zip(starts.tolist(), np.diff(starts, append=len(values)), strict=True)
        if values[start] not in silent
    ]
