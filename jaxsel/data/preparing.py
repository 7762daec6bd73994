"""`jaxsel.prepare`: from recordings in memory or on disk to a store."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsel.data import in_memory
from jaxsel.data.prepare import prepare_subjects
from jaxsel.data.recipe import Recipe, read_recipe, recipe_from
from jaxsel.data.sources import SubjectFiles, sort_files
from jaxsel.data.store import FORMAT_VERSION, Store, load, write_store
from jaxsel.data.study import Prepared


def prepare(
    data: Any,
    recipe: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    subjects: Sequence[Any] | None = None,
) -> Store:
    """Turn recordings into a feature store, as the command of this name does.

    Args:
        data: MNE's `Epochs` or `Raw`, a list of those as runs, or a mapping of subjects to either.
            A subject may also be a mapping of runs, or of sessions to runs. Or a data set of
            MOABB, a folder, or a list of files.
        recipe: A shipped recipe's name, a TOML file, or its content as a mapping.
        output: Also write the store to this file.
        subjects: Only these subjects of MOABB's data set.

    Example:
        `store = jaxsel.prepare({"anna": epochs})`, then use `store["anna"].X` and `.y`.
    """
    chosen = (
        read_recipe(Path(recipe))
        if isinstance(recipe, str | os.PathLike)
        else recipe_from(recipe or {})
    )
    paths = data if isinstance(data, list | tuple) else [data]
    study: Iterable[SubjectFiles]
    if in_memory.is_moabb_data_set(data):
        chosen = in_memory.with_moabb_defaults(chosen, data)
        study = in_memory.from_moabb(data, subjects, chosen)
    elif subjects is not None:
        raise ValueError("subjects is for a data set of MOABB; leave it out")
    elif paths and all(isinstance(each, str | os.PathLike) for each in paths):
        study, _ = sort_files(list(map(Path, paths)), chosen.files)
    else:
        study = in_memory.from_objects(data, chosen)
    settings = chosen.model_dump(mode="json")
    found = (subject for each in one_by_one(study, chosen) for subject in each.subjects)
    if output is None:
        return Store({subject.name: subject for subject in found}, settings, FORMAT_VERSION)
    write_store(Path(output), ((subject, "") for subject in found), settings)
    return load(output)


def one_by_one(study: Iterable[SubjectFiles], recipe: Recipe) -> Iterator[Prepared]:
    """Only one subject's signals are in memory at a time."""
    for files in study:
        subjects = prepare_subjects(files, recipe)
        del files
        yield Prepared(subjects, "", is_reused=False)
