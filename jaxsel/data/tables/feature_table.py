"""Subjects from a table that holds a trial's features in each row."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed
from jaxsel.data.origins.giveaways import giveaways, halves, left_out_note
from jaxsel.data.origins.origin import OTHER, Identifier, Origin
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.ratings import thresholded
from jaxsel.data.subject import Subject
from jaxsel.data.tables.cells import is_missing
from jaxsel.data.tables.class_columns import with_one_column_of_labels
from jaxsel.data.tables.column_roles import Roles, find_roles
from jaxsel.data.tables.columns import channel_and_band
from jaxsel.data.tables.continuous import MOST_CLASSES, as_numbers, is_continuous
from jaxsel.data.tables.table import Table


def subjects_in(table: Table, path: Path, options: Input, allow_missing: bool) -> list[Subject]:
    table.check_names_are_decoded()
    table = table if options.target else with_one_column_of_labels(table, options)
    label, subject, group, others, columns, other_label = roles = find_roles(table, options)
    names = _feature_names(table, columns)
    X = table.numbers(columns, allow_missing, hint="; `select --impute` fills such gaps")

    y = thresholded(_filled(table, label), options.threshold)
    target = _target(table, label, y, options)
    if target is None:
        class_names, labels = np.unique(y, return_inverse=True)
    else:
        class_names, labels = np.array([table.names[label]]), np.zeros(len(y), int)
    if len(class_names) > max(MOST_CLASSES, len(y) / 2):
        raise InputError(
            f"column {table.names[label]!r} has {len(class_names)} different values, so it holds "
            "no classes: name the labels with --label"
        )
    answers = "labels" if target is None else "a continuous target"
    named = {answers: label, "subjects": subject, "groups": group}
    said = [f"{role}: {table.names[each]}" for role, each in named.items() if each is not None]
    if other_label is not None:
        said[0] += f" (the last; if they are in {table.names[other_label]}, set --label to that)"
    if others:
        said.append(f"left out: {listed(table.names[each] or '(no name)' for each in others)}")
    notes = [f"Columns of {path.name}: {'; '.join(said)}", *table.notes]
    vouched = [table.names[table.column(name)] for name in options.features]
    if found := giveaways(X, labels if target is None else halves(target), names, vouched):
        notes.append(left_out_note((names[place] for place in found), "name it with --feature"))
        # An age or a rating may also tell whose each row is.
        roles = roles._replace(left_out=others | {columns[place]: OTHER for place in found})
        X = np.delete(X, found, axis=1)
        names = np.delete(np.array(names, object), found).tolist()
    # Any other feature is a channel and a band of its own.
    channels, bands = zip(
        *(table.units.get(name) or channel_and_band(name) or (name, name) for name in names),
        strict=True,
    )
    origin = _origin(table, roles, path)
    subjects = []
    for name, rows in origin.people().items():
        if target is not None:
            rows = rows[origin.take(rows).order_of_recording()]
        person = origin.take(rows)
        blocks = person.blocks(labels[rows], X[rows]) if target is None else person.sources()
        subjects.append(
            Subject(
                name=name,
                X=X[rows],
                labels=labels[rows],
                class_names=tuple(class_names.tolist()),
                runs=person.recording,
                feature_names=tuple(names),
                channels=channels,
                bands=bands,
                band_edges=np.full((len(names), 2), np.nan),
                files=(path.name,),
                n_dropped=0,
                notes=(*notes, *blocks.notes),
                label_column=table.names[label],
                sessions=person.sessions,
                blocks=blocks.numbers,
                caveats=tuple(blocks.caveats),
                target=None if target is None else target[rows],
            )
        )
    return subjects


def _target(
    table: Table, column: int, texts: np.ndarray, options: Input
) -> Float[np.ndarray, " rows"] | None:
    """Return the column's numbers if it is named as a target, or was found and is continuous."""
    if not options.target and not is_continuous(texts):
        return None
    if options.label and not options.target:
        raise InputError(
            f"column {table.names[column]!r} has {len(set(texts))} different numbers, so it holds "
            "no classes: give it as --target, or part it with input.threshold"
        )
    values = table.values[:, column]
    target = np.where(np.isfinite(values), values, as_numbers(texts))
    for row in np.flatnonzero(np.isnan(target)).tolist():
        place = table.place(row, column)
        raise InputError(
            f"{place}: the target {str(texts[row])!r} is not a finite number; correct it"
        )
    return target


def _origin(table: Table, roles: Roles, path: Path) -> Origin:
    kinds = roles.left_out | ({} if roles.group is None else {roles.group: "run"})
    identifiers = [Identifier(name, OTHER, values) for name, values in table.beside.items()]
    for column, kind in kinds.items():
        numbers = table.values[:, column]
        values = numbers if np.isfinite(numbers).all() else np.array(table.cells(column))
        identifiers.append(Identifier(table.names[column], kind, values))
    person, run = (
        None if column is None else _filled(table, column)
        for column in (roles.subject, roles.group)
    )
    same = partial(np.full, len(table.values))
    by_name = Origin(same(path.name.partition(".")[0]), same(""), same("1"))
    return by_name.told_by(identifiers, person, run)


def _feature_names(table: Table, columns: Sequence[int]) -> list[str]:
    if not columns:
        raise InputError("no column is left for features; name them with --feature")
    seen: dict[str, int] = {}
    for column in columns:
        name = table.names[column]
        if seen.setdefault(name, column) != column:
            raise InputError(
                f"columns {seen[name] + 1} and {column + 1} are both named {name!r}; rename one"
            )
    return list(seen)


def _filled(table: Table, column: int) -> np.ndarray:
    texts = table.texts(column)
    for row, text in enumerate(texts):
        # `none` and `-` can name a class.
        if is_missing(text) and text.casefold() not in ("none", "-"):
            raise InputError(
                f"{table.place(row, column)}: the value is missing; fill it in, or delete the row"
            )
    return np.array(texts)
