"""Numbers as text, and tables as rows of text or as LaTeX."""

import textwrap
import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

NO_VALUE = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
# Keys of a table's `attrs`:
DIGITS = "digits"  # the digits of all its numbers, where its headings are the names of methods
IS_GROUPED = "is_grouped"  # whether its first column shows a repeated name only once
_WITH_THREE_DIGITS = "RMSE", "Cost per term", "Hypervolume", "Standard deviation"
# pandas' own escaping covers only the characters up to `^`.
_IN_LATEX = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    NO_VALUE: "--",
    MINUS: "$-$",
    "±": r"$\pm$",
}
# pdfLaTeX stops at the Greek letters that name EEG bands.
_IN_LATEX |= {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.upper()}"): f"$\\{name}$"
    for name in ("delta", "theta", "alpha", "mu", "sigma", "beta", "gamma")
}


class Scale(NamedTuple):
    """How scores are written: an accuracy in percent, and an R² as it is."""

    factor: int
    digits: int
    sign: str  # after a score
    points: str  # the unit of a difference

    def score(self, value: float) -> str:
        return f"{self.factor * value:z.{self.digits}f}{self.sign}"

    def signed(self, difference: float) -> str:
        return f"{self.factor * difference:+z.{self.digits}f}"

    def with_unit(self, difference: str) -> str:
        return f"{difference} {self.points}".rstrip()

    def heading(self, name: str, is_difference: bool = False) -> str:
        unit = self.points if is_difference else self.sign
        return f"{name} ({unit})" if unit else name


IN_PERCENT, AS_IT_IS = Scale(100, 1, "%", "points"), Scale(1, 2, "", "")


def p_text(pvalue: float) -> str:
    return "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def p_is(pvalue: float) -> str:
    """Return `p = 0.012` or `p < 0.001`, for a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def about(counts: pd.Series) -> str:
    """Return the mean count for a sentence, with "about" where the counts differ."""
    return f"about {counts.mean():.0f}" if counts.nunique() > 1 else f"{counts.mean():.0f}"


def intervals(lows: Iterable[float], highs: Iterable[float], scale: float = 100) -> list[Any]:
    """Return a cell for each interval, or None where it is undefined."""
    digits = 1 if scale == 100 else 2
    return [
        None if np.isnan(low) else f"[{scale * low:z.{digits}f}, {scale * high:z.{digits}f}]"
        for low, high in zip(lows, highs, strict=True)
    ]


def is_numeric(table: pd.DataFrame) -> list[bool]:
    return [
        pd.api.types.is_numeric_dtype(kind) or heading.endswith("95% interval")
        for heading, kind in table.dtypes.items()
    ]


def text_rows(table: pd.DataFrame) -> list[tuple[str, ...]]:
    digits = table.attrs.get(DIGITS)
    columns = [[_text(cell, heading, digits) for cell in cells] for heading, cells in table.items()]
    if table.attrs.get(IS_GROUPED):
        columns[0] = ["" if name == above else name for above, name in pairwise(["", *columns[0]])]
    return list(zip(*columns, strict=True))


def _text(cell: Any, heading: str, digits: int | None) -> str:
    if pd.isna(cell):
        return NO_VALUE
    if not isinstance(cell, float):
        return str(cell)
    if digits is not None:
        return f"{cell:z,.{digits}f}"
    if heading.endswith(("(%)", "(points)", "kept")):
        return f"{cell:z.1f}"
    if heading == "p" or heading.startswith("p,"):
        return p_text(cell)
    if heading == "Evaluations":
        return f"{cell:,.0f}"
    if heading == "Difference in cost":
        return f"{cell:z.4f}"
    return f"{cell:z.3f}" if heading in _WITH_THREE_DIGITS else f"{cell:z,.2f}"


def as_latex(table: pd.DataFrame, caption: str = "") -> str:
    """Return a `tabular` for the booktabs package, below its caption as a comment."""
    escapes = str.maketrans(_IN_LATEX)
    headings, *rows = (
        [" ".join(cell.split()).translate(escapes) for cell in row]
        for row in (table.columns, *text_rows(table))
    )
    alignments = "".join("r" if is_number else "l" for is_number in is_numeric(table))
    # pandas would cut a large table short.
    with pd.option_context("styler.render.max_elements", table.size + 1):
        cells = pd.DataFrame(rows, columns=headings).style.hide(axis="index")
        tabular = cells.to_latex(column_format=alignments, hrules=True)
    comment = "".join(f"% {line}\n" for line in textwrap.wrap(" ".join(caption.split()), 98))
    return comment + tabular
