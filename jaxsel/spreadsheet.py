"""CSV in which users' text stays text."""

from typing import Any

import pandas as pd


def as_csv(table: pd.DataFrame) -> str:
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name like `=1+1` as a formula. `-1` is only a number."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and not (cell[0] == "-" and cell[1:].isdecimal()) else cell
