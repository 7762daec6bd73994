"""Read BIDS's side files, and choose among the versions of a recording.

MNE-BIDS is not used. It refuses channels that are spelled otherwise in the recording, takes those
of no stated type for no EEG, and lets a recording inherit from another recording's files.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from jaxsel.base.checks import InputError, listed, located
from jaxsel.base.nesting import parse_json
from jaxsel.data.readers.side_tables import filled_cells, side_table
from jaxsel.data.signals.channel_types import stated_type
from jaxsel.data.signals.channels import standard_name
from jaxsel.data.signals.recording import Recording
from jaxsel.data.subject import without_zeros
from jaxsel.data.tables.table import Table
from jaxsel.data.tables.text import read_text

_RECORDING = re.compile(r"sub-[a-zA-Z\d+]+(_[a-z]+-[a-zA-Z\d+]+)*_i?eeg\.\w+")
# Files that differ only in these are one recording at several stages of processing.
_STAGES = "desc", "proc", "rec"
_SIDE_FILE = re.compile(
    r"(_(events|channels|electrodes|scans|sessions)|^participants)\.tsv$"
    r"|(^[a-z]+-.*|^dataset_description|^participants)\.json$"
)
_SIDES = {"events": ".tsv", "channels": ".tsv", "electrodes": ".tsv", "coordsystem": ".json"}
_MOST_COMPARED = 50
# Their first axis points to the nose and their second to the left.
_NOSE_FIRST = "ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa"
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3}
_HEAD_RADIUS = 0.095


def is_side_file(path: Path) -> bool:
    return bool(_SIDE_FILE.search(path.name))


def is_in_a_data_set(path: Path) -> bool:
    """Whether a recording is named as BIDS asks, and has any side file.

    LabRecorder uses only the names.
    """
    if not _RECORDING.fullmatch(path.name):
        return False
    has_own = any(map(is_side_file, path.parent.glob(f"{path.name.partition('_')[0]}_*")))
    above = path.absolute().parents[2:4]
    return has_own or any((each / "dataset_description.json").is_file() for each in above)


def side_files(path: Path) -> dict[str, Path]:
    """Return the nearest file of each kind that has no entity which the recording lacks."""
    if not is_in_a_data_set(path):
        return {}
    own = _entities(path)
    found = dict[str, Path]()
    for folder in _up_to_the_root(path):
        for kind in _SIDES.keys() - found.keys():
            named = [*folder.glob(f"*_{kind}{_SIDES[kind]}"), *folder.glob(kind + _SIDES[kind])]
            # Positions come in spaces, which no recording names.
            fitting = [
                side
                for side in sorted(named)
                if all(
                    key == "space" or own.get(key) == value
                    for key, value in _entities(side).items()
                )
            ]
            if fitting:
                found[kind] = max(fitting, key=lambda side: len(_entities(side).keys() & own))
    if "electrodes" in found:
        twin = found["electrodes"].name.replace("electrodes.tsv", "coordsystem.json")
        if (system := found["electrodes"].with_name(twin)).is_file():
            found["coordsystem"] = system
    return found


def _entities(path: Path) -> dict[str, str]:
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: without_zeros(value) if key == "run" else value for key, _, value in pairs}


def _up_to_the_root(path: Path) -> list[Path]:
    """Return the recording's folder, and those above it within its data set."""
    above = path.absolute().parents[:4]
    for count, folder in enumerate(above, start=1):
        if (folder / "dataset_description.json").is_file():
            return [path.parent, *above[1:count]]
    depth = 1
    if path.name.partition("_")[0] in (folder.name for folder in above[:3]):  # the subject's folder
        depth = 4 if "ses" in _entities(path) else 3
    return [path.parent, *above[1:depth]]


def events_of_the_task(path: Path) -> Iterator[Path]:
    """Yield some files of events of a recording's task, beginning with its subject's."""
    root = _up_to_the_root(path)[-1]
    own = _entities(path)
    for pattern in (f"sub-{own['sub']}", "sub-*"):
        found = (
            side
            for folder in sorted(root.glob(pattern)) or [root]
            for side in sorted(folder.rglob("*_events.tsv"))
            if _entities(side).get("task") == own.get("task")
        )
        yield from islice(found, _MOST_COMPARED)


def _recording_of(path: Path) -> tuple[tuple[str, str], ...] | None:
    """Return what a BIDS name says of the recording, whatever its stage or its format."""
    if not _RECORDING.fullmatch(path.name):
        return None
    return tuple(pair for pair in _entities(path).items() if pair[0] not in _STAGES)


def _is_processed(path: Path) -> bool:
    return not _entities(path).keys().isdisjoint(_STAGES)


def marked_as_bad(path: Path) -> list[str]:
    """Return the channels that `channels.tsv` marks as bad.

    Any damage is reported when the file is read whole.
    """
    with suppress(KeyError, ValueError), side_table(side_files(path)["channels"]) as table:
        pairs = zip(filled_cells(table, "name"), filled_cells(table, "status"), strict=True)
        return [name for name, status in pairs if status.lower() == "bad"]
    return []


def add_side_files(recording: Recording, path: Path) -> None:
    """Add the channels' types and positions."""
    sides = side_files(path)
    if "channels" in sides:
        with side_table(sides["channels"]) as table:
            _add_types(recording, table)
    if "electrodes" in sides:
        system = _coordinate_system(sides.get("coordsystem"))
        with side_table(sides["electrodes"]) as table:
            _add_positions(recording, table, system)


def _own_names(recording: Recording, table: Table) -> list[str | None]:
    own = {standard_name(name).casefold(): name for name in recording.channels}
    return [own.get(standard_name(name).casefold()) for name in table.cells(table.column("name"))]


def _add_types(recording: Recording, table: Table) -> None:
    names = _own_names(recording, table)
    if not all(names):
        strange = [
            cell for cell, own in zip(filled_cells(table, "name"), names, strict=True) if not own
        ]
        if len(names) != len(recording.channels) or len(strange) < len(names):
            raise InputError(f"the recording has no channel {listed(strange, 4)}; correct the name")
        recording.rename(strange)
        recording.notes.append("The channels have the names in channels.tsv, in its order")
        names = [*recording.channels]
    for name, kind, status in zip(
        names, filled_cells(table, "type"), filled_cells(table, "status"), strict=True
    ):
        index = recording.channels.index(str(name))
        # Converters call every channel EEG, so that type overrules no other.
        if status.lower() == "bad" or stated_type(kind) != "eeg":
            recording.types[index] = "bad" if status.lower() == "bad" else stated_type(kind)


def _coordinate_system(path: Path | None) -> dict[str, str]:
    if path is None:
        return {}
    with located(path.name):
        stated = parse_json(read_text(path).text)
        if not isinstance(stated, dict):
            raise InputError("it holds no JSON object")
    # The landmarks and the fiducials may have systems of their own.
    fields = {key: re.fullmatch(r"i?eegcoordinate(\w+)", key.lower()) for key in stated}
    return {field[1]: str(stated[key]).strip().lower() for key, field in fields.items() if field}


def _add_positions(recording: Recording, table: Table, system: dict[str, str]) -> None:
    """Set the electrodes' positions, in metres towards the right, the nose and the top."""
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


def one_version_each(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Return the files to read, and the other versions. An unprocessed one goes first."""
    versions: dict[object, list[Path]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        if recording := _recording_of(path):
            versions[path.parent, recording].append(path)
    others = []
    for files in (files for files in versions.values() if len(files) > 1):
        if len(plain := [path for path in files if not _is_processed(path)]) != 1:
            mark = next(
                part for part in files[0].name.split("_") if part not in files[1].name.split("_")
            )
            raise InputError(
                f"{files[0].parent}: {listed(path.name for path in files)} are versions of one "
                "recording, and a fold would test what it trained on; choose one, as with "
                f"files.pattern = '(?P<subject>sub-[^_]+).*{re.escape(mark)}'"
            )
        others += [path for path in files if path not in plain]
    return [path for path in paths if path not in others], others
