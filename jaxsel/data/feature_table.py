"""Subjects from a table that holds a trial's features in each row."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsel.checks import listed
from jaxsel.data.cells import is_missing
from jaxsel.data.channels import is_electrode, standard_name
from jaxsel.data.readers.options import Input
from jaxsel.data.subject import Subject
from jaxsel.data.table import GROUP_NAMES, LABEL_NAMES, SUBJECT_NAMES, Table, name_key

# They number the rows, and would give the class away in a table that is sorted by it.
_COUNTERS = (
    "",
    "id",
    "index",
    "unnamed:_0",
    "row",
    "trial",
    "trial_id",
    "epoch",
    "sample_id",
    "time",
)
_NO_FEATURES = (*_COUNTERS, *SUBJECT_NAMES, *GROUP_NAMES)
_MOST_CLASSES = 20


def subjects_in(table: Table, path: Path, options: Input, allow_missing: bool) -> list[Subject]:
    table.check_names_are_decoded()
    group = table.column(options.group) if options.group else None
    dropped = [table.column(name) for name in options.drop]
    label = table.column(options.label) if options.label else None
    subject = _role(table, options.subject, SUBJECT_NAMES, taken=[group, label, *dropped])
    if label is None:
        label = label_column(table, taken=[subject, group, *dropped])
    keys = [name_key(name) for name in table.names]
    if group is None:
        group = _role(table, None, GROUP_NAMES, taken=[label, subject, *dropped])
    roles = {"labels": label, "subjects": subject, "groups": group}
    others = [
        column
        for column, key in enumerate(keys)
        if column not in roles.values()
        and (column in dropped or key in _NO_FEATURES or _is_prose(table, column))
    ]
    columns = [each for each in range(len(keys)) if each not in (*roles.values(), *others)]
    names = _feature_names(table, columns)
    X = table.numbers(columns, allow_missing, hint="; `select --impute` fills such gaps")

    y = _filled(table, label)
    class_names, labels = np.unique(y, return_inverse=True)
    if len(class_names) > max(_MOST_CLASSES, len(y) / 2):
        raise ValueError(
            f"column {table.names[label]!r} has {len(class_names)} different values, so it holds "
            "no classes: name the labels with --label"
        )
    owners = (
        np.full(len(y), path.name.partition(".")[0]) if subject is None else _filled(table, subject)
    )
    runs = np.full(len(y), "1") if group is None else _filled(table, group)
    said = [f"{role}: {table.names[each]}" for role, each in roles.items() if each is not None]
    if others:
        said.append(f"left out: {listed(table.names[each] or '(no name)' for each in others)}")
    channels, bands = zip(*map(_channel_and_band, names), strict=True)
    return [
        Subject(
            name=str(name),
            X=X[owners == name],
            labels=labels[owners == name],
            class_names=tuple(class_names.tolist()),
            runs=runs[owners == name],
            feature_names=tuple(names),
            channels=channels,
            bands=bands,
            band_edges=np.full((len(names), 2), np.nan),
            files=(path.name,),
            n_dropped=0,
            notes=(f"Columns of {path.name}: {'; '.join(said)}",),
            label_column=table.names[label],
        )
        for name in dict.fromkeys(owners)
    ]


def label_column(table: Table, taken: Sequence[int | None] = ()) -> int:
    """The one with a usual name, or else the only one of text, or else the last or the first if
    that alone holds a few whole numbers."""
    named = _role(table, None, LABEL_NAMES, taken, must_be_one=True)
    if named is not None:
        return named
    free = [
        column
        for column, name in enumerate(table.names)
        if column not in taken and name_key(name) not in _NO_FEATURES
    ]
    texts = [column for column in free if np.isnan(table.values[:, column]).all()]
    texts = [column for column in texts if len(set(table.cells(column))) > 1]
    ends = [column for column in dict.fromkeys(free[-1:] + free[:1]) if _is_discrete(table, column)]
    found = texts or ends
    if len(found) != 1:
        choices = f" ({listed(table.names[column] for column in found)})" if found else ""
        raise ValueError(f"it is not clear which column holds the labels{choices}: give --label")
    return found[0]


def _is_prose(table: Table, column: int) -> bool:
    """Remarks, and not numbers in a form that is not read, such as `12 uV`."""
    if not np.isnan(table.values[:, column]).all():
        return False
    starts = [cell.lstrip("+-(<>~$ ")[:1] for cell in table.cells(column)]
    return 2 * sum(start.isdecimal() for start in starts) < len(starts)


def _is_discrete(table: Table, column: int) -> bool:
    values = np.unique(table.values[np.isfinite(table.values[:, column]), column])
    return 2 <= len(values) <= min(_MOST_CLASSES, len(table.values) / 2) and not np.any(values % 1)


def _role(
    table: Table,
    given: str | None,
    usual: Sequence[str],
    taken: Sequence[int | None],
    must_be_one: bool = False,
) -> int | None:
    if given:
        return table.column(given)
    found = [column for name in usual if (column := table.find(name)) not in (None, *taken)]
    if must_be_one and len(found) > 1:
        names = listed(table.names[column] for column in found if column is not None)
        raise ValueError(
            f"several columns may hold the labels ({names}): give --label, and --drop the others"
        )
    return found[0] if found else None


def _feature_names(table: Table, columns: Sequence[int]) -> list[str]:
    if not columns:
        raise ValueError("no column is left for features")
    seen: dict[str, int] = {}
    for column in columns:
        name = table.names[column]
        if seen.setdefault(name, column) != column:
            raise ValueError(f"columns {seen[name] + 1} and {column + 1} are both named {name!r}")
    return list(seen)


def _filled(table: Table, column: int) -> np.ndarray:
    texts = table.texts(column)
    for row, text in enumerate(texts):
        # `none` and `-` can name a class.
        if is_missing(text) and text.casefold() not in ("none", "-"):
            raise ValueError(f"{table.place(row, column)}: the value is missing")
    return np.array(texts)


def _channel_and_band(name: str) -> tuple[str, str]:
    """`C3_mu` and `mu C3` are of channel C3. Any other feature is a channel and band of its own."""
    words = name.replace(" ", "_").replace(".", "_").replace("-", "_").split("_")
    if len(words) > 1 and is_electrode(words[0]):
        return standard_name(words[0]), name[len(words[0]) + 1 :]
    if len(words) > 1 and is_electrode(words[-1]):
        return standard_name(words[-1]), name[: -len(words[-1]) - 1]
    return name, name
