"""The command `jaxsel init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxsel.base.checks import listed
from jaxsel.cli.options import Task

if TYPE_CHECKING:
    from jaxsel.data.recipes.survey import Survey


def init(
    files: Annotated[list[Path], Argument(help="Recordings, or folders of them.")],
    output: Annotated[
        Path, Option("--output", "-o", help="The recipe to write.", metavar="FILE")
    ] = Path("recipe.toml"),
    task: Task = None,
    rate: Annotated[
        float | None, Option(help="The sampling rate of files that state none.", metavar="HZ")
    ] = None,
    label: Annotated[
        str | None,
        Option(
            help="The column, stream, channel or state with the events or classes.", metavar="NAME"
        ),
    ] = None,
    target: Annotated[
        str | None,
        Option(help="The column, channel or variable with a continuous target.", metavar="NAME"),
    ] = None,
    signals: Annotated[
        str | None, Option(help="The variable or stream with the EEG.", metavar="NAME")
    ] = None,
    pattern: Annotated[
        str | None,
        Option(
            help="The recipe's files.pattern, where names do not tell who is who.", metavar="REGEX"
        ),
    ] = None,
) -> None:
    """Write a first recipe from what the recordings hold."""
    from jaxsel.data.recipes.initializing import write_first_recipe

    options: dict[str, dict[str, object]] = {
        "files": {"pattern": pattern, "task": task},
        "input": {"rate": rate, "label": label, "target": target, "signals": signals},
    }
    survey, lines = write_first_recipe(files, output, options, needs_classes=False)
    inputs = f"{_quoted(files[0])} ..." if len(files) > 1 else _quoted(files[0])
    command = f"jaxsel prepare {inputs} --recipe {_quoted(output)} -o features.h5"
    typer.echo("\n".join([*lines, f"Wrote {output}", f"{_advice(survey)}, and run:\n  {command}"]))


def _advice(survey: "Survey") -> str:
    """Say what to check in the recipe."""
    if survey.target:
        return f"{survey.target!r} is a continuous target, and no class. Confirm it there"
    if classes := survey.classes or survey.person_classes:
        return f"The classes seem to be {listed(map(repr, classes))}. Confirm them there"
    return "Look it over" if survey.holds_tables else "No classes were recognized. Name them there"


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
