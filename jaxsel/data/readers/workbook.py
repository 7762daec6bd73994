"""A table in an xlsx workbook."""

import warnings
from pathlib import Path

import openpyxl

from jaxsel.base.checks import InputError, listed, look_up, naming_damage
from jaxsel.data.readers.archives import check_unpacked_size
from jaxsel.data.readers.grid import Row
from jaxsel.data.readers.header_rows import table_under_header
from jaxsel.data.readers.options import Input
from jaxsel.data.tables.table import Table

_MAX_UNPACKED_BYTES = 500_000_000


def read_workbook(path: Path, options: Input) -> Table:
    check_unpacked_size(path, _MAX_UNPACKED_BYTES)
    sheets = _sheets(path)
    if options.sheet is not None:
        rows = look_up("sheet", options.sheet, sheets)
    else:
        filled = {name: rows for name, rows in sheets.items() if _holds_numbers(rows)}
        if len(filled) > 1:
            raise InputError(f"several sheets hold numbers ({listed(filled)}): choose with --sheet")
        rows = next(iter(filled.values()), [])
    width = max((len(cells) for _, cells in rows), default=0)
    padded = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    return table_under_header(lambda: iter(padded), options.decimal, unit="row")


def _sheets(path: Path) -> dict[str, list[Row]]:
    damage = naming_damage("workbook is damaged or of another kind", "save it again as xlsx")
    with path.open("rb") as file, damage, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state them wrongly.
            rows = enumerate(sheet.iter_rows(values_only=True), start=1)
            sheets[sheet.title] = [(number, _texts(row)) for number, row in rows]
        return sheets


def _texts(row: tuple[object, ...]) -> list[str]:
    texts = ["" if cell is None else str(cell) for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    # A fourth decimal keeps a true number from passing for thousands among decimal commas.
    return [
        f"{text}0" if isinstance(cell, float) and text[-4:-3] == "." and "e" not in text else text
        for text, cell in zip(texts, row, strict=False)
    ]


def _holds_numbers(rows: list[Row]) -> bool:
    return sum(any(cell[-1:].isdecimal() for cell in cells) for _, cells in rows[:50]) > 3
