"""The command `jaxsel info`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxsel.cli.options import Decimal, Encoding, Sheet, with_given


def info(
    file: Annotated[Path, typer.Argument(help="A recording, a table, a store or a model.")],
    recipe: Annotated[
        Path | None, typer.Option(help="Read the file as this recipe does.", metavar="FILE")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Show what a file holds."""
    from jaxsel.base.signatures import is_model_file
    from jaxsel.data.readers.describe import describe
    from jaxsel.data.recipes.recipe import Recipe, read_recipe

    if is_model_file(file):
        from jaxsel.results.models import describe_model

        lines = describe_model(file)
    else:
        options = (read_recipe(recipe) if recipe else Recipe()).input
        lines = describe(file, with_given(options, sheet=sheet, encoding=encoding, decimal=decimal))
    typer.echo("\n".join(lines))
