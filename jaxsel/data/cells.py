"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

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
    """NaN for anything else."""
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


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most of the cells need. `1.234` alone is a fraction, but `1,234` is unclear."""
    needs = dict.fromkeys(DECIMAL_MARKS, 0)
    unclear = None
    for cell in cells:
        fitting = [mark for mark in DECIMAL_MARKS if not math.isnan(to_number(cell, mark))]
        if len(fitting) == 1:
            needs[fitting[0]] += 1
        elif fitting and "," in cell:
            unclear = cell
    if unclear and not any(needs.values()):
        raise ValueError(
            f"the comma in {unclear!r} may mark decimals or thousands: give --decimal with "
            "',' or '.'"
        )
    return max(needs, key=needs.__getitem__)
