"""`jaxsel init`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError, listed
from jaxsel.cli.options import Task


def init(
    files: Annotated[list[Path], typer.Argument(help="Recordings, or folders of them.")],
    output: Annotated[Path, Option("--output", "-o", help="The recipe to write.")] = Path(
        "recipe.toml"
    ),
    task: Task = None,
    rate: Annotated[float | None, Option(help="In Hz, for files that state none.")] = None,
    label: Annotated[
        str | None, Option(help="The column, stream, channel or state with the events or classes.")
    ] = None,
    signals: Annotated[str | None, Option(help="The variable or stream with the EEG.")] = None,
    pattern: Annotated[
        str | None, Option(help="The recipe's files.pattern, where names do not tell who is who.")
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
    reading = {"rate": rate, "label": label, "signals": signals}
    naming = {"pattern": pattern or AUTO, "task": task or None}
    # Only `prepare` needs the subjects' units, for which it reads a file of each.
    unmatched = {"match_units": False}
    given = recipe_from({"files": naming, "input": reading, "preprocessing": unmatched})
    study, notes = study_of(files, given)
    survey = surveyed(study, given)
    if survey.by_name:
        by_name = given.files.model_copy(update={"pattern": survey.by_name.pattern})
        study, notes = study_of(files, given.model_copy(update={"files": by_name}))
    with replacing(output) as temporary:
        temporary.write_text(recipe_text(study, given, survey), "utf-8", errors="replace")
    n_files = sum(len(each.sources) for each in study)
    found = survey.classes or survey.person_classes
    classes = f"The classes seem to be {listed(map(repr, found))}. Confirm them"
    lines = [
        *notes,
        f"Recordings: {n_files}. Subjects: {listed(each.name for each in study)}",
        f"Wrote {output}",
        f"{classes if found else 'No classes were recognized. Name them'} there, and run:",
        f"  jaxsel prepare {_quoted(files[0])}{' ...' * (len(files) > 1)} "
        f"--recipe {_quoted(output)} -o features.h5",
    ]
    typer.echo("\n".join(lines))


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
