"""`jaxsel info`."""

from pathlib import Path
from typing import Annotated

import typer


def info(file: Annotated[Path, typer.Argument(help="A recording or a feature store.")]) -> None:
    """Show what a recording or a feature store holds."""
    from jaxsel.data.describe import describe

    typer.echo("\n".join(describe(file)))
