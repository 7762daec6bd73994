"""Signals in a table: a headset's export with a sample per row, or a trial per row."""

import re

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed
from jaxsel.data.readers import brainflow, openvibe
from jaxsel.data.readers.clocks import measured_rate, pauses_in, times_in
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.uea import stated_rate
from jaxsel.data.signals.channel_types import type_by_name
from jaxsel.data.signals.channels import is_electrode
from jaxsel.data.signals.recording import (
    UNLABELLED,
    Event,
    Recording,
    epoch_events,
    events_in,
    numbered_channels,
)
from jaxsel.data.tables.cells import is_missing
from jaxsel.data.tables.columns import kind_by_name
from jaxsel.data.tables.table import LABEL_NAMES, Table, name_key, numbered_names

_PREFIX = re.compile(r"^(EEG|RAW)[._]", re.IGNORECASE)
_NUMBERED = re.compile(r"(exg|eeg|ch|chan|channel|exg_channel|eeg_channel)_?\d+")
_MARKER = re.compile(r"(markers?|triggers?|events?|stim\w*)(_?(\d+|id|channel|value_?(int)?))?")
_NOT_A_CHANNEL = re.compile(r"time|count|index|subject|session|stage|^$")
# BCI Competition II, sets Ia and Ib: the channels' types, by the number of values in a trial.
_COMPETITION_II = {6 * 896: ["eeg"] * 6, 7 * 1152: ["eeg"] * 4 + ["eog"] + ["eeg"] * 2}
_COMPETITION_II_RATE = 256
_FEWEST_SAMPLES = 1000


def holds_signals(table: Table, options: Input) -> bool:
    """Whether a table is known or said to be a recording, and not a table of features."""
    is_stated = options.rate or _stated_rate(table) or _competition_types(table)
    is_export = _named_channels(table) or brainflow.clock_column(table)
    return bool(is_stated or (is_export and measured_rate(times_in(table))))


def may_hold_signals(table: Table) -> bool:
    """Whether a table is long, and has electrodes for columns or else neither names nor labels."""
    if len(table.values) < _FEWEST_SAMPLES:
        return False
    is_bare = list(table.names) == numbered_names(len(table.names))
    return 2 * len(_named_channels(table)) > len(table.names) or (
        is_bare and all(map(_is_signal, table.values[:_FEWEST_SAMPLES].T))
    )


def recording_in(table: Table, options: Input) -> Recording:
    if _competition_types(table) or "trials" in (options.axes or ()):
        return _trial_per_row(table, options)
    times = times_in(table)
    rate = options.rate or _stated_rate(table) or measured_rate(times)
    if not rate:
        raise InputError("the file gives no sampling rate: set input.rate in a recipe")
    if not options.rate and brainflow.eeg_columns(table):
        rate = brainflow.nominal_rate(rate)
    marker = _marker_column(table, options)
    epoch = table.find("epoch")
    owners = {name: table.column(name) for name in (options.subject, options.group) if name}
    taken = marker, epoch, *owners.values(), *openvibe.event_columns(table)
    columns = [each for each in _channel_columns(table, options) if each not in taken]
    if not columns:
        raise InputError(f"no column is a channel ({listed(table.names)}): set input.channels")
    names = [_PREFIX.sub("", table.names[column]) for column in columns]
    names = names if _has_names(table) else numbered_channels(len(columns))
    recording = Recording(_samples(table, columns).T[None], rate, names, notes=list(table.notes))
    if others := [name for index, name in enumerate(table.names) if index not in columns]:
        recording.notes.append(f"Columns that are not channels: {listed(others)}")

    codes = _codes(table, marker)
    if marker is not None:
        # A marker rests at 0, while a label of 0 is a state like any other.
        is_marker = _MARKER.fullmatch(name_key(_PREFIX.sub("", table.names[marker])))
        rests = not options.target and (is_marker or marker == brainflow.marker_column(table))
        recording.events = events_in(codes, rate, [UNLABELLED, "0"] if rests else [UNLABELLED])
    if times is not None and openvibe.holds_the_events(table, marker):
        openvibe.add_events(recording, table, times)
        epoch = None  # It only numbers the buffers.
    if not options.rate and not _stated_rate(table):
        recording.notes.append(f"No rate is stated; by the time stamps it is {rate:.4g} Hz")
    if epoch is not None:
        _split_into_epochs(recording, events_in(table.texts(epoch), 1, []), codes, rate)
    elif times is not None:
        recording.joins += (pauses_in(times, rate) / rate).tolist()
    step = recording.signals.shape[-1] if recording.is_epoched else 1
    for name, column in owners.items():
        recording.set_stretches(name, table.texts(column)[::step])
        recording.part_at(name)
    for column, name in enumerate(table.names):
        if column not in taken and (kind := kind_by_name(name)) in ("subject", "run", "source"):
            recording.set_stretches(name, table.texts(column)[::step])
            recording.part_at(None if kind == "source" else name)
    return recording


def _samples(table: Table, columns: list[int]) -> Float[np.ndarray, "samples channels"]:
    """Return the channels' values.

    A row without any is a gap, and a row that lacks only some is refused.
    """
    values = table.numbers(columns, allow_missing=True)
    is_empty = np.isnan(values)
    is_lacking = is_empty & ~is_empty.all(axis=1, keepdims=True)
    if is_lacking.any():
        row, column = np.argwhere(is_lacking)[0]
        raise InputError(
            f"{table.place(row, columns[column])}: the value is missing; fill it in, or empty the "
            "row's other channels too"
        )
    return values


def _codes(table: Table, column: int | None) -> list[str]:
    texts = [UNLABELLED] * len(table.values) if column is None else table.texts(column)
    return [UNLABELLED if is_missing(text) else text for text in texts]


def _split_into_epochs(
    recording: Recording, stretches: list[Event], codes: list[str], rate: float
) -> None:
    """Cut the recording into the epochs that a column numbers.

    Epochs of unequal length stay one piece, with joins that nothing crosses.
    """
    starts = [int(each.onset) for each in stretches]
    if len({each.duration for each in stretches}) == 1:
        n_channels = len(recording.channels)
        recording.signals = recording.signals.reshape(n_channels, len(starts), -1).swapaxes(0, 1)
        recording.events = epoch_events([codes[start] for start in starts])
        recording.is_epoched = True
    else:
        recording.joins = [start / rate for start in starts]
        recording.events = [
            Event(each.onset / rate, each.duration / rate, codes[int(each.onset)])
            for each in stretches
        ]


def _competition_types(table: Table) -> list[str] | None:
    width = len(table.names)
    return None if table.has_header else _COMPETITION_II.get(width - width % 2)


def _trial_per_row(table: Table, options: Input) -> Recording:
    """Read a table that holds one trial in each row.

    Any label comes first, and then by default one channel after another.
    """
    known = _competition_types(table)
    n_channels = len(options.channels or known or ())
    if not n_channels:
        raise InputError("with a trial per row, input.channels must name the channels")
    width = len(table.names)
    label = 0 if width % n_channels else None
    if options.label:
        label = table.column(options.label)
    columns = [column for column in range(width) if column != label]
    if len(columns) % n_channels:
        raise InputError(
            f"the {len(columns)} values of a row do not divide into {n_channels} channels"
        )
    values = table.numbers(columns)
    if options.axes and options.axes[-1] == "channels":
        signals = values.reshape(len(values), -1, n_channels).swapaxes(1, 2)
    else:
        signals = values.reshape(len(values), n_channels, -1)
    events = epoch_events(_codes(table, label))
    recording = Recording(signals, None, numbered_channels(n_channels), events, is_epoched=True)
    recording.notes += table.notes
    if known and len(known) == n_channels:
        recording.rate = _COMPETITION_II_RATE
        recording.types = list(known)
        recording.unit = "uV"
        recording.notes.append("The rate and channels are those of BCI Competition II, Ia or Ib")
    return recording


def _stated_rate(table: Table) -> float | None:
    in_header = re.search(r"time:\s*(\d+(\.\d+)?)\s*hz", " ".join(table.names), re.IGNORECASE)
    if in_header:
        return float(in_header[1])
    # A table of features may mention the rate of the recording that it came from.
    is_export = "openbci" in table.preamble.lower() or _named_channels(table)
    return stated_rate(table.preamble) if is_export else None


def _has_names(table: Table) -> bool:
    return table.has_header and not brainflow.clock_column(table)


def _named_channels(table: Table) -> list[int]:
    return [
        column
        for column, name in enumerate(table.names)
        if is_electrode(_PREFIX.sub("", name)) or _NUMBERED.fullmatch(name_key(name))
    ]


def _channel_columns(table: Table, options: Input) -> list[int]:
    if _has_names(table) and options.channels:
        return [table.column(name) for name in options.channels]
    if not table.has_header and "openbci" in table.preamble.lower():
        # A counter, the channels of a Daisy, Cyton or Ganglion, three accelerations and the time.
        count = next((n for n in (16, 8, 4) if n + 4 <= len(table.names)), 0)
        return list(range(1, count + 1))
    dropped = {table.column(name) for name in options.drop}
    if board := brainflow.eeg_columns(table):
        return [column for column in board if column not in dropped]
    types = [type_by_name(_PREFIX.sub("", name)) for name in table.names]
    eyes = [column for column, name in enumerate(table.names) if "eog" in name.lower()]
    named = _named_channels(table)
    found = (
        sorted({*named, *eyes})
        if named
        else [
            column
            for column, (name, values) in enumerate(zip(table.names, table.values.T, strict=True))
            if types[column] not in ("stim", "misc", "motion")
            and not (kind_by_name(name) or _NOT_A_CHANNEL.search(name_key(name)))
            and _is_signal(values)
        ]
    )
    return [column for column in found if column not in dropped]


def _is_signal(values: Float[np.ndarray, " rows"]) -> bool:
    """Whether a column varies as a signal does.

    Clocks and counters hardly ever fall, and markers hardly ever change.
    """
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > len(values) / 2 and np.mean(steps < 0) > 0.02 and len(np.unique(steps)) > 12


def _marker_column(table: Table, options: Input) -> int | None:
    if options.label:
        return table.column(options.label)
    keys = [name_key(_PREFIX.sub("", name)) for name in table.names]
    found = [index for index, key in enumerate(keys) if key in LABEL_NAMES and key != "y"]
    found = found or [index for index, key in enumerate(keys) if _MARKER.fullmatch(key)]
    found = found or list(filter(None, [brainflow.marker_column(table)]))
    used = [index for index in found if set(table.texts(index)) - {"", "0"}]
    if len(used) > 1:
        names = listed(table.names[index] for index in used)
        raise InputError(f"several columns may hold the events ({names}): set input.label")
    return used[0] if used else None
