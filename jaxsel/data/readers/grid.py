"""Find the table in rows of cells: below any title, with or without a header."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.tables.cells import decimal_marks, is_missing, is_number, to_number
from jaxsel.data.tables.table import LABEL_NAMES, Table, name_key, numbered_names

# A row's place in the file, and its cells.
Row: TypeAlias = tuple[int, list[str]]

MAX_CELLS = 200_000_000
# A spreadsheet's errors start like comments.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|NAME\?|[A-Z/0]+!))")
_SWAP_MARKS = str.maketrans(",.", ".,")
_SAMPLED_ROWS = 200
_SAMPLED_CELLS = 20_000
_FEWEST_SAMPLED_ROWS = 12


def sample_of(rows: Iterator[Row]) -> list[Row]:
    """Return the first rows that hold anything."""
    sample = []
    n_cells = 0
    for row in itertools.islice(filter(_is_filled, rows), _SAMPLED_ROWS):
        sample.append(row)
        n_cells += len(row[1])
        if n_cells > _SAMPLED_CELLS and len(sample) >= _FEWEST_SAMPLED_ROWS:
            break
    return sample


def table_in(
    rows: Callable[[], Iterator[Row]],
    decimal: str | None,
    unit: str = "line",
    names: Sequence[str] | None = None,
) -> Table:
    """Build a table from rows of cells.

    `rows` can be read again, so that only numbers are held. With `names`, all rows are data.
    """
    sample = sample_of(rows())
    if not sample:
        raise InputError("the file holds no table")
    typical = [cells for _, cells in sample[len(sample) // 2 :]]
    width = len(names or ()) or Counter(map(len, typical)).most_common(1)[0][0]
    numeric = [
        column
        for column in range(width)
        if _mostly_numbers([cells[column] for cells in typical if column < len(cells)])
    ]
    header, n_above = (list(names), 0) if names else _find_header(sample, numeric, width)
    width = max(width, len(header or ()))
    sampled = itertools.zip_longest(
        [""] * width, *(cells for _, cells in sample[n_above:]), fillvalue=""
    )
    marks = decimal_marks(list(sampled)[:width], decimal)

    def body() -> Iterator[Row]:
        for line, cells in itertools.islice(filter(_is_filled, rows()), n_above, None):
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{unit} {line} has {len(cells)} cells, but the table has {width}; "
                    "quote any cell that holds the separator"
                )
            yield line, cells[:width] + [""] * (width - len(cells))

    lines = []
    values = []
    is_used = np.array([bool(name.strip()) for name in header] if header else [False] * width)
    is_used = np.pad(is_used, (0, width - len(is_used)))
    others = sorted(set(range(width)) - set(numeric))
    for line, cells in body():
        lines.append(line)
        values.append(_numbers(cells, others, marks))
        for column in others:
            is_used[column] |= bool(cells[column].strip())
        if len(lines) * width > MAX_CELLS:
            raise InputError(
                f"the table has more than {MAX_CELLS:,} cells, which is the limit; split it"
            )
    if not lines:
        raise InputError("the table has a header, but no rows")
    is_used[numeric] = True
    used = np.flatnonzero(is_used)
    header = header and header + [""] * (width - len(header))
    return Table(
        names=[header[column].strip() for column in used] if header else numbered_names(len(used)),
        values=np.array(values)[:, used],
        cells=lambda index: [cells[used[index]].strip() for _, cells in body()],
        lines=np.array(lines),
        has_header=bool(header),
        unit=unit,
        preamble="\n".join(" ".join(cells) for _, cells in sample[:n_above]),
    )


def _is_filled(row: Row) -> bool:
    return any(cell.strip() for cell in row[1])


def _mostly_numbers(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, given)) > len(given)


def _find_header(
    sample: Sequence[Row], numeric: Sequence[int], width: int
) -> tuple[list[str] | None, int]:
    """Return the header, if there is one, and the number of rows above the data."""
    rows = [cells for _, cells in sample]

    def is_data(cells: list[str]) -> bool:
        in_numeric = [cells[column] for column in numeric if column < len(cells)]
        is_comment = _COMMENT.match(cells[0])
        is_short = 2 * sum(bool(cell.strip()) for cell in cells) < min(len(numeric), 6)
        return not is_comment and not is_short and _mostly_numbers(in_numeric)

    n_above = next((index for index, cells in enumerate(rows) if is_data(cells)), None)
    if n_above is None:
        raise InputError("the file holds no rows of numbers")
    if _names_columns_by_number(rows[n_above], rows[n_above + 1 :]):
        return rows[n_above], n_above + 1
    # A title fills few cells, and a row of units repeats itself.
    distinct = [len({cell.strip() for cell in cells} - {""}) for cells in rows[:n_above]]
    if 2 * max(distinct, default=0) <= len(numeric):
        return None, n_above
    header = rows[max(range(n_above), key=lambda index: (distinct[index], index))]
    header = [header[0].lstrip("#% "), *header[1:]]
    # R gives no name to a first column of row names.
    has_row_names = len(header) == width - 1 and bool(rows[-1][-1].strip())
    return (["", *header] if has_row_names else header), n_above


def _names_columns_by_number(cells: list[str], below: Sequence[list[str]]) -> bool:
    """Whether a row of numbers is a header, such as pandas's `0,1,2,3` or `8,10,12,label`."""
    names = [cell.strip() for cell in cells if cell.strip()]
    later = {name_key(cell) for row in below for cell in row}
    counts_up = len(names) > 3 and names == [str(number) for number in range(len(names))]
    return counts_up or any(key in LABEL_NAMES and key not in later for key in map(name_key, names))


def _numbers(
    cells: list[str], others: Sequence[int], marks: Sequence[str]
) -> Float[np.ndarray, " columns"]:
    """Convert a row's cells to numbers, with NaN for any other cell.

    Most rows convert at once, when the columns that hold text are set aside.
    """
    plain = list(cells)
    if "," in marks:
        pairs = zip(cells, marks, strict=True)
        plain = [cell.translate(_SWAP_MARKS) if mark == "," else cell for cell, mark in pairs]
    for column in others:
        plain[column] = repr(to_number(cells[column], marks[column]))
    with suppress(ValueError):
        if "_" not in "".join(plain):
            return np.array(plain, dtype=float)
    return np.array(list(map(to_number, cells, marks)))
