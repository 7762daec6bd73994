"""Labels that are saved as a column for each class, with a 1 in that of each row's class."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool

from jaxsel.base.checks import InputError, listed
from jaxsel.data.readers.options import Input
from jaxsel.data.signals.channels import words_in
from jaxsel.data.tables.column_roles import OF_PEOPLE, label_candidates
from jaxsel.data.tables.columns import channel_and_band, kind_by_name
from jaxsel.data.tables.continuous import MOST_CLASSES
from jaxsel.data.tables.table import LABEL_NAMES, Table, name_key

_TRUE = {"true", "yes", "wahr", "vrai", "x"}
_FALSE = {"false", "no", "falsch", "faux", ""}
_OF_CLASSES = {*LABEL_NAMES, "classes", "is", "event", "task", "state", "category", "diagnosis"}
_NO_LABELS = {*OF_PEOPLE, "note", "notes", "comment", "comments", "remark", "remarks", "quality"}
_JOINT = re.compile(r"(?<=[\s_.:=/-])|(?<=[a-z])(?=[A-Z\d])")
# In fewer rows, columns can exclude each other by chance.
_FEWEST_ROWS = 8
_LONGEST_RUN = 100
_MOST_SLIPS = 0.05  # of the rows
# The class of the rows that have no 1, where one class's column was left out.
_REST = "other"

Flags: TypeAlias = dict[int, Bool[np.ndarray, " rows"]]


class Group(NamedTuple):
    """Columns of 0 and 1, among which each row has at most one 1."""

    columns: list[int]
    stem: str  # what their names start with
    classes: list[str]


def with_one_column_of_labels(table: Table, options: Input) -> Table:
    """Merge a column for each class into one of labels, or drop them if they repeat the labels.

    A feature can be coded in the same way. So they are the labels only if their names say so, or if
    no other column can hold the labels.
    """
    taken = [table.column(n) for n in (*options.drop, *options.features)]
    taken += [table.column(name) for name in (options.subject, options.group) if name]
    flags = _flags(table, [each for each in range(len(table.names)) if each not in taken])
    if len(flags) < 2 or len(table.values) < _FEWEST_ROWS:
        return table
    groups = list(_groups(table, flags))
    if options.label and table.find(options.label) is None:
        asked = [each for each in groups if name_key(each.stem) == name_key(options.label)]
        named = [table.find(name) for name in options.label.split(",")]
        asked += [each for each in groups if set(each.columns) == set(named)]
        return _joined(table, asked[0], flags, options.label) if asked else table
    grouped = [column for each in groups for column in each.columns]
    if options.label:
        label = table.column(options.label)
        siblings = [c for each in groups if label in each.columns for c in each.columns]
        return _without(table, {*siblings, *_repeating(table, label, flags)} - {label})
    has_name = any(table.find(name) not in (None, *taken, *grouped) for name in LABEL_NAMES)
    others = label_candidates(table, taken, grouped)
    if not has_name and (group := _of_labels(table, groups, others, flags)):
        return _joined(table, group, flags, group.stem or "label")
    if not has_name and set(others) <= set(flags):
        _check_one_class_each(table, flags)
    return _without(table, {c for each in others for c in _repeating(table, each, flags)})


def are_class_columns(table: Table, columns: Sequence[int]) -> bool:
    flags = _flags(table, columns)
    return len(flags) == len(columns) > 1 and bool(np.all(sum(flags.values()) <= 1))


def labels_of_classes(
    table: Table, classes: Sequence[str], stem: str, features: Sequence[str]
) -> list[str]:
    """Return each row's class if the table has a column for each of `classes`, and else nothing."""
    is_feature = set(map(name_key, features))
    free = [c for c, name in enumerate(table.names) if name_key(name) not in is_feature]
    flags = _flags(table, free)
    named = _named(table, list(flags)) if not table.has_header and flags else None
    columns = dict(zip(named.classes, named.columns, strict=True)) if named else {}
    for column in flags if table.has_header else ():
        for name in classes:
            spellings = {"".join(words_in(start + name)) for start in ("", f"{stem}_")}
            if "".join(words_in(table.names[column])) in spellings:
                columns[name] = column
    lacking = set(classes) - set(columns)
    if not lacking <= {_REST} or not are_class_columns(table, list(columns.values())):
        return []
    marks = np.array([flags[column] for column in columns.values()])
    found = np.array(list(columns))[marks.argmax(axis=0)]
    return np.where(marks.any(axis=0), found, _REST if lacking else "").tolist()


def _flags(table: Table, columns: Sequence[int]) -> Flags:
    """Return the columns that say yes or no."""
    flags = {}
    for column in columns:
        values = table.values[:, column]
        if np.isnan(values).all():
            cells = [cell.casefold() for cell in table.cells(column)]
            if set(cells) <= _TRUE | _FALSE and any(cells):
                flags[column] = np.isin(cells, list(_TRUE))
        elif any(np.all((np.nan_to_num(values) == no) | (values == 1)) for no in (0, -1)):
            flags[column] = values == 1
    return flags


def _groups(table: Table, flags: Flags) -> Iterator[Group]:
    """Yield the runs of neighbours that are complete, and then the other columns that belong
    together: those with one stem, or all that are left."""
    left = list(flags)
    start = 0
    while start < len(left):
        counts = np.zeros(len(table.values), int)
        run = list[int]()
        for column in left[start : start + _LONGEST_RUN]:
            counts += flags[column]
            if column != left[start] + len(run) or counts.max() > 1:
                break
            run.append(column)
            if counts.all():
                break
        if sum(flags[c].any() for c in run) > 1 and np.all(sum(flags[c] for c in run) == 1):
            # A class that no row has may have its column too.
            while (after := run[-1] + 1) in left and not flags[after].any():
                run.append(after)
            yield _named(table, run)
            left = [column for column in left if column not in run]
        else:
            start += 1

    def stem(column: int) -> str:
        return "".join(words_in(table.names[column])[:1]) if table.has_header else ""

    by_stem = [list(own) for _, own in groupby(sorted(left, key=stem), stem)]
    used: set[int] = set()
    for columns in [left, *by_stem]:
        has_several = sum(flags[column].sum() > 1 for column in columns) > 1
        if has_several and np.max(sum(flags[c] for c in columns)) == 1 and used.isdisjoint(columns):
            used.update(columns)
            yield _named(table, columns)


def _named(table: Table, columns: list[int]) -> Group:
    if not table.has_header:
        return Group(columns, "", [str(number + 1) for number in range(len(columns))])
    pieces = [_JOINT.split(table.names[column]) for column in columns]
    n_shared = 0
    while n_shared < min(map(len, pieces)) - 1 and len({p[n_shared] for p in pieces}) == 1:
        n_shared += 1
    stem = "".join(pieces[0][:n_shared]).strip(" _.:=/-")
    return Group(columns, stem, ["".join(each[n_shared:]) for each in pieces])


def _of_labels(
    table: Table, groups: Sequence[Group], others: Sequence[int], flags: Flags
) -> Group | None:
    """Return the group that holds the labels. `others` are the single columns that could."""
    repeats = {column for other in others for column in _repeating(table, other, flags)}
    groups = [
        each
        for each in groups
        if not repeats.issuperset(each.columns)
        and (_OF_CLASSES.intersection(words_in(each.stem)) or not kind_by_name(each.stem or "x"))
        and not all(channel_and_band(table.names[column]) for column in each.columns)
    ]
    called = [each for each in groups if _OF_CLASSES.intersection(words_in(each.stem))]
    is_surely = [each for each in called if name_key(each.stem) in LABEL_NAMES]
    if len(is_surely) == 1:
        return is_surely[0]
    last = len(table.names) - 1
    if not table.has_header:
        # Public tables have their labels last, as one column or as several.
        at_end = [each for each in groups if last in each.columns and _is_whole(each, flags)]
        if at_end or others:
            return at_end[0] if at_end else None
    likely = called or [g for g in groups if OF_PEOPLE.isdisjoint(words_in(g.stem))]
    others = [each for each in others if len(set(table.cells(each))) <= MOST_CLASSES]
    if len(likely) == 1 and not others:
        return likely[0]
    rivals = [each for each in others if _NO_LABELS.isdisjoint(words_in(table.names[each]))]
    has_text = any(np.isnan(table.values[:, each]).all() for each in rivals)
    holds_an_end = any({0, last}.intersection(each.columns) for each in likely)
    if not likely or has_text or (rivals and not called and not holds_an_end):
        return None
    choices = [g.stem or ",".join(table.names[c] for c in g.columns) for g in likely]
    choices += [table.names[column] for column in others]
    raise InputError(
        f"it is not clear which columns hold the labels ({listed(map(repr, choices))}): give one "
        "of these as --label"
    )


def _check_one_class_each(table: Table, flags: Flags) -> None:
    """Refuse class columns in which a few rows have several classes.

    Such a slip must not turn those columns into features.
    """
    counts = np.sum(list(flags.values()), axis=0)
    if len(flags) > 2 and np.mean(counts != 1) <= _MOST_SLIPS and counts.max() > 1:
        raise InputError(
            f"{table.unit} {table.lines[counts.argmax()]} has several of the classes "
            f"{_names(table, list(flags))}; correct it, or name the labels with --label"
        )


def _is_whole(group: Group, flags: Flags) -> bool:
    return bool(np.all(sum(flags[column] for column in group.columns)))


def _repeating(table: Table, label: int, flags: Flags) -> list[int]:
    """Return the columns that mark one class each. A lone one may be a true trait of its class, so
    it must be named after it."""
    texts = np.array(table.texts(label))
    marked = {
        column: texts[flag][0]
        for column, flag in flags.items()
        if column != label and flag.any() and np.array_equal(flag, texts == texts[flag][0])
    }
    if len(set(marked.values())) >= max(len(set(texts)) - 1, 2):
        return list(marked)
    return [
        column
        for column, name in marked.items()
        if table.has_header and name_key(f"_{table.names[column]}").endswith(name_key(f"_{name}"))
    ]


def _joined(table: Table, group: Group, flags: Flags, name: str) -> Table:
    marks = np.array([flags[column] for column in group.columns])
    is_marked = marks.any(axis=0)
    has_rest = np.mean(~is_marked) > _MOST_SLIPS  # A few such rows only lack their label.
    named = np.array(group.classes)[marks.argmax(axis=0)]
    labels = np.where(is_marked, named, _REST if has_rest else "")
    rest = _only(table, [c for c in range(len(table.names)) if c not in group.columns])
    note = f"The labels are in a column for each class: {_names(table, group.columns)}"
    if has_rest:
        note += f". The {np.sum(~is_marked)} rows without any are of the class {_REST!r}"
    return dataclasses.replace(
        rest,
        names=[*rest.names, name],
        values=np.c_[rest.values, np.full(len(labels), np.nan)],
        cells=lambda index: rest.cells(index) if index < len(rest.names) else labels.tolist(),
        notes=[*table.notes, note],
        label=name,
    )


def _without(table: Table, columns: set[int]) -> Table:
    if not columns:
        return table
    rest = _only(table, [each for each in range(len(table.names)) if each not in columns])
    note = f"Left out, as they repeat the labels: {_names(table, sorted(columns))}"
    return dataclasses.replace(rest, notes=[*table.notes, note])


def _names(table: Table, columns: Sequence[int]) -> str:
    return listed(table.names[column] for column in columns)


def _only(table: Table, columns: list[int]) -> Table:
    return dataclasses.replace(
        table,
        names=[table.names[column] for column in columns],
        values=table.values[:, columns],
        cells=lambda index: table.cells(columns[index]),
    )
