"""A header of several rows, as pandas writes columns with levels and a spreadsheet merged cells."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

from jaxsel.data.readers.grid import Row, sample_of, table_in
from jaxsel.data.tables.cells import is_missing, is_number
from jaxsel.data.tables.columns import kind_by_name
from jaxsel.data.tables.table import LABEL_NAMES, Table, name_key

_MOST_LEVELS = 4
_TYPICAL_ROWS = 5
_UNIT = re.compile(
    r"[(\[].*[)\]]|[munµμk]?(V|Hz|s)(\^?2|²)?(/Hz)?|dB(/Hz)?|%|a\.?u\.?|sec|bits?|units?|n/a|-"
)
# What pandas puts into the empty cells of a header that it has read.
_UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")


def table_under_header(
    rows: Callable[[], Iterator[Row]], decimal: str | None, unit: str = "line"
) -> Table:
    """Return the table, with names joined from several rows where one does not tell them apart."""
    header = _header_rows(sample_of(rows()))
    if len(header) < 2:
        return table_in(rows, decimal, unit)
    width = max(len(cells) for _, cells in header)
    levels = [_cleaned(cells, width) for _, cells in header]
    if not any(levels[-1][width // 2 :]):
        # pandas names the index in a row of its own, and the levels in the index's place.
        *levels, of_index = levels
        n_index = max(place + 1 for place, name in enumerate(["x", *of_index[1:]]) if name)
        levels = [[""] * n_index + each[n_index:] for each in levels]
        levels[-1][:n_index] = of_index[:n_index]
    levels = [each for each in levels if not _holds_units(each)]
    if not levels:
        return table_in(rows, decimal, unit)
    joined = ["_".join(filter(None, parts)) for parts in zip(*_spread(levels), strict=True)]
    single = next((each for each in reversed(levels) if _names_all(each, joined)), None)
    names = [own or whole for own, whole in zip(single or joined, joined, strict=True)]
    if not _are_distinct(names):
        return table_in(rows, decimal, unit)
    last = header[-1][0]
    table = table_in(lambda: (row for row in rows() if row[0] > last), decimal, unit, names)
    above = (" ".join(cells) for line, cells in sample_of(rows()) if line <= last)
    aliases = dict(zip(joined, names, strict=True)) if single else {}
    return dataclasses.replace(table, preamble="\n".join(above), aliases=aliases)


def _header_rows(sample: Sequence[Row]) -> list[Row]:
    """Return the rows between any title and the data."""
    typical = [cells for _, cells in sample[len(sample) // 2 :]][-_TYPICAL_ROWS:]
    columns = list(zip_longest(*typical, fillvalue=""))
    numeric = [place for place, cells in enumerate(columns) if any(map(is_number, cells))]
    first = next((n for n, (_, cells) in enumerate(sample) if _is_data(cells, numeric)), 0)
    if not first:
        return []
    width = len(columns)
    if first + 2 < len(sample) and _is_level(sample[first - 1][1], sample[first][1]):
        first += 1
        if not any(cell.strip() for cell in sample[first][1][width // 2 :]):
            first += 1  # pandas names the index in a row of its own.
    header: list[Row] = []
    for line, cells in reversed(sample[:first]):
        is_comment = cells[0].lstrip().startswith(("#", "%"))
        n_filled = sum(bool(cell.strip()) for cell in cells)
        is_title = bool(header) and 2 * n_filled < width and all(map(str.strip, cells[:n_filled]))
        if is_comment or is_title or (header and len(cells) < width / 2):
            break
        header.insert(0, (line, cells))
    return header if len(header) <= _MOST_LEVELS + 1 else header[-_MOST_LEVELS:]


def _is_data(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row has numbers where the later rows have. A title's few do not count."""
    given = [cells[place] for place in numeric if place < len(cells)]
    n_given = sum(not is_missing(cell) for cell in given)
    return 2 * sum(map(is_number, given)) >= max(n_given, min(len(numeric), 6), 1)


def _is_level(above: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether numbers name the columns, as frequencies do under each channel: the names above them
    repeat or span several columns, and each of those has the same numbers."""
    under: dict[str, list[str]] = {}
    for name, cell in zip(_filled_in(above), cells, strict=False):
        if is_number(cell):
            under.setdefault(name, []).append(cell.strip())
    series = [tuple(own) for own in under.values() if len(own) > 1]
    return len(series) > 1 and len(set(series)) == 1 and _are_distinct(series[0])


def _cleaned(cells: Sequence[str], width: int) -> list[str]:
    names = [_UNNAMED.sub("", " ".join(cell.split())) for cell in cells]
    return names + [""] * (width - len(names))


def _holds_units(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in given) > len(given)


def _filled_in(cells: Sequence[str]) -> list[str]:
    """Return the cells with each empty one replaced by the one before it."""
    filled = [""]
    for cell in cells:
        filled.append(cell.strip() or filled[-1])
    return filled[1:]


def _spread(levels: Sequence[list[str]]) -> list[list[str]]:
    """Fill in the empty cells under merged ones.

    A merged cell stands for the empty ones after it, as far as the cells above it reach. It does
    not reach a column such as `label`, whose own name says what it is.
    """
    spread = [list(each) for each in levels]
    for column in range(1, len(levels[0])):
        lowest = levels[-1][column]
        if not lowest or _has_a_role(lowest) or _has_a_role(levels[-1][column - 1] or "x"):
            continue
        for level, cells in zip(spread[:-1], levels, strict=False):
            if cells[column]:
                break
            level[column] = level[column - 1]
    for column, lowest in enumerate(levels[-1]):
        if lowest and _has_a_role(lowest) and levels[-1].count(lowest) == 1:
            for level in spread[:-1]:
                level[column] = ""
    return spread


def _has_a_role(name: str) -> bool:
    return name_key(name) in LABEL_NAMES or (not is_number(name) and bool(kind_by_name(name)))


def _names_all(level: Sequence[str], joined: Sequence[str]) -> bool:
    """Whether this row alone names most columns, and none twice."""
    return 2 * sum(map(bool, level)) > sum(map(bool, joined)) and _are_distinct(level)


def _are_distinct(names: Sequence[str]) -> bool:
    given = [name for name in names if name]
    return len(set(given)) == len(given)
