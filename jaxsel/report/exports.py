"""A report's figures and tables as files for a paper."""

import os
from contextlib import suppress
from pathlib import Path

import pandas as pd

from jaxsel.base.checks import look_up
from jaxsel.base.paths import user_path
from jaxsel.base.spreadsheet import as_csv
from jaxsel.report.contents import contents
from jaxsel.report.formatting import as_latex
from jaxsel.report.results import ResultTables
from jaxsel.report.style import saved
from jaxsel.results.folder import check_folder, write_folder
from jaxsel.stats import Undefined

_KINDS = dict.fromkeys(("pdf", "svg", "png"))


def export(results: ResultTables, folder: str | os.PathLike[str], kind: str = "pdf") -> list[Path]:
    """Write each figure as a file, and each table as CSV and LaTeX, and return their paths.

    Args:
        results: What `jaxsel.report.load` returned.
        folder: Where to write them. An earlier export there is replaced.
        kind: The figures' format: `"pdf"`, `"svg"` or `"png"`.

    Examples:
        >>> import jaxsel
        >>> results = jaxsel.report.load("out")
        >>> paths = jaxsel.report.export(results, "paper", kind="svg")
        >>> sorted(path.name for path in paths if path.stem == "ranks")
        ['ranks.csv', 'ranks.svg', 'ranks.tex']
    """
    look_up("kind of figure", kind, _KINDS)
    path = user_path(folder)
    check_folder(path, "report", ())
    files: dict[str, str | bytes] = {}
    for exhibits in contents(results).values():
        for exhibit in exhibits:
            with suppress(Undefined):
                made = exhibit.make(results)
                if isinstance(made, pd.DataFrame):
                    files[f"{exhibit.name}.csv"] = as_csv(made)
                    if exhibit.is_typeset:
                        files[f"{exhibit.name}.tex"] = as_latex(made, exhibit.caption)
                elif not isinstance(made, str):
                    files[f"{exhibit.name}.{kind}"] = saved(made, kind)
    check_folder(path, "report", files)
    write_folder(path, "report", results.settings, files, {})
    return [path / name for name in files]
