"""BrainFlow's files, which have no header.

The number of columns tells the board, and the board tells what each column holds.
"""

import numpy as np
from jaxtyping import Float

from jaxsel.data.tables.columns import unix_unit
from jaxsel.data.tables.table import Table, numbered_names

# By the number of columns, those with EEG.
_EEG = {
    4: range(1, 2),  # Callibri
    7: range(1, 5),  # Muse 2016
    8: range(1, 5),  # Muse 2 and S, BrainBit with a dongle
    15: range(1, 5),  # Ganglion
    19: range(8),  # Unicorn
    24: range(1, 9),  # Cyton
    25: range(1, 5),  # Ganglion with Wi-Fi
    32: range(1, 17),  # Cyton with Daisy, and the synthetic board
    35: range(1, 33),  # FreeEEG32
}
_SHARED_WIDTH = 25  # also that of a Cyton with one more column
_RATES = np.array([125, 200, 250, 256, 500, 512, 1000, 1024, 1600, 2000])


def _first_column(table: Table) -> int | None:
    """Return the index of BrainFlow's first column, or `None` for another kind of table.

    pandas may have numbered the columns, and put the rows' numbers before them.
    """
    names = list(table.names)
    if names == numbered_names(len(names)):
        # OpenBCI's own text also ends in Unix time, but has another layout.
        if "openbci" in table.preamble.lower():
            return None
        counts_rows = np.all(np.diff(table.values[:, 0]) == 1) and len(names) - 1 in _EEG
        return int(counts_rows and not np.any(table.values[:, 1] % 1 > 0))
    first = int(not names[0])
    return first if names[first:] == list(map(str, range(len(names) - first))) else None


def clock_column(table: Table) -> int | None:
    """Return the column of Unix time, which is the last or the one before the markers."""
    width = len(table.names)
    if width < 3 or _first_column(table) is None:
        return None
    columns = ((each, table.values[:, each]) for each in (width - 2, width - 1))
    return next((each for each, own in columns if unix_unit(own[np.isfinite(own)])), None)


def marker_column(table: Table) -> int | None:
    last = len(table.names) - 1
    return last if clock_column(table) == last - 1 else None


def eeg_columns(table: Table) -> list[int] | None:
    """Return the columns of EEG, or `None` for an unknown board or another program's file."""
    first = _first_column(table) or 0
    columns = _EEG.get(len(table.names) - first) if marker_column(table) else None
    if columns is None:
        return None
    if len(table.names) - first == _SHARED_WIDTH and _are_alike(
        table.values[:, first + 1 :][:, :8]
    ):
        columns = range(1, 9)
    counter = table.values[:, first + (15 if columns.start == 0 else 0)]
    return None if np.any(counter % 1 > 0) else [first + each for each in columns]


def _are_alike(columns: Float[np.ndarray, "samples 8"]) -> bool:
    """Whether the last four columns vary as the first four do, which accelerations would not."""
    changes = np.mean(np.abs(np.diff(columns, axis=0)), axis=0)
    return bool(np.median(changes[4:]) > 0.1 * np.median(changes[:4]))


def nominal_rate(measured: float) -> float:
    """Return the board's rate that is near the measured one, if there is one.

    The two differ since samples are stamped as they arrive, and some are lost on the way.
    """
    nearest = _RATES[np.abs(_RATES - measured).argmin()]
    return float(nearest) if abs(measured / nearest - 1) < 0.03 else measured
