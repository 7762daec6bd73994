"""The first two steps of `jaxsel select FOLDER`: `init` and `prepare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from jaxsel.base.checks import InputError, listed, no_effect
from jaxsel.base.signatures import is_store_file

RECIPE, STORE = "recipe.toml", "features.h5"
_OF_TABLES = ".h5", ".hdf5", ".csv", ".tsv", ".txt", ".arff", ".xlsx"


def holds_recordings(path: Path) -> bool:
    """Whether this is a folder or a recording, and neither a store nor a table."""
    if not path.is_file() or path.suffix.lower() in _OF_TABLES or is_store_file(path):
        return path.is_dir()
    from jaxsel.data.readers.files import is_surely_a_recording  # It is slow to import.

    return is_surely_a_recording(path)


def prepared_store(
    folder: Path, output: Path, reading: Mapping[str, Any], is_for_montage: bool
) -> Path:
    """Prepare the recordings into the output folder, by the recipe there or else by a new one."""
    from jaxsel.cli.prepare import from_files, stored
    from jaxsel.data.recipes.initializing import is_unfinished, write_first_recipe
    from jaxsel.data.recipes.recipe import read_recipe
    from jaxsel.results.folder import check_folder

    recipe, store = output / RECIPE, output / STORE
    if output.resolve() == folder.resolve():
        raise InputError(f"{output}: the results need a folder of their own; give another with -o")
    check_folder(output, "select", ())
    if recipe.exists() and not is_unfinished(recipe):
        lines = [f"The recipe is {recipe}. Delete it to have a new one written."]
        chosen = read_recipe(recipe)
        others = [
            key for key, value in reading.items() if value and value != getattr(chosen.input, key)
        ]
        lines += no_effect([f"input.{key}" for key in others], "a recipe that is written already")
    else:
        survey, lines = write_first_recipe(
            [folder], recipe, {"input": reading}, needs_classes=True, is_for_montage=is_for_montage
        )
        chosen, classes = read_recipe(recipe), survey.classes or survey.person_classes
        lines += [f"The classes seem to be {listed(map(repr, classes))}."] if classes else []
        lines.append(f"Wrote {recipe}. To change what it assumes, edit it and run this again.")
    typer.echo("\n".join(lines))
    summary, left_out = stored(from_files([folder], chosen, store, None), store)
    summary += [f"Subject {name} is left out: {cause}" for name, cause in left_out.items()]
    typer.echo("\n".join([*summary, f"Wrote {store}"]))
    return store
