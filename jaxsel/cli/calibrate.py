"""The command `jaxsel calibrate`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsel.base.checks import located, no_effect
from jaxsel.cli.options import Decimal, Encoding, Events, Label, Sheet
from jaxsel.cli.predict import request_for
from jaxsel.cli.runtime import enable_compilation_cache
from jaxsel.selection.declarations import TABLES


def calibrate(
    model: Annotated[Path, Argument(help="A model of `jaxsel select --cohort`, or its folder.")],
    files: Annotated[list[Path], Argument(help="One person's recordings, tables or stores.")],
    output: Annotated[
        Path, Option("--output", "-o", help="The model file to write.", metavar="FILE")
    ],
    no_labels: Annotated[
        bool, Option("--no-labels", help="Only align the person, whatever the labels say.")
    ] = False,
    subject: Annotated[
        str | None, Option(help="The person, in a store or a table.", metavar="NAME")
    ] = None,
    event: Events = None,
    as_is: Annotated[
        bool, Option("--as-is", help="Neither mend nor refuse trials unlike the cohort's.")
    ] = False,
    label: Label = None,
    subject_column: Annotated[
        str | None, Option(help="The column of subjects.", metavar="COLUMN", rich_help_panel=TABLES)
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Fit a cohort's model to a new person, with their labels or without."""
    from jaxsel.models.calibration import checked_prior
    from jaxsel.models.prediction import calibrate_with
    from jaxsel.results.models import find_model

    enable_compilation_cache()
    trained = find_model(model, subject)
    with located(model):
        checked_prior(trained)
    reading = {
        "label": label,
        "subject": subject_column,
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
    }
    request = request_for(trained, subject, event or [], reading, as_is)
    calibrated, lines = calibrate_with(trained, files, request, not no_labels)
    calibrated.save(output)

    if label and no_labels:
        lines += no_effect(["--label"], "a calibration with --no-labels")
    lines += [f"Warning: {caveat}" for caveat in calibrated.caveats]
    typer.echo("\n".join([*lines, f"Wrote {output}, for `jaxsel predict`"]))
