"""What a selection works on: a feature store, or a table that stands in for one."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxsel.base.checks import located
from jaxsel.data.feature_table import subjects_in
from jaxsel.data.readers.options import Input
from jaxsel.data.store import FORMAT_VERSION, Store, is_store, opened
from jaxsel.data.table import Table


@contextmanager
def opened_features(path: Path, options: Input, allow_missing: bool) -> Iterator[Store]:
    if is_store(path):
        if options != Input():
            raise ValueError(f"{path}: this is a feature store, which takes no options for tables")
        with opened(path) as store:
            yield store
        return
    from jaxsel.data.readers.files import idle_options, read_file  # MNE takes a second to import.

    with located(path):
        content = read_file(path, options)
        if not isinstance(content, Table):
            raise ValueError("this is a recording; `jaxsel prepare` makes a feature store of it")
        notes = [*content.notes, *idle_options(path, content, options)]
        subjects = subjects_in(
            dataclasses.replace(content, notes=notes), path, options, allow_missing
        )
    yield Store({subject.name: subject for subject in subjects}, {}, FORMAT_VERSION)
