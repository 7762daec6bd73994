"""Open the features that a selection works on: a store, or a table that stands in for one."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxsel.base.checks import InputError, located
from jaxsel.data.store import Store, is_store, opened, version_for

if TYPE_CHECKING:
    from jaxsel.data.readers.options import Input


@contextmanager
def opened_features(path: Path, options: "Input | None", allow_missing: bool) -> Iterator[Store]:
    if not is_store(path):
        yield _of_table(path, options, allow_missing)
        return
    if options is not None and options != type(options)():
        raise InputError(f"{path}: this is a feature store, which takes no options for tables")
    with opened(path) as store:
        yield store


def _of_table(path: Path, given: "Input | None", allow_missing: bool) -> Store:
    # The readers take a second to import, and a store needs none of them.
    from jaxsel.data.readers.files import idle_options, read_file
    from jaxsel.data.readers.options import Input
    from jaxsel.data.tables.feature_table import subjects_in
    from jaxsel.data.tables.table import Table

    options = Input() if given is None else given
    with located(path):
        content = read_file(path, options)
        if not isinstance(content, Table):
            raise InputError("this is a recording; `jaxsel prepare` makes a feature store of it")
        notes = [*content.notes, *idle_options(path, content, options)]
        subjects = subjects_in(
            dataclasses.replace(content, notes=notes), path, options, allow_missing
        )
    return Store({subject.name: subject for subject in subjects}, {}, version_for({}, subjects))
