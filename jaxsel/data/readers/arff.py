"""Weka's ARFF tables."""

import re
from functools import partial

from jaxsel.base.checks import InputError
from jaxsel.data.readers.delimited import split_lines
from jaxsel.data.readers.grid import table_in
from jaxsel.data.tables.table import Table

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))""", re.IGNORECASE)


def parse_arff(text: str) -> Table:
    lines = ["" if line.lstrip().startswith("%") else line for line in text.split("\n")]
    starts = [index for index, line in enumerate(lines) if line.strip().lower() == "@data"]
    if not starts:
        raise InputError("this ARFF file has no @data line")
    n_above = starts[0] + 1
    names = ["".join(each.groups("")) for each in map(_ATTRIBUTE.match, lines[:n_above]) if each]
    if not names:
        raise InputError("this ARFF file has no @attribute line")
    for number, line in enumerate(lines[n_above:], start=n_above + 1):
        if line.lstrip().startswith("{"):
            raise InputError(f"line {number}: sparse ARFF is not read; save it in the dense form")
    body = [""] * n_above + lines[n_above:]
    quote = "'" if any("'" in line for line in body) else '"'
    return table_in(partial(split_lines, body, ",", quote), ".", names=names)
