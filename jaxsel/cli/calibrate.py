"""`jaxsel calibrate`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsel.cli.options import Decimal, Encoding, Events, Label, Sheet, with_given
from jaxsel.cli.runtime import enable_compilation_cache


def calibrate(
    model: Annotated[Path, Argument(help="A model of `jaxsel select --cohort`, or its folder.")],
    files: Annotated[list[Path], Argument(help="One person's recordings, tables or stores.")],
    output: Annotated[Path, Option("--output", "-o", help="The model file to write.")],
    no_labels: Annotated[
        bool, Option("--no-labels", help="Only align the person, whatever the labels say.")
    ] = False,
    subject: Annotated[str | None, Option(help="The person, in a store or a table.")] = None,
    event: Events = None,
    label: Label = None,
    subject_column: Annotated[str | None, Option(help="A table's column of subjects.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    as_is: Annotated[
        bool, Option("--as-is", help="Neither mend nor refuse trials unlike the cohort's.")
    ] = False,
) -> None:
    """Fit a cohort's model to a new person, with their labels or without."""
    from jaxsel.base.checks import located, no_effect
    from jaxsel.data.readers.options import Input
    from jaxsel.models.calibration import checked_prior
    from jaxsel.models.new_recordings import recipe_of
    from jaxsel.models.new_trials import Request
    from jaxsel.models.prediction import calibrate_with
    from jaxsel.results.models import find_model

    enable_compilation_cache()
    trained = find_model(model, subject)
    with located(model):
        checked_prior(trained)
    given = {"label": label, "sheet": sheet, "encoding": encoding, "decimal": decimal}
    given["subject"] = subject_column
    reading, own_options = (
        with_given(each, **given) for each in (recipe_of(trained).input, Input())
    )
    own, lines = calibrate_with(
        trained, files, Request(subject, event or [], reading, own_options, as_is), not no_labels
    )
    own.save(output)
    lines += no_effect(["--label"] if label and no_labels else [], "a calibration with --no-labels")
    lines += [f"Warning: {caveat}" for caveat in own.caveats]
    typer.echo("\n".join([*lines, f"Wrote {output}, for `jaxsel predict`"]))
