"""The command `jaxsel init`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError, listed
from jaxsel.cli.options import Task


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
    from jaxsel.data.preparing import study_of
    from jaxsel.data.recipes.first_recipe import recipe_text
    from jaxsel.data.recipes.recipe import recipe_from
    from jaxsel.data.recipes.survey import surveyed
    from jaxsel.data.sources.files import AUTO

    if output.exists():
        raise InputError(f"{output}: it exists, and is not overwritten; give another name with -o")
    given = recipe_from(
        {
            "files": {"pattern": pattern or AUTO, "task": task or None},
            "input": {"rate": rate, "label": label, "signals": signals},
            # Only `prepare` needs the subjects' units, for which it reads a file of each.
            "preprocessing": {"match_units": False},
        }
    )
    subjects, notes = study_of(files, given)
    survey = surveyed(subjects, given)
    if survey.by_name:
        by_name = given.files.model_copy(update={"pattern": survey.by_name.pattern})
        subjects, notes = study_of(files, given.model_copy(update={"files": by_name}))
    with replacing(output) as temporary:
        temporary.write_text(recipe_text(subjects, given, survey), "utf-8", errors="replace")

    n_files = sum(len(each.sources) for each in subjects)
    lines = [
        *notes,
        f"Recordings: {n_files}. Subjects: {listed(each.name for each in subjects)}",
        f"Wrote {output}",
        _next_step(list(survey.classes or survey.person_classes), files, output),
    ]
    typer.echo("\n".join(lines))


def _next_step(classes: Sequence[str], files: Sequence[Path], recipe: Path) -> str:
    """Say what to check in the recipe, and which command to run then."""
    if classes:
        advice = f"The classes seem to be {listed(map(repr, classes))}. Confirm them there"
    else:
        advice = "No classes were recognized. Name them there"
    inputs = f"{_quoted(files[0])} ..." if len(files) > 1 else _quoted(files[0])
    command = f"jaxsel prepare {inputs} --recipe {_quoted(recipe)} -o features.h5"
    return f"{advice}, and run:\n  {command}"


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
