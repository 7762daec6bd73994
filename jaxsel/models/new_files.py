"""Find a model's new files and what their names tell, as `prepare` does."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxsel.base.checks import InputError
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.sources.files import AUTO, Source, SubjectFiles, sort_files
from jaxsel.data.sources.labels import Labeller
from jaxsel.data.sources.participants import with_listed_classes
from jaxsel.data.store import is_store


class NewFile(NamedTuple):
    """A file with the person, the run and the label that its name or a list gives it."""

    person: str
    source: Source
    labeller: Labeller


def new_files(paths: Sequence[Path], recipe: Recipe) -> list[NewFile]:
    """Return the files in the given order, with folders opened and side files left out.

    Unlike those of a study, new files need not match the recipe's pattern, and any run is taken.
    """
    recipe = recipe.model_copy(update={"files": recipe.files.model_copy(update={"runs": None})})
    with suppress(InputError):
        if not any(path.is_file() and is_store(path) for path in paths):
            return _sorted(paths, recipe)
    return [file for path in paths for file in _one_by_one(path, recipe)]


def _one_by_one(path: Path, recipe: Recipe) -> list[NewFile]:
    with suppress(InputError):
        if path.is_dir() or not is_store(path):
            return _sorted([path], recipe)
    if not path.is_dir():
        return [alone(path, recipe)]
    recognized = recipe.files.model_copy(update={"pattern": AUTO})
    return _sorted([path], recipe.model_copy(update={"files": recognized}))


def alone(path: Path, recipe: Recipe) -> NewFile:
    """Return a file whose name tells no more than its run."""
    files = SubjectFiles(
        path.name.partition(".")[0], [Source(recipe.files.run_of(path) or "", path)]
    )
    return NewFile(files.name, files.sources[0], Labeller(files, recipe))


def _sorted(paths: Sequence[Path], recipe: Recipe) -> list[NewFile]:
    study, _ = sort_files(paths, recipe.files)
    listed = {}
    with suppress(InputError):  # New people need not be in a list.
        listed = {files.name: files for files in with_listed_classes(study, recipe)[0]}
    found = []
    for files in (listed.get(each.name, each) for each in study):
        labeller = Labeller(files, recipe)
        found += [NewFile(files.name, source, labeller) for source in files.sources]
    return [file for path in paths for file in found if file.source.path.is_relative_to(path)]
