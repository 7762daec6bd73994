"""Tables in text, with any usual separator."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.data.readers.grid import Row, sample_of, table_in
from jaxsel.data.readers.header_rows import table_under_header
from jaxsel.data.tables.cells import is_number
from jaxsel.data.tables.table import Table
from jaxsel.data.tables.text import NOT_TEXT

_SEPARATORS = "\t", ";", "|", ",", " "
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # as Excel reads it
_END_OF_FILE = "\x1a"
_MOST_TITLES = 20  # lines above a header


def parse_delimited(text: str, decimal: str | None = None) -> Table:
    if "\0" in text:
        raise InputError(NOT_TEXT)
    lines = text.rstrip(_END_OF_FILE).split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        separator = declared[1]
        lines[0] = ""
    else:
        separator = max(_SEPARATORS, key=partial(_plausibility, lines))
    return table_under_header(partial(split_lines, lines, separator), decimal)


def parse_headed(text: str, is_heading: Callable[[str], bool]) -> Table:
    """Parse a table that names its columns in the first line with a known heading, or else in its
    first line. It may have no numbers, and no rows."""
    lines = [
        "" if line.startswith("```") else line for line in text.rstrip(_END_OF_FILE).split("\n")
    ]
    filled = [number for number, line in enumerate(lines) if line.strip()]
    if "\0" in text:
        raise InputError(NOT_TEXT)
    if not filled:
        raise InputError("the file holds no table")
    cells = {number: re.split(r"[\t;|,]", lines[number]) for number in filled[:_MOST_TITLES]}
    known = (n for n, row in cells.items() if any(is_heading(cell.strip(' "')) for cell in row))
    first = next(known, filled[0])
    separator = next(each for each in _SEPARATORS if each in lines[first] or each == " ")
    (_, names), *rows = islice(split_lines([""] * first + lines[first:], separator), first, None)
    if not sample_of(iter(rows)):
        return Table(names, np.zeros((0, len(names))), lambda _: [], np.zeros(0, int), True)
    return table_in(partial(iter, rows), None if separator == ";" else _mark(rows), names=names)


def _mark(rows: Sequence[Row]) -> str | None:
    """Return the point as the decimal mark if any cell has one.

    Three decimals are usual in such tables, and do not mean thousands.
    """
    return (
        "." if any(re.fullmatch(r"-?\d*\.\d+", cell) for _, own in rows for cell in own) else None
    )


def split_lines(lines: Sequence[str], separator: str, quote: str = '"') -> Iterator[Row]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, quotechar=quote, skipinitialspace=True
    )
    first = 1
    try:
        for cells in reader:
            # An open quote swallows the rows after it, which would be lost without a word.
            if reader.line_num - first > 1 and any(separator in c and "\n" in c for c in cells):
                raise csv.Error("a quotation mark is not closed")
            yield first, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first}: {error}") from None


def _plausibility(lines: Sequence[str], separator: str) -> float:
    """Score a separator: the share of rows of the usual width, times the share of cells that are
    numbers.

    Decimal commas split well at commas too, but never better than at the true separator.
    """
    try:
        sample = [cells for _, cells in sample_of(split_lines(lines[:1000], separator))]
    except ValueError:
        return 0.01 if separator in "".join(lines[:20]) else 0
    typical = sample[len(sample) // 2 :]
    width, count = (Counter(map(len, typical)).most_common(1) or [(0, 0)])[0]
    if width < 2:
        return 0.001 if separator == "\t" else 0
    cells = [cell for row in typical[:20] for cell in row[:100] if cell.strip()]
    others = [each for each in _SEPARATORS[:3] if each != separator]
    n_mixed = sum(any(each in cell.strip() for each in others) for cell in cells)
    score = count / len(typical) * sum(map(is_number, cells)) / max(len(cells), 1)
    # Another separator in every row is more likely the true one.
    return score / 10 if n_mixed >= len(typical[:20]) else score
