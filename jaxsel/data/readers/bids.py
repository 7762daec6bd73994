"""What BIDS's side files say of a recording. MNE-BIDS finds those that apply to it.

Its own reader is not used: it refuses channels that are spelled otherwise in the recording, and
takes those of no stated type for no EEG.
"""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxsel.base.checks import listed, located
from jaxsel.base.extras import MissingLibrary, for_formats
from jaxsel.data.cells import is_missing
from jaxsel.data.channel_types import stated_type
from jaxsel.data.channels import standard_name
from jaxsel.data.readers.delimited import parse_headed
from jaxsel.data.readers.triggers import add_annotations
from jaxsel.data.recording import Event, Recording
from jaxsel.data.table import Table
from jaxsel.data.text import read_text

_RECORDING = re.compile(r"sub-[a-zA-Z\d]+(_[a-z]+-[a-zA-Z\d]+)*_i?eeg\.\w+")
_SIDE_FILE = re.compile(
    r"(_(events|channels|electrodes|scans|sessions)|^participants)\.tsv$"
    r"|(^[a-z]+-.*|^dataset_description|^participants)\.json$"
)
_SIDES = {"events": ".tsv", "channels": ".tsv", "electrodes": ".tsv", "coordsystem": ".json"}
_CLASS_COLUMNS = "trial_type", "value", "stim_type"
# Their first axis points to the nose and their second to the left.
_NOSE_FIRST = "ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa"
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3}
_HEAD_RADIUS = 0.095


def library() -> Any:
    return for_formats("mne_bids", "reading BIDS")


def is_side_file(path: Path) -> bool:
    return bool(_SIDE_FILE.search(path.name))


def is_in_a_data_set(path: Path) -> bool:
    """Whether it is named as BIDS asks, and has any side file. LabRecorder uses only the names."""
    if not _RECORDING.fullmatch(path.name):
        return False
    has_own = any(map(is_side_file, path.parent.glob(f"{path.name.partition('_')[0]}_*")))
    above = path.absolute().parents[2:4]
    return has_own or any((each / "dataset_description.json").is_file() for each in above)


def side_files(path: Path) -> dict[str, Path]:
    if not is_in_a_data_set(path):
        return {}
    found = {
        kind: path.with_name(f"{path.name.rpartition('_')[0]}_{kind}{_SIDES[kind]}")
        for kind in _SIDES
    }
    found = {kind: own for kind, own in found.items() if own.is_file()}
    # It knows neither formats that BIDS does not allow, nor files outside their folders.
    with suppress(MissingLibrary, KeyError, ValueError), warnings.catch_warnings(action="ignore"):
        place = library().get_bids_path_from_fname(path.absolute(), check=False, verbose="error")
        for kind in _SIDES.keys() - found.keys():
            inherited = place.find_matching_sidecar(kind, _SIDES[kind], on_error="ignore")
            found |= {kind: Path(inherited)} if inherited else {}
    return found


def marked_as_bad(path: Path) -> list[str]:
    """Any damage is reported when the file is read whole."""
    with suppress(KeyError, ValueError), _table(side_files(path)["channels"]) as table:
        pairs = zip(_cells(table, "name"), _cells(table, "status"), strict=True)
        return [name for name, status in pairs if status.lower() == "bad"]
    return []


def add_side_files(recording: Recording, path: Path, label: str | None) -> None:
    """`label` may name the column of the events."""
    sides = side_files(path)
    if "channels" in sides:
        with _table(sides["channels"]) as table:
            _add_types(recording, table)
    if "electrodes" in sides:
        system = _coordinate_system(sides.get("coordsystem"))
        with _table(sides["electrodes"]) as table:
            _add_positions(recording, table, system)
    if "events" in sides and not recording.is_epoched:
        with _table(sides["events"]) as table:
            _add_events(recording, table, label)
    if is_in_a_data_set(path):
        try:
            library()
        except MissingLibrary as error:
            recording.notes.append(f"Warning: shared side files are not read, since {error}")


def is_column(path: Path, name: str | None) -> bool:
    if not name or not (events := side_files(path).get("events")):
        return False
    with _table(events) as table:
        return table.find(name) is not None


@contextmanager
def _table(path: Path) -> Iterator[Table]:
    with located(path.name):
        yield parse_headed(read_text(path).text)


def _cells(table: Table, name: str) -> list[str]:
    """Empty where the value or the column is missing."""
    if (column := table.find(name)) is None:
        return [""] * len(table.values)
    return ["" if is_missing(cell) else cell for cell in table.texts(column)]


def _own_names(recording: Recording, table: Table) -> list[str | None]:
    own = {standard_name(name).casefold(): name for name in recording.channels}
    return [own.get(standard_name(name).casefold()) for name in table.cells(table.column("name"))]


def _add_types(recording: Recording, table: Table) -> None:
    names = _own_names(recording, table)
    if not all(names):
        strange = [cell for cell, own in zip(_cells(table, "name"), names, strict=True) if not own]
        if len(names) != len(recording.channels) or len(strange) < len(names):
            raise ValueError(f"the recording has no channel {listed(strange, 4)}; correct the name")
        recording.rename(strange)
        recording.notes.append("The channels have the names in channels.tsv, in its order")
        names = [*recording.channels]
    for name, kind, status in zip(
        names, _cells(table, "type"), _cells(table, "status"), strict=True
    ):
        index = recording.channels.index(str(name))
        # Converters call every channel EEG, so that type overrules no other.
        if status.lower() == "bad" or stated_type(kind) != "eeg":
            recording.types[index] = "bad" if status.lower() == "bad" else stated_type(kind)


def _coordinate_system(path: Path | None) -> dict[str, str]:
    if path is None:
        return {}
    with located(path.name):
        stated = json.loads(read_text(path).text)
        if not isinstance(stated, dict):
            raise ValueError("it holds no JSON object")
    return {key.lower().rpartition("coordinate")[2]: str(stated[key]).lower() for key in stated}


def _add_positions(recording: Recording, table: Table, system: dict[str, str]) -> None:
    """In metres, to the right, the nose and the top."""
    places = table.numbers([table.column(axis) for axis in "xyz"], allow_missing=True)
    names = np.array(_own_names(recording, table))
    is_placed = np.isfinite(places).all(axis=1) & places.any(axis=1) & names.astype(bool)
    if not is_placed.any():
        return
    places = places[is_placed] * _METRES.get(system.get("units", ""), 1)
    if system.get("system") in _NOSE_FIRST:
        places = places[:, [1, 0, 2]] * [-1, 1, 1]
    radii = np.linalg.norm(places, axis=1)
    if not _HEAD_RADIUS / 3 < np.median(radii) < 3 * _HEAD_RADIUS:
        places *= _HEAD_RADIUS / np.median(radii)
    recording.positions = dict(zip(names[is_placed], places.tolist(), strict=True))
    recording.has_ideal_positions = bool(np.ptp(radii) < 1e-3 * radii.max())


def _add_events(recording: Recording, table: Table, label: str | None) -> None:
    """A class is named by the first column that tells any apart, and is known by the others too."""
    if label and table.find(label) is None:
        return  # It names a trigger channel.
    onsets = table.numbers([table.column("onset")], allow_missing=True)[:, 0]
    durations = np.zeros(len(onsets))
    if (column := table.find("duration")) is not None:
        durations = np.nan_to_num(table.numbers([column], allow_missing=True)[:, 0])
    if np.any(is_late := onsets > (recording.duration or np.inf) + 1):
        raise ValueError(
            f"{table.place(int(is_late.argmax()), table.column('onset'))}: the event lies after "
            f"the recording's end at {recording.duration:g} s; check that the recording is whole, "
            "and that onsets are in seconds"
        )
    columns = [_cells(table, name) for name in ([label] if label else _CLASS_COLUMNS)]
    columns.sort(key=lambda cells: len(set(cells) - {""}) < 2)
    events = [
        Event(float(onset), float(duration), name, aliases=tuple(filter(None, others)))
        for onset, duration, name, *others in zip(onsets, durations, *columns, strict=True)
        if name and np.isfinite(onset)
    ]
    if events:
        own, recording.events = [*recording.events, *recording.spare_events], []
        add_annotations(recording, events, None)
        recording.spare_events = own
