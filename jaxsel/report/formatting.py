"""A table's cells as text, and as LaTeX."""

import re
import textwrap
import unicodedata
from itertools import pairwise
from typing import Any

import pandas as pd

NO_VALUE, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
# Keys of a table's `attrs`. Where its headings are the names of methods, they cannot tell how
# many digits its numbers need. A grouped table shows a name in its first column only once.
DIGITS, IS_GROUPED = "digits", "is_grouped"
_WITH_THREE_DIGITS = "RMSE", "Cost per term", "Hypervolume", "Standard deviation"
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


def p_text(pvalue: float) -> str:
    return "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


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
    if re.match("p(,|$)", heading):
        return p_text(cell)
    if heading == "Evaluations":
        return f"{cell:,.0f}"
    if heading == "Difference in cost":
        return f"{cell:z.4f}"
    return f"{cell:z.3f}" if heading in _WITH_THREE_DIGITS else f"{cell:z,.2f}"


def as_latex(table: pd.DataFrame, caption: str = "") -> str:
    """Return a `tabular` for the booktabs package, below its caption as a comment."""
    head, *body = (
        " & ".join(" ".join(cell.split()).translate(str.maketrans(_IN_LATEX)) for cell in row)
        + r" \\"
        for row in (table.columns, *text_rows(table))
    )
    columns = "".join("lr"[each] for each in is_numeric(table))
    lines = rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body
    comment = (f"% {line}" for line in textwrap.wrap(" ".join(caption.split()), 98))
    return "\n".join([*comment, *lines, r"\bottomrule", r"\end{tabular}", ""])


def p_is(pvalue: float) -> str:
    return f"p {'' if pvalue < 0.001 else '= '}{p_text(pvalue)}"
