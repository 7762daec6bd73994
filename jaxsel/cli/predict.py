"""The command `jaxsel predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxsel.base.checks import InputError
from jaxsel.cli.options import Decimal, Encoding, Events, Label, Sheet, with_given
from jaxsel.cli.runtime import enable_compilation_cache

if TYPE_CHECKING:
    from jaxsel.models.new_trials import Request
    from jaxsel.models.trained import TrainedModel

_HEADER = b"file,trial,onset,predicted,label"


def predict(
    model: Annotated[Path, Argument(help="A model file, or an output folder of `jaxsel select`.")],
    files: Annotated[
        list[Path], Argument(help="Recordings or their folders, feature tables or stores.")
    ],
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Write the CSV here, not to standard output.", metavar="FILE"
        ),
    ] = None,
    subject: Annotated[
        str | None,
        Option(
            help="Whose model to take from a folder, or whose trials from a store or a table.",
            metavar="NAME",
        ),
    ] = None,
    event: Events = None,
    every: Annotated[
        float | None,
        Option(
            help="Slide the model's window over a recording, from past samples alone.",
            metavar="SECONDS",
        ),
    ] = None,
    as_is: Annotated[
        bool, Option("--as-is", help="Neither mend nor refuse trials unlike the training trials.")
    ] = False,
    label: Label = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Predict new trials with a saved model, or slide it over a recording."""
    from jaxsel.base.atomic import replacing
    from jaxsel.base.spreadsheet import as_csv
    from jaxsel.models.prediction import predict_files
    from jaxsel.results.models import find_model

    enable_compilation_cache()
    if every is not None and event:
        raise InputError("--every slides over all of a recording, so it takes no --event")
    if output is not None:
        _check_output(output)
    trained = find_model(model, subject)
    reading = {"label": label, "sheet": sheet, "encoding": encoding, "decimal": decimal}
    request = request_for(trained, subject, event or [], reading, as_is)
    table, summaries = predict_files(trained, files, request._replace(every=every))

    text = as_csv(table)
    if output is None:
        typer.echo(text.replace("\r\n", "\n"), nl=False)
    else:
        with replacing(output, is_precious=True) as temporary:
            temporary.write_bytes(text.encode())
    caveats = [f"Warning: {caveat}" for caveat in trained.caveats]
    typer.echo("\n".join([*summaries, *caveats]), err=output is None)


def request_for(
    model: "TrainedModel",
    subject: str | None,
    events: list[str],
    reading: dict[str, str | None],
    as_is: bool,
) -> "Request":
    """Return how to read a model's new trials: by its recipe, changed by the options given."""
    from jaxsel.data.readers.options import Input
    from jaxsel.models.new_recordings import recipe_of
    from jaxsel.models.new_trials import Request

    own = recipe_of(model).input
    named = reading | {"label": None, "target": reading["label"]} if model.has_target else reading
    return Request(
        subject,
        events,
        reading=with_given(own, **named),
        given=with_given(Input(), **reading),
        as_is=as_is,
    )


def _check_output(output: Path) -> None:
    """Refuse to overwrite a file that holds anything but predictions."""
    if not output.is_file():
        return
    with output.open("rb") as file:
        if file.read(len(_HEADER)) not in (b"", _HEADER):
            raise InputError(f"{output}: these are not predictions, so they are not overwritten")
