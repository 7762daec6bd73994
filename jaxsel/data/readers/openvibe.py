"""OpenViBE's CSV files. A row may carry several events, each with a time of its own."""

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.readers.gdf import interpret_codes
from jaxsel.data.signals.recording import Event, Recording
from jaxsel.data.tables.cells import to_number
from jaxsel.data.tables.table import Table

_COLUMNS = "Event Id", "Event Date", "Event Duration"


def event_columns(table: Table) -> list[int]:
    """Return the three columns of the events, or none for a file of another program."""
    found = [column for name in _COLUMNS if (column := table.find(name)) is not None]
    return found if len(found) == len(_COLUMNS) else []


def holds_the_events(table: Table, marker: int | None) -> bool:
    """Whether this is a file of OpenViBE's to which no column of labels was added."""
    columns = event_columns(table)
    return bool(columns) and marker in (None, columns[0])


def add_events(recording: Recording, table: Table, times: Float[np.ndarray, " rows"]) -> None:
    """Place each event by its date, counted from its row's own time. The codes are GDF's."""
    columns = event_columns(table)
    rate = recording.rate or 1
    recording.events = []
    for row, (codes, *cells) in enumerate(zip(*map(table.cells, columns), strict=True)):
        if not codes.strip():
            continue
        numbers = [
            [to_number(part.replace(",", "."), ".") for part in cell.split(":")]
            for cell in (codes, *cells)
        ]
        if len(set(map(len, numbers))) > 1 or not np.isfinite(numbers).all():
            raise InputError(
                f"{table.place(row, columns[0])}: each event needs a number, a date and a "
                "duration, with colons between events"
            )
        recording.events += [
            Event(row / rate + date - times[row], duration, f"{code:.0f}")
            for code, date, duration in zip(*numbers, strict=True)
        ]
    interpret_codes(recording)
