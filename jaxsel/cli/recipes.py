"""The command `jaxsel recipes`."""

from typing import Annotated

import typer

from jaxsel.base.checks import look_up
from jaxsel.data.recipes.shipped import shipped_recipes, title_of


def recipes(
    name: Annotated[
        str | None, typer.Argument(help="Print this recipe, to copy and change.")
    ] = None,
) -> None:
    """List the recipes that --recipe takes by name."""
    known = shipped_recipes()
    if name:
        file = look_up("recipe", name.removesuffix(".toml"), known)
        typer.echo(file.read_text("utf-8"), nl=False)
        return
    width = max(map(len, known)) + 2
    typer.echo("\n".join(f"{name:{width}}{title_of(path)}" for name, path in known.items()))
