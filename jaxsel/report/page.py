"""Read an output folder, and show it as one page that needs no other file and no script."""

import base64
import html
import json
import os
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError
from jaxsel.base.paths import user_path
from jaxsel.report.answer import montage_answer, selection_answer
from jaxsel.report.brain import artifact_warnings
from jaxsel.report.citations import citations
from jaxsel.report.contents import LEAD, Exhibit, contents
from jaxsel.report.formatting import NO_VALUE, is_numeric, text_rows
from jaxsel.report.results import ResultTables, with_methods
from jaxsel.report.style import saved
from jaxsel.report.withheld import withheld_sentences
from jaxsel.results.folder import REPORT, check_report, read_record, write_folder
from jaxsel.results.tables_in import COLUMNS, for_a_target, read_table
from jaxsel.results.unfinished import read_unfinished
from jaxsel.stats import Undefined

_MOST_ROWS = 2000
_MOST_OPEN_NOTES = 8
_FRAME_PIXELS = 900
_WIDE_INCHES = 6  # On a phone, a wider figure scrolls so that its text stays legible.
_SHOWN_ELSEWHERE = (
    "notes",
    "caveats",
    "withheld",
    "n_independent",
    "computed_on",
    "positions",
    "optimizer_kinds",
    "avoids_artifacts",
)
_DASH = f"A {NO_VALUE} marks what these results leave undefined: too few values, or no spread."


class Results(ResultTables):
    """An output folder, as `jaxsel.report.load` reads it. A notebook shows it as the report.

    Attributes:
        command: `select`, `sweep` or `electrodes`.
        settings: Those of `settings.json`.
        tables: By the names of their files, without `.csv`. Those of a selection gain `method`.
        n_missing: The runs that an unfinished sweep still lacks.

    Examples:
        >>> import jaxsel
        >>> results = jaxsel.report.load("out")
        >>> results.command, results.n_missing, results.settings["study"]["max_features"]
        ('sweep', 0, 2)
    """

    def _repr_html_(self) -> str:
        # In a frame, so that its styles and the notebook's stay apart.
        style = f"width: 100%; height: {_FRAME_PIXELS}px; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(page(self))}"></iframe>'


def load(folder: str | os.PathLike[str]) -> Results:
    """Read what `select`, `sweep` or `electrodes` wrote, or what a sweep has finished so far.

    Args:
        folder: The output folder.

    Examples:
        >>> import jaxsel
        >>> results = jaxsel.report.load("out")
        >>> results.tables["results"].method.unique().tolist()
        ['lade', 'k-best', 'none']
    """
    path = user_path(folder)
    record = read_record(path)
    command = record.get("command", "select")
    if command not in COLUMNS:
        raise InputError(f"{path}: it holds exported figures and tables, not results")
    if unfinished := read_unfinished(path):
        return results_of(command, *unfinished)
    has_target = bool(record["settings"].get("target"))
    tables = {
        name: read_table(path / f"{name}.csv", for_a_target(kinds) if has_target else kinds)
        for name, kinds in COLUMNS[command].items()
        if f"{name}.csv" in record.get("files", ["results.csv"])
        and (name == "results" or (path / f"{name}.csv").exists())
    }
    environment = {key: record.get(key) for key in ("device", "versions")}
    return results_of(command, {"computed_on": [environment], **record["settings"]}, tables)


def results_of(
    command: str,
    settings: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    n_missing: int = 0,
) -> Results:
    """Return what `load` would, from tables that are still in memory."""
    return Results(command, settings, with_methods(command, tables), n_missing)


def page(results: ResultTables) -> str:
    """Return the text of `report.html`."""
    source = (files("jaxsel.report") / "page.html").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    answer = montage_answer if results.command == "electrodes" else selection_answer
    settings = {key: each for key, each in results.settings.items() if key not in _SHOWN_ELSEWHERE}
    sections = {
        heading: [block for exhibit in exhibits if (block := _block(exhibit, results))]
        for heading, exhibits in contents(results).items()
    }
    notes = [note for note in results.settings.get("notes", []) if note not in results.caveats]
    remarks = [note for note in notes if not note.startswith("Warning")]
    return template.render(
        command=results.command,
        warnings=_warnings(results),
        answer=answer(results) if "results" in results.tables else [],
        notes=notes,
        # Each of many data sets may bring its own, and they would bury the tables.
        folded_notes=remarks if len(remarks) > _MOST_OPEN_NOTES else [],
        lead=sections.pop(LEAD, []),
        sections={heading: blocks for heading, blocks in sections.items() if blocks},
        settings=list(_flat(settings)),
        environments=results.settings.get("computed_on", []),
        citations=citations(results),
    )


def write_report(folder: Path, results: ResultTables | None = None) -> Path:
    check_report(folder)
    content = page(results or load(folder)).encode(errors="replace")
    with replacing(folder / REPORT) as temporary:
        temporary.write_bytes(content)
    return folder / REPORT


def write_results(
    folder: Path,
    command: str,
    settings: Mapping[str, Any],
    files: Mapping[str, str | bytes],
    models: Mapping[Path, bytes],
) -> None:
    """Write a command's tables and models and their report, or leave the folder as it is."""
    check_report(folder)
    # The report is drawn from a draft of the tables, as `jaxsel report` would read them.
    with TemporaryDirectory() as draft:
        try:
            write_folder(Path(draft), command, settings, files, {})
        except OSError as error:
            raise OSError(error.errno, f"{error.strerror}, in {draft}", str(folder)) from error
        try:
            report = page(load(draft)).encode(errors="replace")
        except BaseException as error:
            if not isinstance(error, OSError):  # A failed drawing must not lose the search.
                write_folder(folder, command, settings, files, models)
            raise
    write_folder(folder, command, settings, files, models, report)


def _warnings(results: ResultTables) -> list[str]:
    found = results.caveats + withheld_sentences(results)
    if results.n_missing:
        found.append(
            f"This sweep is unfinished: {results.n_missing:,} runs are missing, so what follows "
            "will change. The command that began it goes on from here."
        )
    if "failures" in results.tables:
        found.append("Some runs failed, and are left out of everything below.")
    if "results" not in results.tables:
        if not results.settings.get("withheld"):
            found.append("No run has a result.")
    elif n_unconverged := int(results.runs.filter(["n_unconverged"]).to_numpy().sum()):
        found.append(f"{n_unconverged:,} classifier fits reached the iteration limit or diverged.")
    return found + artifact_warnings(results)


def _block(exhibit: Exhibit, results: ResultTables) -> dict[str, Any] | None:
    """Return what the template needs of an exhibit, or None if the page leaves it out."""
    try:
        if not exhibit.is_on_page(results):
            return None
        made = exhibit.make(results)
    except Undefined:
        return None
    if isinstance(made, str):
        return {"text": made}
    if isinstance(made, Figure):
        return _figure_block(exhibit, made)
    if "Method" in made and "method" in results.runs and len(results.methods) == 1:
        made = made.drop(columns="Method")
    return _table_block(exhibit, made)


def _figure_block(exhibit: Exhibit, figure: Figure) -> dict[str, Any]:
    return {
        "image": base64.b64encode(saved(figure, "svg")).decode(),
        "name": exhibit.title,
        "caption": exhibit.caption,
        "is_wide": figure.get_figwidth() > _WIDE_INCHES,
    }


def _table_block(exhibit: Exhibit, table: pd.DataFrame) -> dict[str, Any]:
    rows = text_rows(table[:_MOST_ROWS])
    notes = [exhibit.caption] if exhibit.caption else []
    if len(rows) < len(table):
        notes.append(
            f"These are the first {len(rows):,} of {len(table):,} rows; an export has all."
        )
    if table.isna().any(axis=None):
        notes.append(_DASH)
    block = {
        "table": {"headings": table.columns, "rows": rows, "is_numeric": is_numeric(table)},
        "caption": " ".join(notes),
    }
    if exhibit.is_folded or len(table) > exhibit.most_open_rows:
        length = f" ({len(table):,} rows)" if len(table) > 1 else ""
        block["summary"] = f"Table: {exhibit.title}{length}"
    return block


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each setting's dotted name and its value as text."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            text = (
                value
                if isinstance(value, str)
                else json.dumps(value, ensure_ascii=False, default=repr)
            )
            yield f"{prefix}{key}", text
