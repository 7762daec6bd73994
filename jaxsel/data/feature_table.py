"""Subjects from a table that holds a trial's features in each row."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.data.blocks import Blocks, find_blocks, is_tied, numbered, source_groups
from jaxsel.data.cells import is_missing
from jaxsel.data.channels import words_in
from jaxsel.data.column_roles import MOST_CLASSES, Roles, channel_and_band, find_roles
from jaxsel.data.readers.options import Input
from jaxsel.data.subject import Subject
from jaxsel.data.table import Table


def subjects_in(table: Table, path: Path, options: Input, allow_missing: bool) -> list[Subject]:
    table.check_names_are_decoded()
    label, subject, group, others, columns = roles = find_roles(table, options)
    names = _feature_names(table, columns)
    X = table.numbers(columns, allow_missing, hint="; `select --impute` fills such gaps")

    y = _filled(table, label)
    class_names, labels = np.unique(y, return_inverse=True)
    if len(class_names) > max(MOST_CLASSES, len(y) / 2):
        raise ValueError(
            f"column {table.names[label]!r} has {len(class_names)} different values, so it holds "
            "no classes: name the labels with --label"
        )
    owners = (
        np.full(len(y), path.name.partition(".")[0]) if subject is None else _filled(table, subject)
    )
    runs = np.full(len(y), "1") if group is None else _filled(table, group)
    named = {"labels": label, "subjects": subject, "groups": group}
    said = [f"{role}: {table.names[each]}" for role, each in named.items() if each is not None]
    if others:
        said.append(f"left out: {listed(table.names[each] or '(no name)' for each in others)}")
    # Any other feature is a channel and a band of its own.
    channels, bands = zip(*(channel_and_band(name) or (name, name) for name in names), strict=True)
    identifiers = _identifiers(table, roles)
    return [
        Subject(
            name=str(name),
            X=X[rows],
            labels=labels[rows],
            class_names=tuple(class_names.tolist()),
            runs=runs[rows],
            feature_names=tuple(names),
            channels=channels,
            bands=bands,
            band_edges=np.full((len(names), 2), np.nan),
            files=(path.name,),
            n_dropped=0,
            notes=(f"Columns of {path.name}: {'; '.join(said)}", *table.notes),
            label_column=table.names[label],
            blocks=blocks.numbers,
            caveats=tuple(blocks.caveats),
        )
        for name in dict.fromkeys(owners)
        for rows in [owners == name]
        for blocks in [_blocks(identifiers, rows, labels[rows], runs[rows], X[rows])]
    ]


class _Identifier(NamedTuple):
    kind: str
    words: list[str]
    values: np.ndarray


def _identifiers(table: Table, roles: Roles) -> list[_Identifier]:
    kinds = roles.left_out | ({} if roles.group is None else {roles.group: "run"})
    return [
        _Identifier(kind, words_in(table.names[column]), values)
        for column, kind in sorted(kinds.items(), key=lambda pair: pair[1] == "run")
        if kind != "other"
        for numbers in [table.values[:, column]]
        for values in [numbers if np.isfinite(numbers).all() else np.array(table.cells(column))]
    ]


def _blocks(
    identifiers: Sequence[_Identifier],
    rows: np.ndarray,
    labels: np.ndarray,
    runs: np.ndarray,
    X: np.ndarray,
) -> Blocks:
    sources, times = [], None
    for kind, words, of_all in identifiers:
        values = of_all[rows]
        if kind == "clock":
            is_order = 2 * len(np.unique(values)) > len(values)
            times = np.unique(values, return_inverse=True)[1] if is_order else times
        if kind != "run":
            sources.append(source_groups(values, runs, labels, any("trial" in w for w in words)))
        elif is_tied(values, labels) or any(word.startswith("block") for word in words):
            sources.append(numbered(runs, values))
    return find_blocks(labels, runs, sources, times=times, X=X)


def _feature_names(table: Table, columns: Sequence[int]) -> list[str]:
    if not columns:
        raise ValueError("no column is left for features; name them with --feature")
    seen: dict[str, int] = {}
    for column in columns:
        name = table.names[column]
        if seen.setdefault(name, column) != column:
            raise ValueError(
                f"columns {seen[name] + 1} and {column + 1} are both named {name!r}; rename one"
            )
    return list(seen)


def _filled(table: Table, column: int) -> np.ndarray:
    texts = table.texts(column)
    for row, text in enumerate(texts):
        # `none` and `-` can name a class.
        if is_missing(text) and text.casefold() not in ("none", "-"):
            raise ValueError(
                f"{table.place(row, column)}: the value is missing; fill it in, or delete the row"
            )
    return np.array(texts)
