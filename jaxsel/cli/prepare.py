"""`jaxsel prepare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from jaxsel.checks import listed
from jaxsel.cli.runtime import progress_bar


def prepare(
    files: Annotated[list[Path], typer.Argument(help="Recordings, such as EDF files.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The store to write.")],
    recipe: Annotated[
        Path | None, typer.Option(help="A TOML recipe. Without one, the defaults are printed.")
    ] = None,
) -> None:
    """Turn recordings into a feature store."""
    from jaxsel.data.describe import describe_recipe, describe_subject
    from jaxsel.data.prepare import prepare_subject, sort_files
    from jaxsel.data.recipe import Recipe, read_recipe
    from jaxsel.data.store import Subject, write_store

    chosen = Recipe() if recipe is None else read_recipe(recipe)
    settings = chosen.model_dump(mode="json")
    by_subject, skipped = sort_files(files, chosen.files)
    lines = [] if recipe else ["Default recipe:", *describe_recipe(settings)]
    if skipped:
        names = listed((path.name for path in skipped), 3)
        lines.append(f"Skipped, as the recipe's files.runs leaves their runs out: {names}")

    with progress_bar("Preparing", in_logs=False) as progress:

        def subjects() -> Iterator[Subject]:
            for count, (name, sources) in enumerate(by_subject.items(), start=1):
                subject = prepare_subject(name, sources, chosen)
                lines.append(describe_subject(subject))
                progress(count / len(by_subject))
                yield subject

        write_store(output, subjects(), settings)
    typer.echo("\n".join([*lines, f"Wrote {output}"]))
