"""Small tables that stand beside a recording, such as BIDS's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxsel.base.checks import located
from jaxsel.data.readers.delimited import parse_headed
from jaxsel.data.tables.cells import is_missing
from jaxsel.data.tables.table import SUBJECT_NAMES, Table, name_key
from jaxsel.data.tables.text import read_text


@contextmanager
def side_table(path: Path) -> Iterator[Table]:
    """Read the table, and name it in any error about it."""
    with located(path.name):
        yield parse_headed(read_text(path).text, _is_heading)


def _is_heading(cell: str) -> bool:
    return name_key(cell) in ("onset", "name", *SUBJECT_NAMES)


def filled_cells(table: Table, name: str) -> list[str]:
    """Return a column's cells, which are empty where the value or the column is missing."""
    if (column := table.find(name)) is None:
        return [""] * len(table.values)
    return ["" if is_missing(cell) else cell for cell in table.texts(column)]
