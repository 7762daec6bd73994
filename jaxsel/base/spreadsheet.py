"""Write CSV files in which a spreadsheet takes no user's text for a formula."""

import re
from typing import Any

import pandas as pd

# A spreadsheet would run a name like `=1+1` as a formula. `-1` is only a number. A name that
# already has a quote gets one more, so that reading it back is never in doubt.
_FORMULA = re.compile(r"(?!-\d+\Z)'*\s*[=+\-@]")


def as_csv(table: pd.DataFrame) -> str:
    safe = table.apply(_as_texts).rename(columns=_as_text)
    return safe.to_csv(index=False, lineterminator="\r\n")


def original_text(cell: Any) -> Any:
    """Remove the quote that `as_csv` put in front of a cell, if it did."""
    is_escaped = isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell[1:])
    return cell[1:] if is_escaped else cell


def _as_texts(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "biuf":
        return cells
    formulas = [cell for cell in cells.unique() if isinstance(cell, str) and _FORMULA.match(cell)]
    return cells.map(_as_text) if formulas else cells


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
