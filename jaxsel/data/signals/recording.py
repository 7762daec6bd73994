"""Signals and their events, from any kind of file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.base.checks import InputError, Refused
from jaxsel.data.signals.channel_types import BRAIN_TYPES, types_of
from jaxsel.data.signals.channels import standard_name

MAX_VALUES = 500_000_000
VOLTS_PER_UNIT = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
UNLABELLED = ""

# EEG varies by 1e-6 to 1e-3 in volts, and by 1 to 1,000 in microvolts.
_SPREADS_IN_VOLTS = 3e-8, 0.03
# Half a step of a file's integers is below this share of the signals' size.
_ROUNDING, _FIRST_SAMPLES = 0.05, 64


class Event(NamedTuple):
    onset: float  # in seconds; for an epoch, its number
    duration: float
    code: str
    is_test: bool = False
    is_marked: bool = False  # for rejection
    is_class: bool = True  # or else only a recipe that names it makes it one
    aliases: tuple[str, ...] = ()


@dataclass(eq=False)
class Recording:
    """The signals, channels and events of one file.

    A continuous recording is one piece. An epoched one has a piece and an event per epoch.
    """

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
    has_ideal_positions: bool = False  # on a sphere, and so not measured
    spellings: dict[str, str] = field(default_factory=dict)  # the source's own, by channel
    notes: list[str] = field(default_factory=list)
    spare_events: list[Event] = field(default_factory=list)  # for a recipe that finds no others
    lost_epochs: list[int] = field(default_factory=list)  # with a gap in their samples
    # By column or variable: the stretches that have one value of it, on the events' axis
    stretches: dict[str, list[Event]] = field(default_factory=dict)
    pass_band: tuple[float, float] | None = None  # of the filters that it has been through
    hint: str = ""  # what to do if it has too few classes
    times: Sequence[float] = ()  # of the epochs in their recording, in any unit
    is_sorted: bool = False  # by class, so that the order of recording is lost
    start_time: float = 0.0  # of the first sample, by the clock that MNE's events count on
    choices: dict[str, list[str]] = field(default_factory=dict)  # what other labels would give
    stamped_rate: float | None = None  # that its time stamps show, beside the one that it states
    target: Float[np.ndarray, " values"] | None = None  # evenly over its time; NaN where unknown
    label_variable: str | None = None  # that its events came from

    def __post_init__(self) -> None:
        if not self.signals.size:
            raise InputError("the recording holds no samples")
        self.rate = checked_rate(self.rate) if self.rate else None
        self.rename(self.channels)

    def rename(self, channels: Sequence[str]) -> None:
        """Name the channels in their standard spelling, and give their true type to those that only
        pass for EEG."""
        if len(channels) != self.signals.shape[1]:
            raise InputError(
                f"{len(channels)} names are given for {self.signals.shape[1]} channels; "
                "name each one, in the file's order"
            )
        standard = [standard_name(name) for name in channels]
        names = standard if len(set(standard)) == len(standard) else list(channels)
        if len(set(names)) < len(names):
            raise InputError(f"two channels are named {max(names, key=names.count)!r}; rename one")
        new_name = dict(zip(self.channels, names, strict=True))
        self.positions = {new_name[name]: place for name, place in self.positions.items()}
        own = (self.spellings.get(old, old) for old in self.channels)
        self.channels = names
        self.spellings = dict(zip(names, own, strict=True))
        stated = self.types or ["eeg"] * len(names)
        found = types_of(names, self.signals)
        self.types = [new if old == "eeg" else old for old, new in zip(stated, found, strict=True)]

    def set_stretches(self, name: str, values: Sequence[str] | np.ndarray) -> None:
        """Store an identifier that has a value for each epoch, or for each sample."""
        if len(values) != (needed := self.signals.shape[0 if self.is_epoched else -1]):
            raise InputError(f"{name} has {len(values)} values for {needed} trials or samples")
        self.stretches[name] = events_in(values, 1 if self.is_epoched else self.rate or 1, [])

    def part_at(self, name: str | None) -> None:
        """Let no filter and no epoch cross a change of this identifier."""
        if name in self.stretches and not self.is_epoched:
            self.joins += [each.onset for each in self.stretches[str(name)]]

    @property
    def duration(self) -> float | None:
        return self.rate and self.signals.shape[-1] / self.rate

    @property
    def is_brain(self) -> Bool[np.ndarray, " channels"]:
        """Whether each channel records the brain."""
        return np.isin(self.types, BRAIN_TYPES)

    def of_type(self, *types: str) -> list[str]:
        return [name for name, kind in zip(self.channels, self.types, strict=True) if kind in types]

    def name_of(self, event: Event) -> str:
        return self.event_names.get(event.code, event.code)

    def likely_unit(self) -> str:
        """Return the stated unit, or else volts or microvolts by the signals' size."""
        return self.unit or self.unit_by_size(self.is_brain)

    def unit_by_size(self, is_used: Bool[np.ndarray, " channels"]) -> str:
        return unit_by_size(self.spread(is_used))

    def zero_the_reference(self) -> None:
        """Set a channel to 0 that is constant within the rounding of a file's integers. EDF
        cannot hold the exact 0 of the electrode that the others are referenced to."""
        firsts = self.signals[0, :, 0]
        is_constant = np.all(self.signals[0, :, :_FIRST_SAMPLES] == firsts[:, None], axis=1)
        for row in np.flatnonzero(is_constant & (firsts != 0) & self.is_brain).tolist():
            is_small = abs(firsts[row]) < _ROUNDING * self.spread(self.is_brain)
            if is_small and np.all(self.signals[:, row] == firsts[row]):
                self.signals[:, row] = 0

    def could_be_in(self, unit: str) -> bool:
        volts = VOLTS_PER_UNIT[unit] * self.spread(self.is_brain)
        return not volts or _SPREADS_IN_VOLTS[0] <= volts <= _SPREADS_IN_VOLTS[1]

    def spread(self, is_used: Bool[np.ndarray, " channels"]) -> float:
        """Return the typical standard deviation of these channels, or without any, of all."""
        with warnings.catch_warnings(action="ignore"):
            start = self.signals[:20, :, :5000][:, is_used if is_used.any() else slice(None)]
            spreads = np.nan_to_num(np.nanstd(start.astype(float), axis=-1))
        return float(np.median(spreads[spreads > 0])) if spreads.any() else 0


def unit_by_size(spread: float) -> str:
    """Tell volts from microvolts, by the signals' standard deviation."""
    return "uV" if spread > _SPREADS_IN_VOLTS[1] else "V"


def checked_rate(rate: float) -> float:
    if not 0 < rate < np.inf:
        raise InputError(f"its sampling rate is {rate:g} Hz; correct that in the file")
    return rate


def check_size(n_values: float) -> None:
    if n_values > MAX_VALUES:
        raise Refused(
            f"its {int(n_values):,} values are above the limit of {MAX_VALUES:,}; split the file"
        )


def numbered_channels(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def code_of(label: object) -> str:
    """Return a label as text: 1.0 is `1`, and NaN is no label."""
    if isinstance(label, float | np.floating):
        return UNLABELLED if np.isnan(label) else np.format_float_positional(label, trim="-")
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()


def epoch_events(labels: Sequence[object]) -> list[Event]:
    return [Event(number, 0, code_of(label)) for number, label in enumerate(labels)]


def events_in(
    codes: Sequence[str] | np.ndarray, rate: float, silent: Sequence[object]
) -> list[Event]:
    """Return an event for each stretch of samples with one code, unless that is `silent`."""
    values = np.asarray(codes)
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    return [
        Event(start / rate, length / rate, str(values[start]))
        for start, length in zip(starts.tolist(), np.diff(starts, append=len(values)), strict=True)
        if values[start] not in silent
    ]
