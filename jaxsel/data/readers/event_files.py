"""Events in a file of their own: BIDS's, MNE's, a hypnogram, or any other table."""

import glob
import re
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import mne
import numpy as np

from jaxsel.base.checks import InputError, listed, located, naming_damage
from jaxsel.data.readers import bids, edf
from jaxsel.data.readers.side_tables import filled_cells, side_table
from jaxsel.data.readers.triggers import add_annotations, annotated_events
from jaxsel.data.signals.recording import Event, Recording
from jaxsel.data.sources.spellings import stem_of
from jaxsel.data.tables.columns import kind_by_name
from jaxsel.data.tables.table import Table

_CLASS_COLUMNS = "trial_type", "value", "stim_type"
_PLAIN_COLUMNS = "description", "label", "event", "type", "stage"
_OF_EVENTS = re.compile(
    r"(.+?)[-_. ](eve|events?|annot|annotations?|hypno(gram)?|(sleep)?(scoring|stages))"
    r"\.(fif|fif\.gz|edf|bdf|tsv|csv)|(.+)\.eve",
    re.IGNORECASE,
)
_OF_SIGNALS = re.compile(r"([-_. ](raw|i?eeg|psg))+$", re.IGNORECASE)


def events_of(path: Path) -> Path | None:
    """Return the file that holds this recording's events, if there is one."""
    if bids.is_in_a_data_set(path):
        return bids.side_files(path).get("events")
    if _OF_EVENTS.fullmatch(path.name):
        return None
    stem = stem_of(path)
    own = _OF_SIGNALS.sub("", stem)
    names = {
        other: _OF_SIGNALS.sub("", found[1] or found[7])
        for other in sorted(path.parent.glob(glob.escape(own[:-1]) + "*"))
        if (found := _OF_EVENTS.fullmatch(other.name))
    }
    fitting = [other for other, name in names.items() if name == own]
    if not fitting and stem.lower().endswith("psg"):
        # Sleep-EDF puts the scorer's letter in the last place.
        fitting = [
            other
            for other, name in names.items()
            if re.fullmatch(re.escape(own[:-1]) + "[A-Z]", name)
        ]
    return next(filter(_holds_events, fitting), None)


def _holds_events(path: Path) -> bool:
    if _is_table(path):
        with suppress(ValueError, OSError), side_table(path) as table:
            return table.find("onset") is not None
        return False
    return path.suffix.lower() not in (".edf", ".bdf") or edf.holds_only_annotations(path)


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in (".tsv", ".csv")


def is_column(path: Path, name: str | None) -> bool:
    """Whether this recording's table of events has such a column."""
    if not name or not (side := events_of(path)) or not _is_table(side):
        return False
    with side_table(side) as table:
        return table.find(name) is not None


def add_events(recording: Recording, path: Path, label: str | None) -> None:
    """Replace a recording's events by those of the file beside it.

    A recipe can still name the recording's own. `label` may name a column of that file, or else a
    trigger channel, whose events are then kept.
    """
    side = events_of(path)
    if side is None or recording.is_epoched or (label and not is_column(path, label)):
        return
    if _is_table(side):
        with side_table(side) as table:
            events = _in_table(recording, table, [label] if label else class_columns(table, path))
    else:
        with located(side.name), naming_damage("file of events is damaged", "save it again"):
            events = _through_mne(recording, side)
    if events:
        own = [*recording.events, *recording.spare_events]
        recording.events = []
        add_annotations(recording, events, None)
        recording.spare_events = own
        if not bids.is_in_a_data_set(path):
            recording.notes.append("The events are those of the file beside the recording")


def _through_mne(recording: Recording, side: Path) -> list[Event]:
    with mne.use_log_level("error"):
        if re.search(r"eve(nts?)?(\.fif(\.gz)?)?$", side.name, re.IGNORECASE):
            rows = mne.read_events(side)
            onsets = rows[:, 0] / (recording.rate or 1) - recording.start_time
            return list(
                map(Event, onsets.tolist(), [0.0] * len(rows), rows[:, 2].astype(str).tolist())
            )
        annotations = mne.read_annotations(side)
    start = 0 if annotations.orig_time is None else recording.start_time
    return annotated_events(annotations, start)


def class_columns(table: Table, path: Path) -> list[str]:
    """Return the columns that name events. The first is the first that tells any apart in the whole
    data set, so that a run of one class is read like the others."""
    is_bids = bids.is_in_a_data_set(path)
    usual = _CLASS_COLUMNS if is_bids else (*_CLASS_COLUMNS, *_PLAIN_COLUMNS)
    filled = [name for name in usual if any(filled_cells(table, name))]

    def tells_apart(name: str) -> bool:
        values = set(filled_cells(table, name)) - {""}
        for side in bids.events_of_the_task(path) if is_bids and len(values) < 2 else ():
            with suppress(ValueError, OSError), side_table(side) as other:
                values |= set(filled_cells(other, name)) - {""}
            if len(values) > 1:
                break
        return len(values) > 1

    first = next(filter(tells_apart, filled), None) if len(filled) > 1 else None
    return sorted(filled, key=lambda name: name != first)


def _in_table(recording: Recording, table: Table, names: list[str]) -> list[Event]:
    """Return the events in a table.

    The first of the columns in `names` gives the class, and the others give its aliases.
    """
    onsets = table.numbers([table.column("onset")], allow_missing=True)[:, 0]
    durations = np.zeros(len(onsets))
    if (column := table.find("duration")) is not None:
        durations = np.nan_to_num(table.numbers([column], allow_missing=True)[:, 0])
    if np.any(is_late := onsets > (recording.duration or np.inf) + 1):
        raise InputError(
            f"{table.place(int(is_late.argmax()), table.column('onset'))}: the event lies after "
            f"the recording's end at {recording.duration:g} s; check that the recording is whole, "
            "and that onsets are in seconds"
        )
    _add_other_columns(recording, table, onsets, names[:1])
    columns = [filled_cells(table, name) for name in names] or [[""] * len(onsets)]
    return [
        Event(float(onset), float(duration), name, aliases=tuple(filter(None, others)))
        for onset, duration, name, *others in zip(onsets, durations, *columns, strict=True)
        if name and np.isfinite(onset)
    ]


def _add_other_columns(
    recording: Recording, table: Table, onsets: np.ndarray, taken: list[str]
) -> None:
    """Keep the columns that tell a trial or a block as identifiers, and offer the rest as
    labels."""
    order = [row for row in onsets.argsort(kind="stable").tolist() if np.isfinite(onsets[row])]
    for name in table.names:
        if name in ("duration", *taken) or table.names.count(name) > 1:
            continue
        with suppress(ValueError):  # Nothing depends on a column that cannot be read.
            cells = filled_cells(table, name)
            kind = kind_by_name(name)
            # Trials may be numbered anew in each block.
            is_unique = len(list(groupby(cells))) == len(set(cells))
            if all(cells) and (kind == "run" or (kind == "source" and is_unique)):
                recording.stretches[name] = [Event(onsets[row], 0, cells[row]) for row in order]
            elif kind is None:
                recording.choices[name] = list(filter(None, cells))
    if others := [name for name, cells in recording.choices.items() if len(set(cells)) > 1]:
        recording.hint = f"name another column of the events as input.label, of {listed(others)}"
