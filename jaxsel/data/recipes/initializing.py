"""Survey a study's recordings and write its first recipe, or else one with a line to fill in."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.preparing import study_of
from jaxsel.data.readers.vectors import Ambiguity
from jaxsel.data.recipes.first_recipe import UNFINISHED, recipe_text, unfinished_text
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.recipes.survey import MOST_EVENTS, Survey, surveyed
from jaxsel.data.recipes.toml_file import read_toml
from jaxsel.data.sources.files import AUTO

_ADVICE = re.compile(r"[:;] (give --|choose with --|set input\.).*$")


class FirstRecipe(NamedTuple):
    """What was assumed while a recipe was written."""

    survey: Survey
    lines: list[str]


def is_unfinished(path: Path) -> bool:
    """Whether a recipe was written with a line to fill in, and got nothing that would be lost if it
    were written again."""
    if not path.is_file() or not path.read_bytes().lstrip(b"\xef\xbb\xbf").startswith(
        UNFINISHED.encode()
    ):
        return False
    with located(path):
        table = read_toml(path, "recipe")
    return set(table) <= {"version", "files", "input", "epochs"} and set(
        table.get("epochs", ())
    ) <= {"events"}


def write_first_recipe(
    paths: Sequence[Path],
    output: Path,
    options: Mapping[str, Mapping[str, Any]],
    needs_classes: bool,
    is_for_montage: bool = False,
) -> FirstRecipe:
    """Write the recipe, or complete an unfinished one.

    Args:
        paths: Recordings or their folders.
        output: The recipe's file.
        options: The keys that the user gave, by their table.
        needs_classes: Whether to stop if none are recognized, since the recipe is used at once.
        is_for_montage: Whether a few electrodes, at least two, are to be chosen.
    """
    given = _given(output, options)
    try:
        subjects, notes = study_of(paths, given)
        survey = surveyed(subjects, given, takes_tables=paths[0].is_dir() or len(paths) > 1)
    except InputError as error:
        cause = error if isinstance(error, Ambiguity) else error.__cause__
        if isinstance(cause, Ambiguity) and cause.line:
            # Only `init` has options for these keys.
            said = _ADVICE.sub("", str(error)) if needs_classes else str(error)
            _stop(output, given, said, cause.line)
        raise
    if survey.by_name:
        by_name = given.files.model_copy(update={"pattern": survey.by_name.pattern})
        subjects, notes = study_of(paths, given.model_copy(update={"files": by_name}))
    if needs_classes and not survey.is_answered:
        said = f"{listed(paths, 3)}: no classes were recognized, and no --target is given"
        _stop(output, given, said, _offer(survey))
    _write(output, recipe_text(subjects, given, survey, is_for_montage))
    n_files = sum(len(each.sources) for each in subjects)
    lines = [*notes, f"Recordings: {n_files}. Subjects: {listed(each.name for each in subjects)}"]
    if survey.paradigm:
        lines.append(f"They are taken for {survey.paradigm}.")
    if survey.offered:
        lines.append(
            f"The names end in {listed(survey.offered.counts)}. If those are the classes, set "
            f"files.pattern = '{survey.offered.pattern}'"
        )
    return FirstRecipe(survey, lines)


def _given(output: Path, options: Mapping[str, Mapping[str, Any]]) -> Recipe:
    """Return what an unfinished recipe holds, changed by the options."""
    if output.exists() and not is_unfinished(output):
        raise InputError(f"{output}: it exists, and is not overwritten; give another name with -o")
    table = read_toml(output, "recipe") if output.exists() else {}
    table["files"] = {"pattern": AUTO} | table.get("files", {})
    for name, own in options.items():
        table[name] = table.get(name, {}) | {key: value for key, value in own.items() if value}
    # Only `prepare` needs the subjects' units, for which it reads a file of each.
    table["preprocessing"] = {"match_units": False}
    if not output.exists():
        return recipe_from(table)
    with located(output):
        return recipe_from(table)


def _offer(survey: Survey) -> tuple[str, Any]:
    """Return the key and a likely value of the line that would name the classes."""
    if survey.offered:
        return "files.pattern", survey.offered.pattern
    if len(survey.kinds) > 1:
        common = sorted(survey.kinds, key=lambda name: -len(survey.kinds[name].durations))
        return "epochs.events", {name: name for name in sorted(common[:MOST_EVENTS])}
    columns = (name for name, counts in (survey.listed | survey.choices).items() if len(counts) > 1)
    return "input.label", next(columns, "the column, channel or variable with the classes")


def _stop(output: Path, given: Recipe, cause: str, line: tuple[str, Any]) -> NoReturn:
    text, number = unfinished_text(given, *line)
    _write(output, text)
    raise InputError(f"{cause}; fill in line {number} of {output}, and run this again") from None


def _write(output: Path, text: str) -> None:
    with replacing(output) as temporary:
        temporary.write_text(text, "utf-8", errors="replace")
