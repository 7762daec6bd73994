"""Read any known kind of file, with the reader that its suffix calls for."""

import re
from pathlib import Path

from jaxsel.checks import listed
from jaxsel.data.cells import DECIMAL_MARKS, to_number
from jaxsel.data.readers import headsets, through_mne, variables
from jaxsel.data.readers.archives import unpacked_text
from jaxsel.data.readers.arff import parse_arff
from jaxsel.data.readers.arrays import content_of, label_vector
from jaxsel.data.readers.delimited import parse_delimited
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.uea import parse_ts
from jaxsel.data.readers.workbook import read_workbook
from jaxsel.data.recording import Recording, code_of
from jaxsel.data.table import LABEL_NAMES, Table

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".arff", ".ts", ".zip", ".gz")
SUFFIXES = (*through_mne.SUFFIXES, *variables.SUFFIXES, ".xlsx", *_TEXT)
# Files that hold part of a recording, and the file to name instead.
HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_file(path: Path, options: Input) -> Recording | Table:
    content = _read(path, options)
    if isinstance(content, Table):
        if not headsets.holds_signals(content, options):
            return content
        content = headsets.recording_in(content, options)
    if options.channels:
        content.rename(options.channels)
    if content.rate and options.rate and abs(content.rate / options.rate - 1) > 1e-3:
        raise ValueError(
            f"the file's rate is {content.rate:g} Hz, but input.rate is {options.rate:g}"
        )
    content.rate = content.rate or options.rate
    content.unit = options.unit or content.unit
    if options.first_time is not None:
        content.first_time = options.first_time
    return content


def _read(path: Path, options: Input) -> Recording | Table:
    path.open("rb").close()
    if options.decimal not in (None, *DECIMAL_MARKS):
        raise ValueError(f"the decimal mark must be '.' or ',', got {options.decimal!r}")
    suffix = next((each for each in SUFFIXES if path.name.lower().endswith(each)), None)
    if suffix is None:
        if header := HEADER_OF.get(path.suffix.lower()):
            raise ValueError(f"this is part of a recording: give its {header} file")
        raise ValueError(f"not a known kind of file (known: {listed(SUFFIXES, len(SUFFIXES))})")
    if suffix in through_mne.SUFFIXES:
        return through_mne.read_through_mne(path, suffix, options)
    if suffix in variables.SUFFIXES:
        return content_of(variables.read_variables(path), options)
    if suffix == ".xlsx":
        return read_workbook(path, options)
    text, suffix = unpacked_text(path, options.encoding)
    if suffix == ".ts":
        return parse_ts(text)
    return parse_arff(text) if suffix == ".arff" else parse_delimited(text, options.decimal)


def read_labels(path: Path, options: Input) -> list[str]:
    """A file of true labels: one vector, or a label per line."""
    if path.suffix.lower() in variables.SUFFIXES:
        vector = label_vector(variables.read_variables(path), None)
        if vector is None:
            raise ValueError("no variable holds labels")
        return vector.tolist()
    lines = unpacked_text(path, options.encoding)[0].strip().split("\n")
    cells = lines if len(lines) > 1 else re.split(r"[\s,;]+", lines[0])
    cells = [cell.strip().strip('"') for cell in cells if cell.strip()]
    if cells and cells[0].lower() in LABEL_NAMES:
        del cells[0]
    return [code_of(to_number(cell, ".")) or cell for cell in cells]


def companions(path: Path) -> list[Path]:
    """The other files that a recording's content may depend on."""
    suffix = path.suffix.lower()
    if suffix == ".vhdr":
        names = re.findall(rb"^(?:Data|Marker)File=(.+?)\s*$", path.read_bytes(), re.MULTILINE)
        found = [path.parent / name.decode(errors="replace") for name in names]
        found += [path.with_suffix(".eeg"), path.with_suffix(".vmrk")]
    elif suffix == ".set":
        own = path.with_suffix(".fdt")
        found = [own] if own.exists() else list(path.parent.glob("*.fdt"))
    elif suffix == ".fif":
        found = [
            each for each in path.parent.glob("*.fif") if each.stem.startswith(f"{path.stem}-")
        ]
    else:
        found = []
    return sorted({each for each in found if each.is_file()})
