"""A file of true labels: one vector, a label per line, or a table's column of them."""

import re
from pathlib import Path

from jaxsel.base.checks import InputError
from jaxsel.data.readers import variables
from jaxsel.data.readers.archives import unpacked_text
from jaxsel.data.readers.delimited import split_lines
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.vectors import label_vector
from jaxsel.data.signals.recording import code_of
from jaxsel.data.tables.cells import to_number
from jaxsel.data.tables.table import LABEL_NAMES, as_names, name_key

_NO_ROW = re.compile(r"\s*(#|%|```|\"?sep=)")


def read_labels(path: Path, options: Input) -> list[str]:
    if path.suffix.lower() in variables.SUFFIXES:
        vector = label_vector(variables.read_variables(path), None)
        if vector is None:
            raise InputError("no variable holds labels; save them as one vector")
        return vector.tolist()
    lines = unpacked_text(path, options.encoding)[0].text.strip("\n\x1a").split("\n")
    lines = ["" if _NO_ROW.match(line) else line for line in lines]
    if len(filled := list(filter(str.strip, lines))) == 1:
        lines = re.split(r"[\s,;]+", filled[0])
    separator = max("\t;,", key="".join(lines).count)
    rows = {
        number: [cell.strip() for cell in cells]
        for number, cells in split_lines(lines, separator)
        if "".join(cells).strip()
    }
    if not (cells := _column(rows)):
        raise InputError("it holds no labels")
    return as_names(code_of(to_number(cell, ".")) or cell for cell in cells)


def _column(rows: dict[int, list[str]]) -> list[str]:
    """Return the column of labels: the one below a usual heading, or the only one beside any count
    of the rows."""
    for place, cells in enumerate(list(rows.values())[:20]):
        for column in (index for index, cell in enumerate(cells) if name_key(cell) in LABEL_NAMES):
            below = [
                own[column] if column < len(own) else "" for own in list(rows.values())[place + 1 :]
            ]
            if cells[column] not in below:  # `target` may be a class.
                return below
    filled = {number: list(filter(None, cells)) for number, cells in rows.items()}
    counts = [cells[0] for cells in filled.values() if len(cells) == 2]
    if len(counts) >= max(len(rows) - 1, 2) and counts in (
        [str(first + index) for index in range(len(counts))] for first in (0, 1)
    ):
        return [cells[1] for cells in filled.values() if len(cells) == 2]
    if wide := [number for number, cells in filled.items() if len(cells) > 1]:
        raise InputError(
            f"line {wide[0]} has several cells; head the column of labels with `label`"
        )
    return [cells[0] for cells in filled.values()]
