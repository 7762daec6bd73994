"""Numbers as people and spreadsheets write them."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from jaxsel.base.checks import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "."}
_PLAIN = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
DECIMAL_MARKS = tuple(_GROUPED)


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def to_number(cell: str, decimal: str) -> float:
    """Return the number in a cell with this decimal mark, or NaN for anything else."""
    text = _SPACED_THOUSANDS.sub("", cell.strip().translate(_PLAIN))
    other = "," if decimal == "." else "."
    if other in text and not _GROUPED[decimal].fullmatch(text):
        return math.nan
    try:
        return math.nan if "_" in text else float(text.replace(other, "").replace(decimal, "."))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return any(not math.isnan(to_number(cell, mark)) for mark in DECIMAL_MARKS)


def decimal_marks(columns: Sequence[Sequence[str]], given: str | None) -> list[str]:
    """Return each column's mark: the one that most of its cells need, or else that of the table.

    `1.234` alone is a fraction, but `1,234` is unclear unless other columns need decimal commas.
    """
    needs = [Counter(filter(None, map(_needed_mark, cells))) for cells in columns]
    usual = given or max(DECIMAL_MARKS, key=lambda mark: sum(each[mark] for each in needs))
    marks = []
    for cells, needed in zip(columns, needs, strict=True):
        unclear = next((cell for cell in cells if "," in cell and is_number(cell)), None)
        if unclear and not needed and not given and usual == ".":
            raise InputError(
                f"the comma in {unclear!r} may mark decimals or thousands: give --decimal with "
                "',' or '.'"
            )
        others = needed.total() - needed[usual]
        marks.append(max(needed, key=needed.__getitem__) if others > needed[usual] else usual)
    return marks


def _needed_mark(cell: str) -> str | None:
    fitting = [mark for mark in DECIMAL_MARKS if not math.isnan(to_number(cell, mark))]
    return fitting[0] if len(fitting) == 1 else None
