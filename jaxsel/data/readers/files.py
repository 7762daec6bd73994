"""Read any known kind of file, with the reader that its suffix calls for."""

import dataclasses
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jaxsel.base.checks import InputError, listed, no_effect
from jaxsel.data.readers import bids, event_files, headsets, through_mne, variables
from jaxsel.data.readers.archives import unpacked_text
from jaxsel.data.readers.arff import parse_arff
from jaxsel.data.readers.arrays import content_of
from jaxsel.data.readers.bci2000 import is_bci2000, read_bci2000
from jaxsel.data.readers.delimited import parse_delimited
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.ratings import thresholded
from jaxsel.data.readers.targets import take_from_channel, take_from_events
from jaxsel.data.readers.uea import parse_ts
from jaxsel.data.readers.workbook import read_workbook
from jaxsel.data.readers.xdf import read_xdf
from jaxsel.data.signals.channels import standard_name
from jaxsel.data.signals.recording import Recording
from jaxsel.data.tables.cells import DECIMAL_MARKS
from jaxsel.data.tables.table import Table
from jaxsel.data.tables.text import decode

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".arff", ".ts", ".zip", ".gz")
SUFFIXES = (*through_mne.SUFFIXES, ".xdf", *variables.SUFFIXES, ".xlsx", *_TEXT)
# Files that hold part of a recording, and the file to name instead.
HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_file(path: Path, options: Input, labels: Sequence[str] | None = None) -> Recording | Table:
    """Read a file as a recording or as a table of features.

    `labels` come from another file, and stand in for those that a file of arrays lacks.
    """
    path.open("rb").close()
    options = options.with_target_as_label()
    is_column = event_files.is_column(path, options.label)
    is_channel = bool(options.target) and not is_column and is_surely_a_recording(path)
    is_elsewhere = is_column or (is_channel and not is_bci2000(path))
    content = _read(
        path, options.model_copy(update={"label": None} if is_elsewhere else {}), labels
    )
    if isinstance(content, Table):
        if not headsets.holds_signals(content, options):
            return content
        content = headsets.recording_in(content, options)
    bids.add_side_files(content, path)
    event_files.add_events(content, path, options.label if is_column or not is_elsewhere else None)
    content = with_options(content, options)
    if options.target and is_elsewhere and not is_column:
        take_from_channel(content, options.target)
    elif options.target and not is_column:
        take_from_events(content)
    return content


def is_surely_a_recording(path: Path) -> bool:
    """Whether the file is of a format that holds only recordings.

    The other formats may hold anything.
    """
    has_suffix = path.name.lower().endswith((*through_mne.SUFFIXES, ".xdf"))
    return has_suffix or is_bci2000(path)


def marked_as_bad(path: Path) -> list[str]:
    return [*through_mne.marked_as_bad(path), *bids.marked_as_bad(path)]


def with_options(content: Recording, options: Input) -> Recording:
    if options.channels:
        _name_channels(content, options.channels)
    if content.rate and options.rate and abs(content.rate / options.rate - 1) > 1e-3:
        raise InputError(
            f"the file's rate is {content.rate:g} Hz, but input.rate is {options.rate:g}; remove "
            "it, and set preprocessing.resample for another rate"
        )
    content.rate = content.rate or options.rate
    is_known = content.unit and content.could_be_in(content.unit)
    if options.unit and is_known and not content.could_be_in(options.unit):
        content.notes += no_effect(["input.unit"], "a file that states its own unit")
    else:
        content.unit = options.unit or content.unit
    if options.first_time is not None:
        content.first_time = options.first_time
    if options.threshold is not None:
        codes = thresholded(list(map(content.name_of, content.events)), options.threshold).tolist()
        content.events = [
            event._replace(code=code) for event, code in zip(content.events, codes, strict=True)
        ]
    return content


def _name_channels(recording: Recording, names: Sequence[str]) -> None:
    """Give the channels these names.

    A file that already has them, in another order, keeps its own order.
    """
    given, own = (
        [standard_name(n).casefold() for n in each] for each in (names, recording.channels)
    )
    if given != own and sorted(given) == sorted(own):
        recording.notes.append("The file's order of channels is used, not that of input.channels")
    else:
        recording.rename(names)


def idle_options(path: Path, content: Recording | Table, options: Input) -> list[str]:
    """Return a warning for the options that have no effect on such a file."""
    name = path.name.lower()
    is_arrays = name.endswith(variables.SUFFIXES)
    is_workbook = name.endswith(".xlsx")
    is_text = name.endswith(_TEXT) and not is_surely_a_recording(path)
    is_grid = is_workbook or (is_text and not name.endswith(".ts"))
    is_table = isinstance(content, Table)
    has_bands = isinstance(content, Table) and bool(content.units)
    is_epoched = isinstance(content, Recording) and content.is_epoched
    stretches = content.stretches if isinstance(content, Recording) else {}
    has_effect = {
        "unit": not is_table,
        "channels": not is_table or has_bands,
        "bands": has_bands,
        "classes": "classes" in (options.axes or ()),
        "first_time": is_epoched,
        "signals": is_arrays or name.endswith(".xdf"),
        "axes": has_bands or (not is_table and (is_arrays or (is_grid and is_epoched))),
        "label": is_arrays or is_grid or not is_epoched or options.label in stretches,
        "label_column": is_arrays and options.answers,
        "subject": is_table or options.subject in stretches,
        "group": is_table or options.group in stretches,
        "drop": is_table or is_grid,
        "features": is_table,
        "sheet": is_workbook,
        "encoding": is_text or name.endswith((".edf", ".bdf")),
        "decimal": is_grid and not name.endswith(".arff"),
    }
    idle = [key for key in has_effect if getattr(options, key) not in (None, [])]
    return no_effect([f"input.{key}" for key in idle if not has_effect[key]], "this kind of file")


def _read(path: Path, options: Input, labels: Sequence[str] | None) -> Recording | Table:
    if options.decimal not in (None, *DECIMAL_MARKS):
        raise InputError(f"the decimal mark must be '.' or ',', got {options.decimal!r}")
    suffix = next((each for each in SUFFIXES if path.name.lower().endswith(each)), None)
    if suffix is None:
        if header := HEADER_OF.get(path.suffix.lower()):
            raise InputError(f"this is part of a recording: give its {header} file")
        raise InputError(
            f"not a known kind of file (known: {listed(SUFFIXES, len(SUFFIXES))}); save it as one "
            "of those, as with numpy.savez or MNE's save"
        )
    if suffix in through_mne.SUFFIXES:
        recording = through_mne.read_through_mne(path, suffix, options)
        recording.zero_the_reference()
        return recording
    if suffix == ".xdf":
        return read_xdf(path, options)
    if is_bci2000(path):
        return read_bci2000(path, options.label)
    if suffix in variables.SUFFIXES:
        return content_of(variables.read_variables(path), options, labels)
    if suffix == ".xlsx":
        return read_workbook(path, options)
    decoded, suffix = unpacked_text(path, options.encoding)
    if suffix == ".ts":
        recording = parse_ts(decoded.text)
        # Apart from the labels, its only text is comments.
        if not all(event.code.isascii() for event in recording.events):
            recording.notes += decoded.notes
        return recording
    text = decoded.text
    table = parse_arff(text) if suffix == ".arff" else parse_delimited(text, options.decimal)
    return dataclasses.replace(table, notes=decoded.notes)


def companions(path: Path) -> list[Path]:
    """Return the other files that a recording's content may depend on."""
    suffix = path.suffix.lower()
    if suffix == ".vhdr":
        found = _named_in_header(path)
        found += [path.with_suffix(".eeg"), path.with_suffix(".vmrk")]
    elif suffix == ".set":
        own = path.with_suffix(".fdt")
        found = [own] if own.exists() else list(path.parent.glob("*.fdt"))
    elif suffix == ".fif":
        found = [each for each in path.parent.glob("*.fif") if _continues(each, path)]
    else:
        found = []
    found += [*bids.side_files(path).values(), *filter(None, [event_files.events_of(path)])]
    return sorted({each for each in found if each.is_file()})


def _named_in_header(path: Path) -> list[Path]:
    """Return the data file and the marker file that a BrainVision header names."""
    names = re.findall(rb"^(?:Data|Marker)File=(.+?)\s*$", path.read_bytes(), re.MULTILINE)
    with suppress(InputError):  # Any damage is reported when the recording is read.
        return [path.parent / decode(name).text for name in names]
    return []


def _continues(part: Path, first: Path) -> bool:
    """Whether `part` is a later part of the FIF file `first`, as MNE or BIDS names those."""
    if re.fullmatch(re.escape(first.stem) + r"-\d+", part.stem):
        return True
    return part != first and re.sub(r"_split-\d+", "_split-01", part.name) == first.name
