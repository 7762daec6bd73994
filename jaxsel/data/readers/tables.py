"""Tables, by the kind of their file."""

from pathlib import Path
from typing import NamedTuple

from jaxsel.data.readers.delimited import parse_delimited
from jaxsel.data.table import Table
from jaxsel.data.text import read_text

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data")


class TextOptions(NamedTuple):
    """What a file cannot always say for itself."""

    encoding: str | None = None
    decimal: str | None = None


def read_table(path: Path, options: TextOptions) -> Table:
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', got {options.decimal!r}")
    return parse_delimited(read_text(path, options.encoding), options.decimal)
