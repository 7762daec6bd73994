"""The command `jaxsel report`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def report(
    folder: Annotated[
        Path, typer.Argument(help="The results of `select`, `electrodes` or `sweep`.")
    ],
    export: Annotated[
        Path | None,
        Option(
            help="Write the figures, and the tables as CSV and LaTeX, here instead.",
            metavar="FOLDER",
        ),
    ] = None,
    kind: Annotated[
        str,
        Option("--format", help="The format of exported figures: pdf, svg or png.", metavar="NAME"),
    ] = "pdf",
) -> None:
    """Build report.html again, also from a sweep that has not ended."""
    import jaxsel.report
    from jaxsel.report.page import write_report

    results = jaxsel.report.load(folder)
    if export is None:
        typer.echo(f"Wrote {write_report(folder, results)}")
    else:
        typer.echo(f"Wrote {len(jaxsel.report.export(results, export, kind))} files in {export}")
    if results.n_missing:
        typer.echo(f"The sweep is unfinished: {results.n_missing:,} runs are missing.")
