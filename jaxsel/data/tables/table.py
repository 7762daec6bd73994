"""A table from any kind of file, which can say where a cell is wrong."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError, unknown
from jaxsel.data.tables.cells import is_missing
from jaxsel.data.tables.text import UNDECODABLE

LABEL_NAMES = ("label", "labels", "class", "y", "target", "condition")
SUBJECT_NAMES = ("subject", "subject_id", "participant", "participant_id")
GROUP_NAMES = ("run", "session", "group", "groups", "block")


def numbered_names(count: int) -> list[str]:
    """Return names for columns that have none."""
    return [f"column_{number}" for number in range(1, count + 1)]


def name_key(name: str) -> str:
    """Return the form in which names are compared, without their case and the joints of their
    words."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip()).casefold()


@dataclass(frozen=True, eq=False)
class Table:
    names: Sequence[str]
    values: Float[np.ndarray, "rows columns"]  # NaN where a cell is no number
    cells: Callable[[int], list[str]]  # a column as it was written
    lines: Int[np.ndarray, " rows"]
    has_header: bool
    unit: str = "line"
    preamble: str = ""  # what stands above the data
    notes: Sequence[str] = ()
    # A file's other variables with a value for each row, which are no features.
    beside: Mapping[str, np.ndarray] = field(default_factory=dict)
    # Where the last of several header rows names the columns: each name, by that of all rows.
    aliases: Mapping[str, str] = field(default_factory=dict)
    label: str | None = None  # the column of the labels, where the reader has found that
    # The channel and the band of each column, where the file's axes told them.
    units: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def find(self, name: str) -> int | None:
        exact = [index for index, each in enumerate(self.names) if each == name]
        key = name_key(name)
        found = exact or [index for index, each in enumerate(self.names) if name_key(each) == key]
        if not found and self.aliases.get(name, name) != name:
            return self.find(self.aliases[name])
        if len(found) > 1:
            raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both named {name!r}")
        return found[0] if found else None

    def column(self, name: str) -> int:
        found = self.find(name)
        if found is not None:
            return found
        self.check_names_are_decoded()
        lacks_header = "" if self.has_header else "; the table has no header"
        raise InputError(unknown("column", name, self.names) + lacks_header)

    def check_names_are_decoded(self) -> None:
        for index, name in enumerate(self.names):
            _check_decoded(name, f"the name of column {index + 1}")

    def place(self, row: int, column: int) -> str:
        return f"{self.unit} {self.lines[row]}, column {self.names[column]!r}"

    def numbers(
        self, columns: Sequence[int], allow_missing: bool = False, hint: str = ""
    ) -> Float[np.ndarray, "rows chosen"]:
        values = self.values[:, columns]
        is_bad = ~np.isfinite(values)
        for index in np.flatnonzero(is_bad.any(axis=0)).tolist():
            cells = self.cells(columns[index])
            for row in np.flatnonzero(is_bad[:, index]).tolist():
                place = self.place(row, columns[index])
                if not is_missing(cells[row]):
                    raise InputError(f"{place}: {cells[row]!r} is not a finite number; correct it")
                if not allow_missing:
                    more = f" (and {is_bad.sum() - 1} more)" if is_bad.sum() > 1 else ""
                    raise InputError(f"{place}: the value is missing{more}{hint}")
        return values

    def texts(self, column: int) -> list[str]:
        """Return a column's cells as names, in which `1.0` is `1`."""
        texts = []
        for row, (cell, value) in enumerate(
            zip(self.cells(column), self.values[:, column], strict=True)
        ):
            _check_decoded(cell, self.place(row, column))
            is_whole = math.isfinite(value) and value.is_integer() and not cell.isdecimal()
            texts.append(str(int(value)) if is_whole else cell)
        return as_names(texts)


def as_names(cells: Iterable[str]) -> list[str]:
    """Normalize cells as names. Of spellings that differ in case or spacing, the first is used."""
    spellings: dict[str, str] = {}
    texts = (" ".join(unicodedata.normalize("NFC", cell).split()) for cell in cells)
    return [spellings.setdefault(unicodedata.normalize("NFKC", t).casefold(), t) for t in texts]


def _check_decoded(text: str, place: str) -> None:
    if UNDECODABLE in text:
        raise InputError(
            f"{place} holds a character that could not be decoded; correct it, or check --encoding"
        )
