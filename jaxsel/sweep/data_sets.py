"""A study's data: one store or table, or several, whose subjects then stand side by side."""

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
    path: Path
    name: str | None = None
    input: Input | None = None  # in the place of the study's


class Opened(NamedTuple):
    store: Store
    recipes: Mapping[str, Mapping[str, Any]]  # by subject, where they differ


def data_set(given: object, place: int) -> DataSet:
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
) -> Opened:
    """Open a study's data until the stack closes."""

    def opened(path: Path, own: Input | None) -> Store:
        if not path.exists():
            raise InputError(f"data: there is no file {path}")
        # Among several, the study's options are for the tables.
        usual = None if not isinstance(data, Path) and is_store(path) else options
        return stack.enter_context(opened_features(path, own or usual, allows_missing))

    if isinstance(data, Path):
        return Opened(opened(data, None), {})
    readers: dict[str, Callable[[], Subject]] = {}
    recipes: dict[str, dict[str, Any]] = {}
    unreadable: list[str] = []
    for name, one in zip(_names(data), data, strict=True):
        try:
            store = opened(one.path, one.input)
        except InputError as error:
            unreadable.append(str(error))
            continue
        own = _readers(name, store, (one.input or options).group is not None, ignore)
        readers |= own
        recipes |= dict.fromkeys(own, store.recipe)
    if unreadable:  # All at once, so that one attempt shows what there is to mend.
        if len(unreadable) > _MOST_CAUSES:
            unreadable[_MOST_CAUSES:] = [f"{len(unreadable) - _MOST_CAUSES} more cannot be read"]
        raise InputError(". ".join(unreadable))
    first, *others = recipes.values()
    recipe = first if all(other == first for other in others) else {}
    return Opened(Store(OnDemand(readers), recipe, version_for(recipe)), recipes)


def _names(data: Sequence[DataSet]) -> list[str]:
    names = [one.name or one.path.stem for one in data]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'data: two are called {name}; write {{ path = "...", name = "..." }}')
    return names


def _readers(
    name: str, store: Store, is_grouped: bool, ignore: Collection[str]
) -> dict[str, Callable[[], Subject]]:
    """A data set that is one problem is one subject. The subjects of others get its name first."""

    def read(member: str, new_name: str) -> Subject:
        subject = store[member]
        blocks = numbered(subject.runs) if is_grouped else subject.blocks
        return dataclasses.replace(subject, name=new_name, blocks=blocks)

    if len(store) == 1:
        return {name: partial(read, next(iter(store)), name)}
    if is_one_class_per_subject(store):
        return {name: lambda: dataclasses.replace(pooled(list(store.values()), ignore), name=name)}
    return {f"{name}/{member}": partial(read, member, f"{name}/{member}") for member in store}
