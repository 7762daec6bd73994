"""Opens a study's data: one store or table, or several, whose subjects then form one store."""

import dataclasses
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxsel.base.checks import InputError, located
from jaxsel.data.readers.options import Input
from jaxsel.data.recipes.section import Section
from jaxsel.data.recipes.toml_file import validated
from jaxsel.data.signals.blocks import numbered
from jaxsel.data.store import OnDemand, Store, is_store, version_for
from jaxsel.data.subject import Subject
from jaxsel.data.tables.features_in import opened_features
from jaxsel.evaluation.pool import is_one_class_per_subject, pooled

_MOST_CAUSES = 4


class DataSet(Section):
    """One entry in a study's list of data."""

    path: Path
    name: str | None = None
    input: Input | None = None  # in the place of the study's


class OpenedData(NamedTuple):
    """All subjects of a study's data."""

    store: Store
    recipes: Mapping[str, Mapping[str, Any]]  # by subject, for a list of data


def data_set(given: object, place: int) -> DataSet:
    """Check the entry at this place in a study's list of data."""
    with located(f"entry {place + 1}"):
        if not isinstance(given, Mapping | str | os.PathLike):
            raise InputError(f"give a path, or a table with `path`, got {given!r}")
        return validated(DataSet, given if isinstance(given, Mapping) else {"path": given})


def open_data(
    data: Path | Sequence[DataSet],
    options: Input,
    allows_missing: bool,
    stack: ExitStack,
    ignore: Collection[str] = (),
) -> OpenedData:
    """Open a study's data until the stack closes."""

    def open_store(path: Path, reading: Input | None) -> Store:
        if not path.exists():
            raise InputError(f"data: there is no file {path}")
        return stack.enter_context(opened_features(path, reading, allows_missing))

    if isinstance(data, Path):
        return OpenedData(open_store(data, options), {})
    readers: dict[str, Callable[[], Subject]] = {}
    recipes: dict[str, dict[str, Any]] = {}
    unreadable: list[str] = []
    for name, entry in zip(_names(data), data, strict=True):
        try:
            store = open_store(entry.path, _reading_options(entry, options))
        except InputError as error:
            unreadable.append(str(error))
            continue
        has_group_column = (entry.input or options).group is not None
        own_readers = _readers(name, store, has_group_column, ignore)
        readers |= own_readers
        recipes |= dict.fromkeys(own_readers, store.recipe)
    _refuse_unreadable(unreadable)
    first, *others = recipes.values()
    recipe = first if all(other == first for other in others) else {}
    return OpenedData(Store(OnDemand(readers), recipe, version_for(recipe)), recipes)


def _reading_options(entry: DataSet, of_study: Input) -> Input | None:
    """Return the options for reading an entry. The study's own apply only to tables."""
    if entry.input is not None:
        return entry.input
    return None if entry.path.exists() and is_store(entry.path) else of_study


def _refuse_unreadable(causes: Sequence[str]) -> None:
    """Raise one error for all unreadable entries, so that one attempt shows what to mend."""
    if len(causes) > _MOST_CAUSES:
        causes = [*causes[:_MOST_CAUSES], f"{len(causes) - _MOST_CAUSES} more cannot be read"]
    if causes:
        raise InputError(". ".join(causes))


def _names(data: Sequence[DataSet]) -> list[str]:
    names = [one.name or one.path.stem for one in data]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'data: two are called {name}; write {{ path = "...", name = "..." }}')
    return names


def _readers(
    name: str, store: Store, has_group_column: bool, ignore: Collection[str]
) -> dict[str, Callable[[], Subject]]:
    """Return a function for each subject of a data set, which reads it under its name in the study.

    A data set that is one problem becomes one subject. Other subjects are named `data set/subject`.
    """

    def read(member: str, new_name: str) -> Subject:
        subject = store[member]
        blocks = numbered(subject.runs) if has_group_column else subject.blocks
        return dataclasses.replace(subject, name=new_name, blocks=blocks)

    if len(store) == 1:
        return {name: partial(read, next(iter(store)), name)}
    if is_one_class_per_subject(store):
        return {name: lambda: dataclasses.replace(pooled(list(store.values()), ignore), name=name)}
    return {f"{name}/{member}": partial(read, member, f"{name}/{member}") for member in store}
